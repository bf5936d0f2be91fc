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


def mapped(matrix: Array, values: Array, covariance: Array) -> tuple[Array, Array]:
    """The six elements (n, 6) and their covariance under a real matrix, or one for each period.

    What is unknown spoils only the elements that it enters.
    """
    enters = np.abs(matrix) > 1e-9

    def spoilt(known: Array) -> Array:
        return np.asarray((enters & ~np.isfinite(known)[:, None]).any(axis=2))

    turned = (matrix @ np.where(np.isfinite(values), values, 0)[..., None])[..., 0]
    spread = matrix @ np.where(np.isfinite(covariance), covariance, 0) @ np.swapaxes(matrix, -1, -2)
    unknown = spoilt(np.einsum("nii->ni", covariance))[:, None] & np.eye(6, dtype=bool)
    return np.where(spoilt(values), np.nan + 1j * np.nan, turned), np.where(unknown, np.nan, spread)
