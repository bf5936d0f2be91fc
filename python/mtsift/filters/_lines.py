"""Removal of narrow lines that wander."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._base.blocks import BLOCK, Samples, read_block
from .._base.errors import MtsiftError, positive, whole
from .._base.threads import thread_count
from .._base.types import Array
from .._series.recording import Recording
from .._series.response import Filtering, Response
from .._series.run import Channel, Run
from .._series.samples import Transform
from .._series.station import with_channels
from ._apply import Series, as_recording, chosen_channels, same_kind
from ._excerpt import runs_by_rate
from ._line_search import FEWEST_CYCLES, NOTCH_BINS, Family, Lines, find_lines

# A step names this many families, and counts the rest.
_MOST_NAMED = 8
_LEAST_FRAMES = 2


def lines(
    x: Series,
    frequency: float | Sequence[float] | None = None,
    sample_rate: float | None = None,
    *,
    harmonics: int | None = None,
    width: float | None = None,
    channels: Sequence[str] | None = None,
    threads: int | None = None,
) -> Series:
    """Finds narrow lines, such as the mains with its harmonics, follows them and removes them.

    In overlapping frames each line's frequency is measured, and a sinusoid with a quadratic
    envelope is fitted and subtracted, up to the ends of runs and gaps. A narrow band of signal goes
    with each line. It is the same in all the channels, and is recorded in their responses.

    Parameters
    ----------
    x
        An array or a Recording. It is not changed.
    frequency
        In Hz; one fundamental or several. By default the lines are searched for.
    sample_rate
        In Hz, for an array.
    harmonics
        How many multiples of each, the first included, as far as they are sampled. By default those
        that stand out, aliased ones too.
    width
        In Hz, of the band that goes with each line. By default it is the narrowest that follows the
        lines' changes.
    channels
        by default all the fields.
    threads
        For the search; by default all cores.

    Returns
    -------
    array or Recording
        The same kind as `x`. A Recording is computed as it is read, and its `steps` name the lines.
        If none is found, no sample changes.

    Examples
    --------
    >>> import numpy as np
    >>> import mtsift
    >>> hum = np.sin(2 * np.pi * 60.03 * np.arange(20_000) / 1000)
    >>> noise = np.random.default_rng(0).normal(0, 0.01, hum.size)
    >>> bool(mtsift.filters.lines(hum + noise, sample_rate=1000).std() < 0.011)
    True
    """
    if sample_rate is None and not isinstance(x, Recording):
        raise MtsiftError("to filter an array, lines needs its sample_rate")
    rec = as_recording(x, sample_rate)
    names = chosen_channels(rec, channels)
    thread_count(threads)
    given = None if frequency is None else _checked_frequencies(frequency, rec)
    if harmonics is not None:
        harmonics = whole(harmonics, "harmonics", 1, 1000)
    if width is not None:
        width = positive(width, "width")
    found = {}
    for rate, runs in runs_by_rate(rec, names).items():
        if own := find_lines(runs, names, threads, given, harmonics, width):
            found[rate] = own
    if given and not found:
        raise MtsiftError(f"the record is too short, or too full of gaps, for {frequency} Hz")
    for own in found.values():
        widest = min(own.frequencies) * NOTCH_BINS / FEWEST_CYCLES
        if width is not None and width > widest:
            raise MtsiftError(
                f"width must be at most {widest:.3g} Hz for the line at {min(own.frequencies):.4g}"
                f" Hz, not {width:g}"
            )
    return same_kind(x, subtract_lines(rec, names, found, record_response=True))


def _checked_frequencies(frequency: float | Sequence[float], rec: Recording) -> list[float]:
    values = np.atleast_1d(np.asarray(frequency, object)).tolist()
    given = [positive(value, "a line's frequency") for value in values]
    nyquist = max(run.sample_rate for run in rec.runs) / 2
    if not given or max(given) >= nyquist:
        raise MtsiftError(
            f"lines takes one frequency or more below the Nyquist frequency of {nyquist:g} Hz, not"
            f" {frequency}. Leave it out to search, which finds aliased lines too"
        )
    return given


def subtract_lines(
    rec: Recording, names: Sequence[str], found: Mapping[float, Lines], *, record_response: bool
) -> Recording:
    """Without the lines that were found for each sample rate."""

    def change(run: Run) -> Mapping[str, Channel]:
        channels = dict(run.channels)
        inputs = {name: channels[name].samples for name in names if name in channels}
        own = found.get(run.sample_rate)
        if not (own and inputs):
            return channels
        outputs = _WithoutLines(inputs, own).outputs()
        stage = _LinesResponse(own.frequencies, min(own.seconds, len(run) / run.sample_rate))
        loss = Response(stages=(Filtering(stage),) if record_response else ())
        for name in inputs:
            channels[name] = replace(
                channels[name],
                samples=outputs[name],
                response=channels[name].response * loss,
            )
        return channels

    what = "; ".join(_described(own, len(found) > 1) for own in found.values())
    return with_channels(rec, change, f"filtered {', '.join(names)}: {what or 'no lines found'}")


def _described(found: Lines, with_rate: bool) -> str:
    def named(family: Family) -> str:
        count = len(family.multiples) - 1
        harmonics = f" with {count} harmonic{'s' if count > 1 else ''}" if count else ""
        return f"{family.fundamental:.4g} Hz{harmonics}"

    parts = [named(family) for family in found.families[:_MOST_NAMED]]
    if len(found.families) > _MOST_NAMED:
        parts.append(f"{len(found.families) - _MOST_NAMED} more")
    where = f" in the runs at {found.sample_rate:g} Hz" if with_rate else ""
    return f"lines at {', '.join(parts)}, {NOTCH_BINS / found.seconds:.2g} Hz wide{where}"


@dataclass(eq=False)
class _WithoutLines(Transform):
    inputs: Mapping[str, Samples]
    lines: Lines

    def __post_init__(self) -> None:
        self.length = len(next(iter(self.inputs.values())))

    def outputs(self) -> dict[str, Samples]:
        return {name: self.channel(name) for name in self.inputs}

    def span_for(self, start: int, stop: int) -> tuple[int, int]:
        """Each block pays for a frame on either side, so short ones come from a longer one."""
        step = _LEAST_FRAMES * self.lines.frame
        if not stop - start < step <= BLOCK:
            return start, stop
        return start // step * step, min(self.length, -(-stop // step) * step)

    def compute(self, start: int, stop: int, threads: int | None) -> Mapping[str, Array]:
        frame = self.lines.frame
        hop = frame // 2
        # The frames lie where they would in the whole run, so blocks have no seams.
        first = max(0, (start - frame) // hop * hop)
        last = min(self.length, stop + frame)
        raw = [read_block(samples, first, last, threads) for samples in self.inputs.values()]
        cleaned = self.lines.removed_from(raw, threads)
        return {
            name: values[start - first : stop - first]
            for name, values in zip(self.inputs, cleaned, strict=True)
        }


def _last_removal(run: Run) -> _WithoutLines | None:
    for channel in run.channels.values():
        transform = getattr(channel.samples, "transform", None)
        if isinstance(transform, _WithoutLines):
            return transform
    return None


def lost_lines(run: Run) -> bool:
    """Whether the last thing done to any of its channels was the removal of lines."""
    return _last_removal(run) is not None


def with_lines_above(run: Run, frequency: float) -> dict[str, Samples]:
    """Each channel's samples, from before the removal of lines if all of those are so fast."""
    samples = {name: channel.samples for name, channel in run.channels.items()}
    last = _last_removal(run)
    if last and min(last.lines.frequencies) > frequency:
        return samples | _sources_of(last, samples)
    return samples


