"""The grounds against each band, for each output: an array of notes (bands, 3)."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np

from .._base.types import Array

OUTPUTS = ("ex", "ey", "bz")


def flags_in(note: str) -> list[str]:
    """Return the flags that a note lists."""
    return note.split(", ") if note else []


def has_flag(notes: Array, flag: str) -> Array:
    """Return whether each note lists this flag."""
    return np.reshape([flag in flags_in(note) for note in notes.ravel()], notes.shape)


def joined(notes: Iterable[str]) -> str:
    """Return one note that has the flags of all these."""
    return ", ".join(dict.fromkeys(flag for note in notes for flag in flags_in(note)))


def noted(notes: Array, grounds: Mapping[str, Array]) -> Array:
    """Add each flag where its mask is true. A mask is by band, or by band and output."""
    added = np.array(notes, object)
    for flag, mask in grounds.items():
        found = np.broadcast_to(np.reshape(mask, (len(added), -1)), added.shape)
        added[found] = [joined([note, flag]) for note in added[found]]
    return added


def band_notes(notes: Array, is_known: Array) -> tuple[str, ...]:
    """Return a note for each band: on the rows of Z that it has, or else on its tipper."""
    counted = is_known.copy()
    counted[is_known[:, :2].any(axis=1), 2] = False
    counted[~counted.any(axis=1)] = True
    return tuple(joined(own[kept]) for own, kept in zip(notes, counted, strict=True))


def rotated_notes(notes: Array, angle: float) -> Array:
    """A turned row of Z is a mix of both, unless the turn is by right angles."""
    if angle % 90 == 0:
        return notes[:, [1, 0, 2]] if angle % 180 else notes
    mixed = notes.copy()
    mixed[:, 0] = mixed[:, 1] = [joined(own[:2]) for own in notes]
    return mixed
