"""Reads a station's files one by one. Among several, a stray or cut-off one costs only itself."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from ..._base.errors import FileError, FullDiskError, MtsiftError
from ..._base.progress import report_progress, stage
from ..._base.time import seconds_between
from ..files import Source, reading
from ..optional import MissingExtra
from ..remarks import Remarks
from . import folder_options
from .finding import EVIDENT_STRAY, Found, given_tables, sources_in, unused_options_files
from .kinds import logger_of, reader_of
from .loggers.losses import LoggedContent, with_losses
from .spill import spilled
from .traces import Content, NoSeries, Options, Trace, Unnamed

# If more than one file and this share of them fail, the others may be misread too.
_MOST_FAULTY = 0.25
_MOST_LISTED = 12


@stage("reading", 0.3)
def read_files(found: Found, options: Options) -> list[Content]:
    remarks = Remarks()
    by_file = found.options_by_file(options)
    distinct = {id(applicable): applicable for applicable in by_file.values()}.values()
    tables = {path.resolve() for applicable in distinct for path in given_tables(applicable)}
    files = [f for f in found.files if not (tables and len(by_file) > 1 and f.resolve() in tables)]
    refusals: dict[Source, Exception] = {}
    sources = _sources(files, refusals, remarks)
    is_alone = len(sources) + len(refusals) == 1
    contents: dict[Source, list[Content]] = {}
    for done, source in enumerate(sources, 1):
        with reading(source):
            try:
                contents[source] = _read(source, by_file[source.path], is_alone)
            except (MissingExtra, FileError, FullDiskError):
                raise
            except Exception as error:
                refusals[source] = error
        if len(sources) > 1:
            report_progress(done / len(sources))
    passed = list(found.passed)
    _leave_out_copies(contents, remarks)
    for source in _untimed_strays(contents, options):
        refusals[source] = MtsiftError("it has no times, where the other files do")
        del contents[source]
    _require_most(contents, refusals)
    endings = {source.path.suffix for source in contents}
    for source, refusal in refusals.items():
        is_like_series = source.path.suffix in endings or isinstance(refusal, Unnamed)
        if (
            source.path not in found.optional
            or logger_of(source.path)
            or not isinstance(refusal, NoSeries)
            or (is_like_series and not EVIDENT_STRAY.search(source.name))
        ):
            remarks.warn(f"{source} is left out: {_reason(refusal)}")
        else:
            passed.append(source.path)
    remarks.warnings += [f"{absent}, so its samples are missing" for absent in found.absent]
    for path in unused_options_files(found, by_file):
        remarks.warn(
            f"{path} is not used: if it describes this station, put it beside the series as"
            " mtsift.toml, or read its folder"
        )
    used = {applicable.described_in for applicable in distinct}
    if passed := [path for path in passed if path not in used]:
        remarks.used(f"read no series from {_listing(passed)}")
    kept = [content for listed in contents.values() for content in listed]
    kept = with_losses(kept, found.optional, by_file[files[0]])
    return [*kept, Content([], remarks=remarks)]


def _sources(
    files: Sequence[Path], refusals: dict[Source, Exception], remarks: Remarks
) -> list[Source]:
    sources = []
    for path in files:
        try:
            listed = sources_in(path)
        except Exception as error:
            refusals[Source(path)] = error
            continue
        for source in listed:
            if source.member and folder_options.NAME.fullmatch(source.name):
                remarks.warn(f"{source} is not used while it is packed: unpack it")
            else:
                sources.append(source)
    return sources


def _read(source: Source, options: Options, is_alone: bool) -> list[Content]:
    result = reader_of(source)(source, options)
    contents = result if isinstance(result, list) else [result]
    is_loggers = not is_alone and logger_of(source.path) is not None
    for content in contents:
        if content.damage and is_alone:
            raise MtsiftError(f"{content.damage}: it is cut short, so copy it again")
        if content.damage:
            content.remarks.warn(f"{source} is cut short, and read as far as it goes")
        origin = str(source)
        content.traces = [spilled(replace(t, origin=origin), options) for t in content.traces]
        content.options = options
        content.reports_losses = is_loggers or isinstance(content, LoggedContent)
    return contents


def _traces(contents: Sequence[Content]) -> list[Trace]:
    return [trace for content in contents for trace in content.traces]


def _leave_out_copies(contents: dict[Source, list[Content]], remarks: Remarks) -> None:
    """What mtsift made of a station may lie beside the originals, which have the same times."""
    written = {s: c for s, c in contents.items() if any(one.history is not None for one in c)}
    originals: dict[str, list[Trace]] = {}
    for source in contents.keys() - written.keys() if written else ():
        for content in contents[source]:
            for trace in content.traces:
                name = (content.options or Options()).renamed(trace.name)
                originals.setdefault(name, []).append(trace)
    starts = {trace.start for listed in written.values() for trace in _traces(listed)}

    def is_copy(trace: Trace, content: Content) -> bool:
        others = originals.get(trace.name, ())
        if untimed := sum(len(other) for other in others if other.start is None):
            return bool(content.history) and len(starts) == 1 and len(trace) == untimed
        return sum(_covered_share(trace, other) for other in others) > 0.5

    copies = [
        source
        for source, listed in written.items()
        if any(is_copy(trace, content) for content in listed for trace in content.traces)
    ]
    # Otherwise mtsift's files are the record, and the others are strays in it.
    for source in copies if 2 * len(copies) > len(written) else ():
        remarks.used(f"passed over {source.name}, which mtsift wrote, for the original files")
        del contents[source]


def _covered_share(one: Trace, other: Trace) -> float:
    """The share of the one's time that the other has too."""
    seconds = [len(t) / (t.sample_rate or one.sample_rate or 1) for t in (one, other)]
    offset = seconds_between(one.start, other.start)
    return max(0.0, min(seconds[0], offset + seconds[1]) - max(0, offset)) / (seconds[0] or 1)


