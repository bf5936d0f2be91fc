"""A channel's traces along time: where they overlap, and where samples are missing."""

from __future__ import annotations

import bisect
import itertools
import re
import statistics
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._base.blocks import read_block
from ..._base.channels import FIELDS
from ..._base.errors import MtsiftError
from ..._base.time import after, duration_text, iso, nanoseconds, seconds_between
from ..remarks import Remarks
from .traces import UNDATED, Trace, is_raw, rate_of, trimmed

# Two copies of a stretch are compared in so many samples at each end.
_COMPARED = 4096
# If files contradict more than this share of what is kept, they are no strays but another station.
_MOST_CONTRADICTED = 0.5
# A channel may begin or end before the others by this share of a file, or by so many seconds.
_RAGGED_SHARE = 0.02
_RAGGED_SECONDS = 5
# A pause under a second and under this share of a file is the logger's doing.
_LEAST_LOSS = 0.01
_MOST_WARNINGS = 5


@dataclass(frozen=True)
class _Placed:
    """A trace, from `begin` to `end` in seconds from `origin`."""

    trace: Trace
    origin: np.datetime64
    begin: float
    end: float

    @classmethod
    def of(cls, trace: Trace, origin: np.datetime64) -> _Placed:
        begin = seconds_between(origin, trace.start)
        return cls(trace, origin, begin, begin + len(trace) / rate_of(trace))

    def index_of(self, seconds: float) -> int:
        return round((seconds - self.begin) * rate_of(self.trace))

    def pause_until(self, other: _Placed) -> int:
        """In samples, and negative where they overlap."""
        return self.index_of(other.begin) - len(self.trace)

    def part(self, first: int, last: int) -> _Placed:
        return _Placed.of(trimmed(self.trace, first, last), self.origin)

    def moved(self, seconds: float) -> _Placed:
        assert self.trace.start is not None
        start = after(self.trace.start, seconds)
        return _Placed.of(replace(self.trace, start=start), self.origin)

    def span_text(self, begin: float, end: float) -> str:
        start = after(self.origin, begin)
        since_undated = seconds_between(UNDATED, start)
        moment = f"{since_undated:g} s on" if since_undated < 2e9 else iso(start)
        return f"{duration_text(end - begin)} from {moment}"


# By the words after the channels' names, those names.
_Losses = dict[str, list[str]]


def without_overlaps(traces: Sequence[Trace], remarks: Remarks, seek_gaps: bool) -> list[Trace]:
    """With one trace at a time for each channel and rate. It warns of what is lost."""
    filled = [trace for trace in traces if len(trace)]
    origin = next(trace.start for trace in filled if trace.start is not None)
    series: dict[tuple[str, str], list[_Placed]] = {}
    for trace in filled:
        key = (f"{rate_of(trace):.4g}", trace.name)
        series.setdefault(key, []).append(_Placed.of(trace, origin))
    losses: _Losses = {}
    for key, placed in series.items():
        placed.sort(key=lambda one: one.begin)
        if any(a.pause_until(b) < 0 for a, b in itertools.pairwise(placed)):
            series[key] = _settled(_with_stamps_mended(placed, remarks), losses)
    if seek_gaps and len({trace.origin for trace in filled}) > 1:
        for rate in dict.fromkeys(rate for rate, _ in series):
            fields = [series[rate, name] for name in FIELDS if (rate, name) in series]
            for name, words in _missing(fields):
                losses.setdefault(words, []).append(name)
    for words, names in itertools.islice(losses.items(), _MOST_WARNINGS):
        remarks.warn(f"{', '.join(dict.fromkeys(names))}: {words}")
    if len(losses) > _MOST_WARNINGS:
        remarks.warn(f"its files have {len(losses) - _MOST_WARNINGS} more such gaps or overlaps")
    return [one.trace for placed in series.values() for one in placed]


def _shared(one: _Placed, other: _Placed) -> tuple[int, int]:
    """The samples of the one that the other has too."""
    return max(0, one.index_of(other.begin)), min(len(one.trace), one.index_of(other.end))


def _agree(one: _Placed, other: _Placed) -> bool:
    first, last = _shared(one, other)
    shift = other.index_of(one.begin)
    count = min(last - first, _COMPARED)
    return all(
        np.allclose(
            read_block(one.trace.channel.samples, at, at + count),
            read_block(other.trace.channel.samples, at + shift, at + shift + count),
            rtol=1e-6,
            atol=0,
            equal_nan=True,
        )
        for at in {first, last - count}
    )


def _with_stamps_mended(placed: list[_Placed], remarks: Remarks) -> list[_Placed]:
    """A logger cannot record a second twice, so files that overlap by one have rounded stamps."""
    rate = rate_of(placed[0].trace)
    if (
        rate <= 1
        or any(nanoseconds(t) % 10**9 for one in placed if (t := one.trace.start) is not None)
        or not any(
            -rate <= a.pause_until(b) < 0 and a.trace.origin != b.trace.origin and not _agree(b, a)
            for a, b in itertools.pairwise(placed)
        )
    ):
        return placed
    # Each file with the seconds by which it must move to follow the one before it.
    records = [[(placed[0], 0.0)]]
    for one in placed[1:]:
        last, last_move = records[-1][-1]
        if abs(move := last.end + last_move - one.begin) < 1 + 0.5 / rate:
            records[-1].append((one, move))
        else:
            records.append([(one, 0.0)])
    mended = []
    for record in records:
        moves = [move for _, move in record]
        # Most of the stamps are taken to be right.
        usual = min(statistics.median_low(moves), statistics.median_high(moves), key=abs)
        mended += [one.moved(move - usual) for one, move in record]
    remarks.assumed("files whose starts are rounded to a second follow each other")
    return sorted(mended, key=lambda one: one.begin)


