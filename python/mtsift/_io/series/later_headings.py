"""Headings further down a text file, as when several files have been joined into one."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

from ..files import Source, decode
from .spill import Part

_MARKS = (b"#", b"%", b"!")
_COMMENTS = rb'(?:[ \t"]*[#%!].*\n)+'
# The rows between two headings are parsed in parts of about so many bytes.
_PART_BYTES = 2**24


class LaterHeading(Exception):
    """The comments among a file's rows state something, so it must be read in sections."""


@dataclass(frozen=True)
class Watched(Source):
    """Raises `LaterHeading` as it is read. Few files have one, and they need no second pass.

    Attributes:
        heading: the lines above the first row.
        is_statement: whether a row of comments says something new about the samples.
    """

    heading: Sequence[str] = ()
    is_statement: Callable[[list[str]], bool] = field(default=bool, repr=False)

    def lines(self, size: int = 2**22) -> Iterator[bytes]:
        for chunk, start in self._chunks(size):
            if next(self._headings(chunk, start), None):
                raise LaterHeading
            yield chunk

    def _chunks(self, size: int) -> Iterator[tuple[bytes, int]]:
        """Each with the byte at which its rows begin."""
        above = len(self.heading)
        for chunk in super().lines(size):
            start = 0
            while above and (end := chunk.find(b"\n", start)) >= 0:
                start, above = end + 1, above - 1
            yield chunk, start

    def _headings(self, chunk: bytes, start: int) -> Iterator[tuple[int, int, list[str]]]:
        # A search for one byte costs next to nothing, so only the marks in use are sought.
        used = {line.lstrip(' \t"')[:1].encode() for line in self.heading} | {b"#"}
        if not any(chunk.find(mark, start) >= 0 for mark in _MARKS if mark in used):
            return
        for match in re.compile(b"(?m)^" + _COMMENTS).finditer(chunk, start):
            lines = decode(match[0]).splitlines()
            if self.is_statement(lines):
                yield match.start(), match.end(), lines

    def sections(self) -> Iterator[tuple[list[str], Part]]:
        """The rows in parts under the first heading, each with the lines stated before it."""
        above = "".join(f"{line}\n" for line in self.heading).encode()
        titles = {line.strip() for line in self.heading}
        stated: list[str] = []
        skipped = 0
        for rows, following, is_last in self._stretches():
            # Titles and comments alone are no table.
            samples = (line.strip() for line in decode(rows[: 2**16]).splitlines())
            if any(line and line not in titles and line[0] not in "#%!" for line in samples):
                yield stated, Part(self.path, self.member, above + rows, skipped, is_last)
                stated = []
            skipped += rows.count(b"\n") + len(following)
            stated = [*stated, *following]

    def _stretches(self) -> Iterator[tuple[bytes, list[str], bool]]:
        """Rows, the heading that follows them, and whether they end the file."""
        text = b""
        for chunk, start in self._chunks(2**22):
            text += chunk[start:]
            if len(text) > 2 * _PART_BYTES:
                # The rest stays, so that no heading is cut and the last part is not short.
                end = text.rfind(b"\n", 0, _PART_BYTES) + 1
                if comments := re.compile(_COMMENTS).match(text, end):
                    end = comments.end()
                yield from self._split(text[:end], is_last=False)
                text = text[end:]
        yield from self._split(text, is_last=True)

    def _split(self, text: bytes, is_last: bool) -> Iterator[tuple[bytes, list[str], bool]]:
        done = 0
        for start, end, lines in self._headings(text, 0):
            yield text[done:start], lines, False
            done = end
        yield text[done:], [], is_last
