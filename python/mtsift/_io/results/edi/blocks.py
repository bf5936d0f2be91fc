"""An EDI's text as its blocks, with their options and numbers."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...._base.errors import MtsiftError
from ...._base.types import Array
from ..elements import ELEMENTS

EMPTY = 1e32
# For each element: its real part, imaginary part and variance.
ELEMENT_BLOCKS = [
    (f"{e}R", f"{e}I", f"{e}.VAR") if e[0] == "Z" else (f"{e}R.EXP", f"{e}I.EXP", f"{e}VAR.EXP")
    for e in ELEMENTS
]

_KEY = re.compile(r'(?<![\w.])([\w.]+)[ \t]*=[ \t]*("[^"]*")?')
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:E[-+]?\d+)?"
_LONGEST_WORD = 400


@dataclass(frozen=True)
class Block:
    """From one > up to the next. `text` begins after the name."""

    name: str
    text: str

    @cached_property
    def options(self) -> dict[str, str]:
        """By their keys in upper case."""
        found = {}
        for line in self.text.split("\n"):
            keys = list(_KEY.finditer(line))
            ends = [key.start() for key in keys[1:]] + [len(line)]
            for key, end in zip(keys, ends, strict=False):
                value = key[2][1:-1] if key[2] else line[key.end() : end]
                if self.name not in ("HEAD", "INFO"):
                    value = value.partition("//")[0]
                found[key[1].upper()] = value.strip()
        return found

    def number(self, key: str) -> float | None:
        word = "".join(self.options.get(key, "").split()[:1])[:_LONGEST_WORD].rstrip(",;")
        word = word.upper().replace("D", "E").replace(",", ".")
        return float(word) if re.fullmatch(_NUMBER, word) else None

    def words(self) -> list[str]:
        """Its data: what follows the count, or else the first line."""
        counted = re.search(r"//[ \t]*\d*", self.text)
        data = self.text[counted.end() :] if counted else self.text.partition("\n")[2]
        data = re.sub(r"![^!\n]*!?", " ", data).replace("−", "-")
        if "." not in data and not re.search(r",\s|,\d+,", data):
            data = data.replace(",", ".")
        return data.replace(",", " ").replace(";", " ").split()

    def values(self, empty: float) -> Array:
        found: list[float] = []
        for word in self.words():
            plain = word.upper().replace("D", "E")
            # Fortran runs numbers together where a minus takes the blank.
            parts = re.split(r"(?<=[\d.])(?=[-+][\d]*\.)", plain)
            if len(word) < _LONGEST_WORD and all(re.fullmatch(_NUMBER, part) for part in parts):
                found += map(float, parts)
            elif re.fullmatch(r"\*+|[-+]?(NAN|INF|INFINITY)", plain):
                found.append(np.nan)
            else:
                raise MtsiftError(f"{word[:40]!r} in >{self.name} is not a number: correct it")
        values = np.array(found)
        return np.where((values == empty) | (np.abs(values) > 1e30), np.nan, values)


def blocks_of(text: str) -> list[Block]:
    lines = (line.strip() for line in text.split("\n"))
    kept = "\n".join(line for line in lines if line and not re.match(r">?\s*!", line))
    blocks = []
    for part in ("\n" + kept).split("\n>")[1:]:
        if name := re.match(r"[ \t]*(=?)[ \t]*([\w.]+)", part):
            blocks.append(Block((name[1] + name[2]).upper(), part[name.end() :]))
    return blocks
