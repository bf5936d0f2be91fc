"""Steps, warnings and verdicts as labelled texts, for formats that have no fields for them."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._base.types import Array
from ..._results.notes import OUTPUTS
from ..._results.transfer_function import TransferFunction, output_notes, stored_recipe

LABELS = ("STEP", "WARNING", "UNRELIABLE")
_VERDICT = re.compile(r"(\d[\d.]*(?:e[-+]\d+)?) s(?: in (ex|ey|bz))?, (.+)", re.DOTALL)


def labelled_history(result: TransferFunction) -> dict[str, Sequence[str]]:
    """A verdict names its period, so that it survives a program that reorders or drops bands."""
    verdicts = [
        f"{period:.9g} s, {note}"
        for period, note in zip(result.periods, result.notes, strict=True)
        if note
    ]
    # Where the outputs differ, each has a line of its own too. Earlier releases pass over those.
    verdicts += [
        f"{period:.9g} s in {output}, {note}"
        for period, notes in zip(result.periods, output_notes(result), strict=True)
        for output, note in zip(OUTPUTS, notes, strict=True)
        if note and len(set(notes)) > 1
    ]
    history = dict(zip(LABELS, (result.steps, result.warnings, verdicts), strict=True))
    # It is there to be read by people. Only the JSON holds one that can be run again.
    recipe = stored_recipe(result)
    parts = [*recipe["steps"], recipe["estimator"]] if recipe else []
    return history | {"RECIPE": list(map(_in_words, parts))}


def _in_words(value: Any) -> str:
    """Spell stored settings without the quotes and colons that these formats would escape."""
    if isinstance(value, Mapping):
        entries = (
            entry if key in ("name", "class") else f"{key} {_in_words(entry)}"
            for key, entry in value.items()
        )
        return ", ".join(entries)
    return f"({', '.join(map(_in_words, value))})" if isinstance(value, list) else str(value)


def history_arguments(texts: Mapping[str, Sequence[str]], periods: Array) -> dict[str, Any]:
    """The arguments of a `TransferFunction` at these periods, from a `labelled_history`."""
    notes = {output: np.full(len(periods), "", object) for output in (None, *OUTPUTS)}
    for verdict in texts["UNRELIABLE"]:
        if match := _VERDICT.fullmatch(verdict):
            notes[match[2]][np.isclose(periods, float(match[1]), rtol=1e-5, atol=0)] = match[3]
    return {
        "steps": texts["STEP"],
        "warnings": texts["WARNING"],
        "notes": notes.pop(None).tolist(),
        "notes_for": {output: own.tolist() for output, own in notes.items()},
    }
