"""Impedances and tippers from noisy magnetotelluric time series.

    site, remote = mtsift.read("site.h5"), mtsift.read("observatory/*.sec")
    tf = mtsift.process(site, remote)
    tf.write("site.edi")

The public names are those in ``__all__``, here and in the modules that it lists.
"""

__version__ = "0.1.0"

import importlib as _importlib
import typing as _typing

from . import clock, filters, kernels, motion, simulate
from ._bands import Bands
from ._compare import Comparison, Score, SupportsFit, compare
from ._errors import MtsiftError, MtsiftWarning
from ._estimators.base import Estimator
from ._estimators.classic import RemoteReference, SingleSite
from ._estimators.noisy_inputs import Admittance, MultiStation
from ._estimators.separation import SignalNoiseSeparation
from ._io import read_result
from ._process import process
from ._ranking import Ranking, rank_remotes
from ._recording import Position, Recording
from ._response import Response
from ._run import Channel, Run
from ._selection import Selection
from ._separated import SeparatedTransferFunction
from ._spectra import Coefficients, Spectra
from ._timedomain.repair import repair
from ._timedomain.separate import Disturbance, Parts, separate
from ._transfer_function import TransferFunction, Usage

# The readers and surveys would be a third of the import's time, so they wait for their first use.
_DEFERRED = {"read": "._io.reader", "run_survey": "._survey.run", "Outcome": "._survey.run"}

if _typing.TYPE_CHECKING:
    from ._io.reader import read
    from ._survey.run import Outcome, run_survey
else:

    def __getattr__(name: str) -> object:
        if name not in _DEFERRED:
            raise AttributeError(f"module 'mtsift' has no attribute {name!r}")
        return getattr(_importlib.import_module(_DEFERRED[name], __name__), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *_DEFERRED})


__all__ = [
    "Admittance",
    "Bands",
    "Channel",
    "Coefficients",
    "Comparison",
    "Disturbance",
    "Estimator",
    "MtsiftError",
    "MtsiftWarning",
    "MultiStation",
    "Outcome",
    "Parts",
    "Position",
    "Ranking",
    "Recording",
    "RemoteReference",
    "Response",
    "Run",
    "Score",
    "Selection",
    "SeparatedTransferFunction",
    "SignalNoiseSeparation",
    "SingleSite",
    "Spectra",
    "SupportsFit",
    "TransferFunction",
    "Usage",
    "clock",
    "compare",
    "filters",
    "kernels",
    "motion",
    "process",
    "rank_remotes",
    "read",
    "read_result",
    "repair",
    "run_survey",
    "separate",
    "simulate",
]
