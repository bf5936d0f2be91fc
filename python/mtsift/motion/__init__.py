"""Removes the noise of a swinging instrument with its tilt record (Neska et al. 2013).

The Recordings that come back are levelled, with x along the sensor's heading. They hold no tilt
channels, so they cannot be corrected twice, and are computed block by block as they are read.
"""

from .._base.public import publish as _publish
from ._correct import correct, level, rerotate
from ._diagnostics import Diagnostics, diagnose
from ._heading import heading, orient
from ._instrument import Tiltmeter
from ._masking import mask_out_of_range
from ._tilt_response import TiltResponse, tilt_response

__all__ = [
    "Diagnostics",
    "TiltResponse",
    "Tiltmeter",
    "correct",
    "diagnose",
    "heading",
    "level",
    "mask_out_of_range",
    "orient",
    "rerotate",
    "tilt_response",
]


_publish(__name__, globals(), __all__)