def _sources_of(removal: _WithoutLines, samples: Mapping[str, Samples]) -> dict[str, Samples]:
    return {
        name: source
        for name, source in removal.inputs.items()
        if getattr(samples.get(name), "transform", None) is removal
        and getattr(samples[name], "name", None) == name
    }


def before_lines(run: Run, change: Callable[[str, Samples], Samples]) -> dict[str, Samples]:
    """Each channel's change(name, samples), made before the removal of lines if that came last."""
    samples = {name: channel.samples for name, channel in run.channels.items()}
    redone: dict[str, Samples] = {}
    if last := _last_removal(run):
        inputs = {name: change(name, own) for name, own in _sources_of(last, samples).items()}
        redone = _WithoutLines(inputs, last.lines).outputs() if inputs else {}
    return {
        name: redone[name] if name in redone else change(name, own) for name, own in samples.items()
    }


@functools.cache
def _notch_shape() -> tuple[Array, Array]:
    """Distances from a line in units of 1 / frame, and the share of a tone there that is fitted."""
    time = (np.arange(256) + 0.5) / 256
    root_weights = np.sin(np.pi * time)
    basis = np.linalg.qr(root_weights[:, None] * np.vander(time, 3))[0]
    distances = np.linspace(0, 16, 513)
    tones = root_weights * np.exp(2j * np.pi * distances[:, None] * time)
    return distances, (np.abs(tones @ basis) ** 2).sum(axis=1) / (root_weights**2).sum()


@dataclass(frozen=True, repr=False)
class _LinesResponse:
    """What the removal passes, on average over the frames."""

    frequencies: tuple[float, ...]
    seconds: float

    def __call__(self, frequencies: Array) -> Array:
        passed = np.ones(np.shape(frequencies))
        for line in self.frequencies:
            distance = np.abs(frequencies - line) * self.seconds
            passed *= 1 - np.interp(distance, *_notch_shape(), right=0)
        return passed

    def __repr__(self) -> str:
        return f"lines({len(self.frequencies)} removed)"
