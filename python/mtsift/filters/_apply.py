"""What lets a filter take an array or a Recording."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from .._base.blocks import Samples, checked_samples
from .._base.channels import FIELDS
from .._base.errors import MtsiftError
from .._base.types import Array
from .._series.recording import Recording
from .._series.response import Filtering, Response, Stage
from .._series.run import Channel, Run
from .._series.station import require_channels, with_channels

Series = TypeVar("Series", Recording, Array)


def as_recording(x: Any, sample_rate: float | None = None) -> Recording:
    if not isinstance(x, Recording):
        return Recording(
            {"ex": checked_samples(x, "the series")}, 1.0 if sample_rate is None else sample_rate
        )
    if sample_rate is not None:
        raise MtsiftError("a Recording has its own sample rate: leave sample_rate out")
    return x


def same_kind(x: Recording | Array, filtered: Recording) -> Any:
    if isinstance(x, Recording):
        return filtered
    return np.array(filtered["ex"], float)


def chosen_channels(rec: Recording, channels: Sequence[str] | str | None) -> list[str]:
    if channels is None:
        return [name for name in rec.channels if name in FIELDS] or list(rec.channels)
    return require_channels(rec, [channels] if isinstance(channels, str) else channels)


def filtered(
    rec: Recording,
    names: Sequence[str],
    step: str,
    make: Callable[[Samples, Run], tuple[Samples, Stage | None]],
) -> Recording:
    """With make(samples, run) giving each channel's new samples and the response to record."""

    def change(run: Run) -> Mapping[str, Channel]:
        channels = dict(run.channels)
        for name in set(names) & set(channels):
            samples, stage = make(channels[name].samples, run)
            response = channels[name].response * Response(
                stages=(Filtering(stage),) if stage else ()
            )
            channels[name] = replace(channels[name], samples=samples, response=response)
        return channels

    return with_channels(rec, change, f"filtered {', '.join(names)}: {step}")
