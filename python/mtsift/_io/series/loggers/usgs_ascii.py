"""The ASCII format of the US Geological Survey, which holds mV/km and nT."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...._base.channels import channel_name, field_unit
from ...._base.errors import MtsiftError, positive
from ...._base.time import as_time
from ...._series.run import Channel
from ...files import Source
from ...position import degrees_of, metres_of, position_or_none
from ..header import Title
from ..layout import Layout
from ..spill import in_sequence, parts_of, spilled
from ..text import parse
from ..traces import Content, Options, Trace
from .losses import LoggedContent
from .records import WrittenText


def read(source: Source, options: Options) -> Content:
    lines = source.head()
    last = next((i for i, line in enumerate(lines) if line.startswith("DataSet")), None)
    if last is None:
        raise MtsiftError("a USGS ASCII file needs the line 'DataSet:' above its data")
    pairs = (line.partition(":") for line in lines[:last])
    header = {key.strip(): value.strip() for key, _, value in pairs}
    for key in ("AcqSmpFreq", "AcqStartTime"):
        if not header.get(key):
            raise MtsiftError(f"its header has no {key}: add it")
    names = [channel_name(word) for word in lines[last + 1].split()]
    layout = Layout(" ", ".", last + 2, tuple(map(Title, names)), "v" * len(names))
    content = LoggedContent([], header.get("SiteID", ""))
    remarks = content.remarks
    source = WrittenText(source.path, source.member, content=content)

    settings = _settings(lines[:last])
    frame = next((line.lower() for line in lines[:last] if "coordinates" in line), "")
    rate = positive(float(header["AcqSmpFreq"]), "AcqSmpFreq")
    start = as_time(header["AcqStartTime"], "AcqStartTime")
    traces = []
    north = math.nan if "magnetic" in frame else 0
    for part in parts_of(source, layout.first_line, options):
        values, _ = parse(part, layout, "unknown", (), remarks)
        values[values == float(header.get("MissingDataFlag") or "nan")] = np.nan
        for name, column in zip(names, values, strict=True):
            azimuth = degrees_of(settings.get(name, {}).get("Azimuth"))
            channel = Channel(column, azimuth=azimuth, units=field_unit(name))
            traces.append(spilled(Trace(name, channel, rate, start, north=north), options))
    traces = in_sequence(traces)
    if (promised := int(header.get("AcqNumSmp") or 0)) > len(traces[0]) + 1:
        remarks.warn(f"{source} promises {promised} samples, and holds {len(traces[0])}")
    position = position_or_none(
        degrees_of(header.get("SiteLatitude")),
        degrees_of(header.get("SiteLongitude")),
        metres_of(header.get("SiteElevation")),
    )
    return replace(content, traces=traces, position=position)


def _settings(lines: list[str]) -> dict[str, dict[str, str]]:
    """The table under ChnSettings, by channel and column."""
    rows = [line.split() for line in lines]
    titles = next((row for row in rows if "ChnID" in row), [])
    table = (
        dict(zip(titles, row, strict=True)) for row in rows if titles and len(row) == len(titles)
    )
    return {channel_name(row["ChnID"]): row for row in table}
