"""Filters in time. Each takes an array or a Recording first, and returns the same kind.

They keep gaps and runs as they are. On a Recording they act on the fields, or on `channels`, and a
linear filter's response is recorded, so that Z is not biased. Periods that a filter has removed get
no estimate.
"""

from .._base.public import publish as _publish
from ._cancel import cancel
from ._despike import despike
from ._linear import notch, savgol
from ._lines import lines
from ._passband import passband
from ._pulses import pulses
from ._singular_spectrum import SingularSpectrum
from ._ssa import ssa
from ._tides import tides

__all__ = [
    "SingularSpectrum",
    "cancel",
    "despike",
    "lines",
    "notch",
    "passband",
    "pulses",
    "savgol",
    "ssa",
    "tides",
]


_publish(__name__, globals(), __all__)
