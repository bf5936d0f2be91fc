"""Reads a station's files one by one. Among several, a stray or cut-off one costs only itself."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ..._base.errors import FileError, FullDiskError, MtsiftError
from ..._base.progress import report_progress
from ..files import Source, reading
from ..optional import MissingExtra
from ..remarks import Remarks
from .finding import Found, given_tables, sources_in
from .kinds import logger_of, reader_of
from .loggers.losses import with_losses
from .spill import spilled
from .traces import Content, NoSeries, Options, Unnamed

_EVIDENT_STRAY = re.compile(r"(?i)coil|cal|resp|log|note|gps|sheet")
_MOST_LISTED = 12


def read_files(found: Found, options: Options) -> list[Content]:
    tables = {path.resolve() for path in given_tables(options)}
    files = [
        f for f in found.files if not (f in found.optional and tables and f.resolve() in tables)
    ]
    sources = [source for path in files for source in sources_in(path)]
    contents: list[Content] = []
    remarks = Remarks()
    passed = list(found.passed)
    refusals = []
    for done, source in enumerate(sources, 1):
        with reading(source):
            try:
                contents += _read(source, options, is_alone=len(sources) == 1)
            except Exception as error:
                if len(sources) == 1 or not _costs_only_itself(source, error, found):
                    raise
                refusals.append((source, error))
        report_progress("reading", done / len(sources))
    if refusals and not any(content.traces for content in contents):
        source, refusal = max(refusals, key=lambda pair: pair[0].path.stat().st_size)
        with reading(source):
            raise refusal
    endings = {source.path.suffix for source in set(sources) - set(dict(refusals))}
    for source, refusal in refusals:
        is_like_series = source.path.suffix in endings or isinstance(refusal, Unnamed)
        if logger_of(source.path) or (is_like_series and not _EVIDENT_STRAY.search(source.name)):
            reason = refusal if isinstance(refusal, MtsiftError) else "it is cut off or damaged"
            remarks.warn(f"{source} is left out: {reason}")
        else:
            passed.append(source.path)
    if passed := [path for path in passed if path != options.described_in]:
        remarks.used(f"read no series from {_listing(passed)}")
    if options.described_in:
        remarks.used(f"took options from {options.described_in.name}")
    return [*with_losses(contents, found.optional, options), Content([], remarks=remarks)]


def _read(source: Source, options: Options, is_alone: bool) -> list[Content]:
    found = reader_of(source)(source, options)
    contents = found if isinstance(found, list) else [found]
    for content in contents:
        if content.damage and is_alone:
            raise MtsiftError(f"{content.damage}: it is cut short, so copy it again")
        if content.damage:
            content.remarks.warn(f"{source} is cut short, and read as far as it goes")
        origin = str(source)
        content.traces = [spilled(replace(t, origin=origin), options) for t in content.traces]
    return contents


def _costs_only_itself(source: Source, error: Exception, found: Found) -> bool:
    """Any other fault may mean that all the files are misread."""
    size = source.path.stat().st_size
    if isinstance(error, NoSeries):
        return source.path in found.optional or not size
    is_own = not isinstance(error, (MissingExtra, FileError, FullDiskError, OSError))
    return is_own and logger_of(source.path) is not None


def _listing(paths: Sequence[Path]) -> str:
    names = list(dict.fromkeys(path.name + "/" * path.is_dir() for path in paths))
    if len(names) <= _MOST_LISTED:
        return ", ".join(names)
    counts = Counter(Path(name).suffix for name in names)
    # Many of one kind are counted.
    listed = [name for name in names if counts[Path(name).suffix] <= 3][: 3 * _MOST_LISTED]
    listed += [f"{count} files *{ending}" for ending, count in counts.items() if count > 3]
    return ", ".join(listed)
