"""Turning the axes of a result."""

from __future__ import annotations

import numpy as np

from .._base.types import Array


def rotation_matrix(angle: float) -> Array:
    """The matrix to axes that are turned clockwise by this many degrees."""
    cos, sin = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    return np.array([[cos, sin], [-sin, cos]])


def element_rotation(turn: Array) -> Array:
    """What a `rotation_matrix` does to the six elements of Z and the tipper."""
    whole = np.zeros((6, 6))
    whole[:4, :4] = np.kron(turn, turn)
    whole[4:, 4:] = turn
    return whole
