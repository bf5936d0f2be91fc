"""The library names an option as a keyword. Here it becomes a command's flag or a survey's key."""

from __future__ import annotations

import ast
import json
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from .._results.transfer_function import Result, with_findings
from .options import OPTIONS

Spelling = Callable[[str, Any], str]  # of an option's name, and its value or None

# The keywords of `read` that messages name.
_READING_FLAGS = {
    "names": "--rename",
    "dipoles": "--dipole",
    **{
        name: f"--{name.replace('_', '-')}"
        for name in ("units", "channels", "start", "sample_rate")
    },
}
_FLAGS = _READING_FLAGS | {name: option.flag for name, option in OPTIONS.items()}
_VALUE = r"True|False|-?\d[\d.]*(?:e-?\d+)?(?<!\.)|'[^']*'|\{[^{}]*\}|\([^()]*\)|(?![^ ,.:;)])"
# One within a call, such as Selection(exclude=...), is no option.
_KEYWORD = re.compile(
    rf"\w+\((?:[^()]|\((?:[^()]|\([^()]*\))*\))*\)|\b({'|'.join(_FLAGS)})=({_VALUE})"
)


def as_flag(name: str, value: Any) -> str:
    flag = _FLAGS[name]
    if isinstance(value, Mapping):
        return " ".join(f"{flag} {channel}={entry}" for channel, entry in value.items())
    if value is False and not OPTIONS[name].negated:
        return f"--no-{flag[2:]}"
    if value is None or isinstance(value, bool):
        return flag
    return " ".join(map(str, [flag, *(value if isinstance(value, tuple) else [value])]))


def as_key(name: str, value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{name} = {{ {', '.join(as_key(*entry) for entry in value.items())} }}"
    return f"the key {name}" if value is None else f"{name} = {json.dumps(value)}"


def respelled(text: str, spelling: Spelling) -> str:
    """Spell each option in a message anew, unless the message gives its flag already."""

    def spell(match: re.Match[str]) -> str:
        if match[1] is None or re.search(rf"{_FLAGS[match[1]]}(?![\w-])", text):
            return match[0]
        try:
            return spelling(match[1], ast.literal_eval(match[2]) if match[2] else None)
        except (ValueError, SyntaxError, KeyError, TypeError):  # It is a user's own text.
            return match[0]

    return _KEYWORD.sub(spell, text)


def respelled_result(result: Result, spelling: Spelling) -> Result:
    findings = (
        replace(finding, text=respelled(finding.text, spelling))
        if finding.remedy or finding.severity == "warning"
        else finding
        for finding in result.findings
    )
    return with_findings(result, findings)
