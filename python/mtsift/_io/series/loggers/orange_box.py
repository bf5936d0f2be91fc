"""Adelaide's Orange Box. mt-io decodes its files, which state no dipoles, ranges or position."""

from __future__ import annotations

import re
from dataclasses import replace

from ...._base.channels import ELECTRIC
from ...._base.errors import MtsiftError
from ...files import Source
from ..traces import Content, Options
from . import through_mt_io
from .losses import LoggedContent
from .records import written_size

NAME = r"(hfm|lp)\d+-\d+\.bin"
# The count of samples, the start, and a number that sets the rate.
_HEADER = re.compile(rb" ?([\dA-Fa-f]{8}) ?\r?\n[ -~]{24}\r?\n[ \dA-Fa-f]{4}")
_RECORD = 21


def is_header(start: bytes) -> bool:
    return bool(_HEADER.match(start))


def read(source: Source, options: Options) -> Content:
    header = _HEADER.match(next(source.chunks(64)))
    if not header:
        raise MtsiftError("it lacks the header of an Orange Box's files")
    # Its stamps are whole seconds, and its name begins with the box's.
    box = re.match(r"(?i)(hfm|lp)\d+", source.name)
    content = LoggedContent([], recorder=box[0].upper() if box else "", is_continuous=True, slack=2)
    count = (written_size(source.path, header.end(), content) - header.end()) // _RECORD
    if not count:
        raise MtsiftError("it holds no samples")
    if count < (promised := int(header[1], 16)):
        content.cut = content.cut or f"holds {count} of its {promised} samples"
    decoded = through_mt_io.read(source, options)
    content.station, content.remarks = decoded.station, decoded.remarks
    content.remarks.assumed(
        "the box's ranges were 70,000 nT and 100,000 microvolts (older boxes had 25,000)"
    )
    for trace in decoded.traces:
        channel = replace(trace.channel, samples=trace.channel.samples[:count])
        if trace.name in ELECTRIC:
            # mt-io has divided by a length of its own, which a given one replaces.
            channel = replace(channel, dipole=trace.dipole)
            if not options.calibrates(name := options.renamed(trace.name)):
                content.remarks.warn(
                    f"its files state no length for {name}, which is taken as {trace.dipole:g} m:"
                    " give --dipole"
                )
        content.traces.append(replace(trace, channel=channel))
    return content
