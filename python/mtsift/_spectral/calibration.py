"""From recorded channels to fields along north and east, in the frequency domain."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from .. import _core
from .._base.channels import default_azimuth
from .._base.errors import MtsiftError
from .._base.types import Array
from .._series.response import Filtering, Response
from .._series.run import Channel, azimuth_of

_OFFSETS = np.arange(-56, 57) / 32  # in bins: the taper's main lobe


@functools.cache
def _main_lobe(taper: str) -> Array:
    shape = _core.taper(_core.Taper.__members__[taper], 128)
    powers = np.abs(np.exp(-2j * np.pi * np.outer(_OFFSETS, np.arange(128)) / 128) @ shape) ** 2
    return powers / powers.sum()


def bin_gains(
    response: Response, sample_rate: float, window: int, taper: str, alike: bool
) -> Array:
    """What undoes the response in each bin of a window, or NaN where nothing can.

    A bin hears the response averaged over the taper's main lobe. Where it changes fast within that,
    as at a notch, the bin is of use only if the station's other channels are filtered `alike`.
    """
    bins = np.arange(window // 2 + 1)
    if response.is_flat:
        return 1 / response(bins * sample_rate / window)
    frequencies = (np.maximum(bins, 2)[:, None] + _OFFSETS) * sample_rate / window
    lobe = _main_lobe(taper)
    passed = np.ones(frequencies.shape, complex)
    for stage in filters_of(response):
        passed *= stage.response(frequencies)
    values = replace(
        response, stages=tuple(s for s in response.stages if not isinstance(s, Filtering))
    )(frequencies)
    with np.errstate(all="ignore"):
        # A sensor may go with up to the fourth power of frequency.
        usable = _scatter(values, lobe) < np.maximum(0.12, 2.5 / np.maximum(bins, 2))
        usable &= (np.abs(passed @ lobe) > Filtering.LEAST) & (
            alike | (_scatter(passed, lobe) < 0.1)
        )
        return np.where(usable, 1 / ((values * passed) @ lobe), np.nan)


def _scatter(values: Array, lobe: Array) -> Array:
    return np.sqrt(np.abs(values / (values @ lobe)[:, None] - 1) ** 2 @ lobe)


def filters_of(response: Response) -> list[Filtering]:
    return [stage for stage in response.stages if isinstance(stage, Filtering)]


def lacks_partner(channels: Mapping[str, Channel], field: str) -> bool:
    """Whether only one channel of the field "e" or "b" is there, and that is off its axis."""
    held = [name for name in (field + "x", field + "y") if name in channels]
    return len(held) == 1 and azimuth_of(held[0], channels[held[0]]) % 360 != default_azimuth(
        held[0]
    )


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
    return np.linalg.inv(axes)
