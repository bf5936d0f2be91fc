"""Impedances and tippers from noisy magnetotelluric time series.

::

    site, remote = mtsift.read("site.h5"), mtsift.read("observatory/*.sec")
    tf = mtsift.process(site, remote)
    tf.write("site.edi")

The public names are those in ``__all__``, here and in the modules that it lists.
"""

import importlib as _importlib
import typing as _typing

from . import clock, filters, kernels, motion, simulate
from ._base.errors import MtsiftError, MtsiftWarning
from ._base.library import get_include, get_library
from ._base.periods import in_hertz
from ._base.public import publish as _publish
from ._base.version import __version__ as __version__
from ._estimators.adaptive import Adaptive
from ._estimators.base import Estimator
from ._estimators.classic import RemoteReference, SingleSite
from ._estimators.crosspowers import Crosspowers, from_crosspowers
from ._estimators.noisy_inputs import Admittance, MultiStation
from ._estimators.separation import SignalNoiseSeparation
from ._io.results.formats import read_result
from ._io.results.inversion import export
from ._released import keep_pickles_loading as _keep_pickles_loading
from ._results.dimensionality import Dimensionality, dimensionality
from ._results.findings import Finding
from ._results.magnetic import MagneticTensor
from ._results.merging import merge
from ._results.monitoring import Change, Monitoring
from ._results.rho_plus import rho_plus
from ._results.separated import SeparatedTransferFunction
from ._results.transfer_function import TransferFunction
from ._results.usage import Usage
from ._series.position import Position
from ._series.recording import Recording
from ._series.response import Response
from ._series.run import Channel, Run
from ._spectral.bands import Bands
from ._spectral.selection import Selection
from ._spectral.spectra import Coefficients, Spectra
from ._spectral.stft import Stft
from ._timedomain.repair import repair
from ._timedomain.separate import Disturbance, Parts, separate
from ._workflow.compare import Comparison, Score, compare
from ._workflow.estimators import SupportsFit
from ._workflow.magnetic import magnetic_tensor
from ._workflow.monitor import monitor
from ._workflow.process import process
from ._workflow.ranking import Ranking, rank_remotes
from ._workflow.recipe import Recipe
from ._workflow.stations import Stations
from ._workflow.stream import Stream

# The readers and surveys would be a third of the import's time, so they wait for their first use.
_DEFERRED = {
    "read_crosspowers": "._io.results.edi.spectra",
    "read": "._io.series.reader",
    "run_survey": "._survey.run",
    "Outcome": "._survey.run",
}

if _typing.TYPE_CHECKING:
    from . import aurora
    from ._io.results.edi.spectra import read_crosspowers
    from ._io.series.reader import read
    from ._survey.run import Outcome, run_survey
else:

    def __getattr__(name: str) -> object:
        if name == "aurora":
            return _importlib.import_module(".aurora", __name__)
        if name not in _DEFERRED:
            raise AttributeError(f"module 'mtsift' has no attribute {name!r}")
        module = _importlib.import_module(_DEFERRED[name], __name__)
        names = [key for key in _DEFERRED if _DEFERRED[key] == _DEFERRED[name]]
        _publish(__name__, vars(module), names)
        return getattr(module, name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


__all__ = [
    "Adaptive",
    "Admittance",
    "Bands",
    "Change",
    "Channel",
    "Coefficients",
    "Comparison",
    "Crosspowers",
    "Dimensionality",
    "Disturbance",
    "Estimator",
    "Finding",
    "MagneticTensor",
    "Monitoring",
    "MtsiftError",
    "MtsiftWarning",
    "MultiStation",
    "Outcome",
    "Parts",
    "Position",
    "Ranking",
    "Recipe",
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
    "Stations",
    "Stft",
    "Stream",
    "SupportsFit",
    "TransferFunction",
    "Usage",
    "aurora",
    "clock",
    "compare",
    "dimensionality",
    "export",
    "filters",
    "from_crosspowers",
    "get_include",
    "get_library",
    "in_hertz",
    "kernels",
    "magnetic_tensor",
    "merge",
    "monitor",
    "motion",
    "process",
    "rank_remotes",
    "read",
    "read_crosspowers",
    "read_result",
    "repair",
    "rho_plus",
    "run_survey",
    "separate",
    "simulate",
]


_publish(__name__, globals(), set(__all__) - {*_DEFERRED, "aurora"})
_keep_pickles_loading()
