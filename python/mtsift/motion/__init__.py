"""Removes the noise of a swinging instrument with its tilt record (Neska et al. 2013).

The Recordings that come back are levelled, with x along the sensor's heading. They hold no tilt
channels, so they cannot be corrected twice, and are computed block by block as they are read.
"""

from .._base.public import publish as _publish
from ._calibration import TiltCalibration
from ._correct import level, rerotate
from ._diagnostics import Diagnostics, diagnose
from ._heading import heading, heading_from_remote, orient
from ._instrument import Tiltmeter
from ._masking import mask_out_of_range
from ._methods import correct
from ._tilt_response import TiltResponse, tilt_response
from ._turns import Slip

__all__ = [
    "Diagnostics",
    "Slip",
    "TiltCalibration",
    "TiltResponse",
    "Tiltmeter",
    "correct",
    "diagnose",
    "heading",
    "heading_from_remote",
    "level",
    "mask_out_of_range",
    "orient",
    "rerotate",
    "tilt_response",
]


_publish(__name__, globals(), __all__)
