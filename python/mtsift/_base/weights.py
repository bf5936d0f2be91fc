"""The schemes of robust weights."""

from __future__ import annotations

from .. import _core

WEIGHTS = ("none", "huber", "bisquare", "bounded")


def core_weights(weights: str) -> _core.Weights:
    return _core.Weights.__members__[weights]
