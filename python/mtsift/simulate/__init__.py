"""Simulated surveys whose answer is known, for trying estimators and for the demo."""

from .._base.public import publish as _publish
from ._earth import Earth
from ._seafloor import Instrument
from ._survey import NOISES, Simulation, survey

__all__ = ["NOISES", "Earth", "Instrument", "Simulation", "survey"]


_publish(__name__, globals(), __all__)