def _by_trust(placed: Sequence[_Placed]) -> list[_Placed]:
    """A stray neither fits between its neighbours nor is named like them."""
    first = placed[0]
    begins = {first.index_of(one.begin) for one in placed}
    ends = {first.index_of(one.end) for one in placed}

    def pattern(one: _Placed) -> str:
        return re.sub(r"\d+", "0", one.trace.origin)

    namesakes = Counter(map(pattern, placed))

    def trust(one: _Placed) -> tuple[int, ...]:
        neighbours = (first.index_of(one.begin) in ends) + (first.index_of(one.end) in begins)
        return not is_raw(one.trace), neighbours, namesakes[pattern(one)], len(one.trace)

    return sorted(placed, key=trust, reverse=True)


def _settled(placed: Sequence[_Placed], losses: _Losses) -> list[_Placed]:
    """Each moment is taken from the most trusted trace that has it."""
    kept: list[_Placed] = []
    contradicted, example = 0, ""
    for one in _by_trust(placed):
        low = bisect.bisect_right(kept, one.begin, key=lambda other: other.end)
        high = bisect.bisect_left(kept, one.end, key=lambda other: other.begin)
        rivals = [(r, span) for r in kept[low:high] if (span := _shared(one, r))[0] < span[1]]
        edges = [0, *(edge for _, span in rivals for edge in span), len(one.trace)]
        free = [(a, b) for a, b in zip(edges[::2], edges[1::2], strict=True) if a < b]
        if differing := [(rival, span) for rival, span in rivals if not _agree(one, rival)]:
            rival = differing[0][0]
            count = sum(last - first for _, (first, last) in differing)
            # Little speaks for the rest of a file that is mostly contradicted.
            free = free if 2 * count <= len(one.trace) else []
            when = one.span_text(max(one.begin, rival.begin), min(one.end, rival.end))
            clash = f"{one.trace.origin} and {rival.trace.origin} both have the {when}"
            contradicted, example = contradicted + count, example or clash
            losses.setdefault(
                f"{clash}, with different values, so the first is left out"
                f"{' there' if free else ''}. If they are different stations, read them apart",
                [],
            ).append(one.trace.name)
        for first, last in free:
            bisect.insort(kept, one.part(first, last), key=lambda other: other.begin)
    if contradicted > _MOST_CONTRADICTED * sum(len(one.trace) for one in kept):
        raise MtsiftError(
            f"{example} of {kept[0].trace.name}, with different values. If they are different"
            " stations or versions, read them apart"
        )
    return kept


def _missing(channels: Sequence[Sequence[_Placed]]) -> Iterator[tuple[str, str]]:
    """The stretches that a missing or cut file would explain, for channels of one rate."""
    recorded = _union(one for placed in channels for one in placed)
    for placed in channels:
        name, gaps = placed[0].trace.name, _gaps_between_files(placed)
        for before, following in gaps:
            span = before.span_text(before.end, following.begin)
            files = f"between {before.trace.origin} and {following.trace.origin}"
            yield name, f"no samples for {span}, {files}. A file may be missing or cut short"
        if len(channels) == 1 or len({c[0].trace.origin for c in channels}) == 1:
            continue
        told = {before.end for before, _ in gaps}
        longest = max(one.end - one.begin for one in placed)
        least = max(_RAGGED_SHARE * longest, _RAGGED_SECONDS, 2 / rate_of(placed[0].trace))
        pauses = zip(
            [-np.inf, *(one.end for one in placed)],
            [*(one.begin for one in placed), np.inf],
            strict=True,
        )
        for index, (begin, end) in enumerate(pauses):
            if end - begin <= least or begin in told or _is_within_file(placed, index):
                continue
            low = bisect.bisect_right(recorded, begin, key=lambda span: span[1])
            high = bisect.bisect_left(recorded, end, key=lambda span: span[0])
            spans = [(max(a, begin), min(b, end)) for a, b in recorded[low:high]]
            if lacking := [(a, b) for a, b in spans if b - a > least]:
                span = placed[0].span_text(lacking[0][0], lacking[-1][1])
                side = "after" if index else "before"
                yield (
                    name,
                    (
                        f"no samples for {span}, {side} {placed[max(0, index - 1)].trace.origin},"
                        " where other channels have some. A file may be missing or cut short"
                    ),
                )


def _is_within_file(placed: Sequence[_Placed], pause: int) -> bool:
    return 0 < pause < len(placed) and placed[pause - 1].trace.origin == placed[pause].trace.origin


def _union(placed: Iterable[_Placed]) -> list[tuple[float, float]]:
    spans: list[tuple[float, float]] = []
    for one in sorted(placed, key=lambda one: one.begin):
        if spans and one.begin <= spans[-1][1] + 0.5 / rate_of(one.trace):
            spans[-1] = (spans[-1][0], max(spans[-1][1], one.end))
        else:
            spans.append((one.begin, one.end))
    return spans


def _gaps_between_files(placed: Sequence[_Placed]) -> list[tuple[_Placed, _Placed]]:
    """A pause is taken as planned unless other files leave none, or it would just hold a file."""
    pairs = [(a, b) for a, b in itertools.pairwise(placed) if a.trace.origin != b.trace.origin]
    pauses = [a.pause_until(b) for a, b in pairs]
    total = sum(len(one.trace) for one in placed)
    is_continuous = 0 in pauses
    is_schedule = len(pauses) > 1 and len(set(pauses)) == 1
    return [
        (a, b)
        for (a, b), pause in zip(pairs, pauses, strict=True)
        if min(_LEAST_LOSS * len(a.trace), rate_of(a.trace)) < pause <= total
        and not is_schedule
        and (is_continuous or len(a.trace) == pause or len(a.trace) + pause == len(b.trace))
    ]
