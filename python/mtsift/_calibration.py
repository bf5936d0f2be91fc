"""From recorded channels to fields along north and east, in the frequency domain."""

from __future__ import annotations

import functools
from collections.abc import Mapping

import numpy as np

from . import _core
from ._channels import default_azimuth
from ._errors import MtsiftError
from ._response import Response
from ._run import Channel, azimuth_of
from ._types import Array

_OFFSETS = np.arange(-7, 8) / 4  # in bins: the taper's main lobe


@functools.cache
def _main_lobe(taper: str) -> Array:
    shape = _core.taper(_core.Taper.__members__[taper], 128)
    powers = np.abs(np.exp(-2j * np.pi * np.outer(_OFFSETS, np.arange(128)) / 128) @ shape) ** 2
    return np.asarray(powers / powers.sum())


def bin_gains(response: Response, sample_rate: float, window: int, taper: str) -> Array:
    """What undoes the response in each bin of a window, or NaN where nothing can.

    A bin hears the response averaged over the taper's main lobe. Where it changes too fast within
    that, as at a notch, the bin is of no use.
    """
    bins = np.arange(window // 2 + 1)
    if response.is_flat:
        return np.asarray(1 / response(bins * sample_rate / window))
    values = response((np.maximum(bins, 2)[:, None] + _OFFSETS) * sample_rate / window)
    with np.errstate(all="ignore"):
        heard = values @ _main_lobe(taper)
        scatter = np.sqrt(np.abs(values / heard[:, None] - 1) ** 2 @ _main_lobe(taper))
        # Anything up to the fourth power of frequency passes.
        return np.where(scatter < np.maximum(0.12, 2.5 / np.maximum(bins, 2)), 1 / heard, np.nan)


def to_north_east(channels: Mapping[str, Channel], field: str, station: str) -> Array | None:
    """The matrix from a station's two channels of the field "e" or "b", or None if they lie so."""
    pair = {
        name: np.radians(azimuth_of(name, channels[name]))
        for name in (field + "x", field + "y")
        if name in channels
    }
    axes = np.array([[np.cos(angle), np.sin(angle)] for angle in pair.values()]).reshape(-1, 2)
    if all(azimuth_of(name, channels[name]) % 360 == default_azimuth(name) for name in pair):
        return None
    listed = " and ".join(f"{name} at {np.degrees(angle):g}" for name, angle in pair.items())
    if len(pair) == 1:
        raise MtsiftError(
            f"{station} has {listed} degrees, and no second channel to turn it to north and east "
            "with: give the azimuths from that channel's own direction, or drop it"
        )
    if abs(np.linalg.det(axes)) < 0.15:
        raise MtsiftError(
            f"{station} has {listed} degrees, which is nearly parallel: correct the azimuths"
        )
    return np.asarray(np.linalg.inv(axes))
