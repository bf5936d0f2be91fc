"""Text that is larger than memory: it is parsed in parts, and its samples go to disk."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ..._series.samples import joined
from ..files import FileSamples, Source, write_error
from .traces import Options, Trace

_PART_BYTES = 2**25


@dataclass(frozen=True)
class Part(Source):
    """Some of a file's rows, under its heading. `skipped` rows lie between the two."""

    text: bytes = field(default=b"", repr=False)
    skipped: int = 0
    is_last: bool = True

    def lines(self, size: int = 0) -> Iterator[bytes]:
        yield self.text


def parts_of(source: Source, heading_lines: int, options: Options) -> Iterator[Source]:
    """The whole file as one, unless there is a scratch folder."""
    if options.scratch is None:
        yield source
        return
    chunks = source.lines(_PART_BYTES)
    *heading, rows = next(chunks).split(b"\n", heading_lines)
    above = b"".join(line + b"\n" for line in heading)
    skipped = 0
    for following in chunks:
        # A short last part could not tell its own sample rate.
        if len(following) < _PART_BYTES // 8:
            rows += following
            continue
        yield Part(source.path, source.member, above + rows, skipped, is_last=False)
        skipped += rows.count(b"\n")
        rows = following
    yield Part(source.path, source.member, above + rows, skipped)


def spilled(trace: Trace, options: Options) -> Trace:
    """With its samples in the scratch folder, if there is one and they are in memory."""
    samples = trace.channel.samples
    if options.scratch is None or type(samples) is not np.ndarray:
        return trace
    path = options.scratch / "samples"
    try:
        with path.open("ab") as file:
            offset = file.tell()
            file.write(np.ascontiguousarray(samples, "<f8").data)
    except OSError as error:
        raise write_error(path, error) from None
    on_disk = FileSamples(path, "<f8", offset, len(samples))
    return replace(trace, channel=replace(trace.channel, samples=on_disk))


def in_sequence(traces: list[Trace]) -> list[Trace]:
    """The parts of a file that has no times but its start, with each channel's as one."""
    parts: dict[str, list[Trace]] = {}
    for trace in traces:
        parts.setdefault(trace.name, []).append(trace)
    whole = []
    for own in parts.values():
        offsets = np.cumsum([0, *map(len, own)]).tolist()
        placed = [(at, trace.channel.samples) for at, trace in zip(offsets, own, strict=False)]
        channel = replace(own[0].channel, samples=joined(placed, offsets[-1]))
        whole.append(replace(own[0], channel=channel))
    return whole