def _untimed_strays(contents: Mapping[Source, Sequence[Content]], options: Options) -> list[Source]:
    """Among files with times, the few that have none, or only one."""
    timed, untimed = 0, []
    for source, listed in contents.items():
        traces = _traces(listed)
        given = listed[0].options if listed and listed[0].options else options
        if any(
            (t.start is None and given.start is None)
            or (t.start is not None and not (t.sample_rate or given.sample_rate))
            for t in traces
        ):
            untimed.append(source)
        else:
            timed += any(t.start is not None for t in traces)
    return untimed if len(untimed) < timed else []


def _require_most(
    contents: Mapping[Source, Sequence[Content]], refusals: Mapping[Source, Exception]
) -> None:
    """Raises the largest file's error if none could be read, or too many could not."""
    sizes = {source: _size(source) for source in refusals}
    faulty = [
        source
        for source, error in refusals.items()
        if not isinstance(error, NoSeries) and not logger_of(source.path)
    ]
    if not any(_traces(listed) for listed in contents.values()):
        faulty = list(refusals)
    elif len(faulty) <= max(1, _MOST_FAULTY * (len(faulty) + len(contents))):
        return
    if faulty:
        source = max(faulty, key=sizes.__getitem__)
        with reading(source):
            raise refusals[source]


def _size(source: Source) -> int:
    return source.path.stat().st_size if source.path.exists() else 0


def _reason(error: Exception) -> str:
    if isinstance(error, MtsiftError):
        return str(error)
    return getattr(error, "strerror", None) or "it is cut off or damaged"


def _listing(paths: Sequence[Path]) -> str:
    names = list(dict.fromkeys(path.name + "/" * path.is_dir() for path in paths))
    if len(names) <= _MOST_LISTED:
        return ", ".join(names)
    counts = Counter(Path(name).suffix for name in names)
    # Many of one kind are counted.
    listed = [name for name in names if counts[Path(name).suffix] <= 3][: 3 * _MOST_LISTED]
    listed += [f"{count} files *{ending}" for ending, count in counts.items() if count > 3]
    return ", ".join(listed)
