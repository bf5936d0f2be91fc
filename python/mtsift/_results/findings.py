"""What was done to a station, and what was doubtful, as data."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np


@dataclass(frozen=True)
class Finding:
    """One step or warning of a result. A program should go by its `code`, since words may change.

    Parameters
    ----------
    code
        Its kind, such as "remote_left_out". What a step says in passing has that step's name, and
        what came with the stations has "input".
    severity
        "step" for what was done, or "warning" for what is doubtful.
    text
        In words.
    values
        The numbers and names that it is about.
    remedy
        Keywords of `process` that mend it, or that undo the choice. It is empty if the data do not
        single one out.

    Examples
    --------
    >>> import mtsift
    >>> case = mtsift.simulate.survey(samples=2**14)
    >>> tf = mtsift.process(case.local, *case.remotes)
    >>> [finding.code for finding in tf.findings]
    ['remotes_kept', 'no_repair', 'estimate']
    """

    code: str
    severity: Literal["step", "warning"]
    text: str
    values: Mapping[str, Any] = field(default_factory=dict, hash=False)
    remedy: Mapping[str, Any] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        # They are kept as a file would give them back.
        for name in ("values", "remedy"):
            plain = json.dumps(dict(getattr(self, name)), default=np.generic.item)
            object.__setattr__(self, name, json.loads(plain, parse_constant=lambda _: None))


def as_keywords(remedy: Mapping[str, Any]) -> str:
    """Spell a remedy for a Python caller. The commands and surveys spell it anew from this."""
    return " and ".join(f"{name}={value!r}" for name, value in remedy.items())


def tidy(value: float, digits: int = 5) -> float:
    """Round a remedy's number, so that it reads as a user would write it."""
    rounded = float(f"{value:.{digits}g}")
    return int(rounded) if rounded.is_integer() else rounded
