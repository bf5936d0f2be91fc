"""All the clocks of a survey, from how each station's compared with its remotes'."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from .._base.time import seconds_between
from .receipts import Receipt

_DAY = 86400


def clock_gains(receipts: Mapping[str, Receipt]) -> dict[str, float]:
    """Return by station the seconds that its clock gains in a day, beyond any that were stated.

    They are the least-squares solution of all comparisons. They count from the true clock if one
    was named, and else from the median, which is the majority's.
    """
    sites = {name: site for own in receipts.values() for name, site in own.sites.items()}
    names = {site.label: name for name, site in sites.items()}
    compared, true_clocks = [], []
    for name, own in receipts.items():
        result, corrected = own.result, 0.0
        for step in (step for step in result.recipe.steps if step.name == "clock"):
            corrected += step.drift / (seconds_between(result.start, result.end) or np.inf)
            true_clocks.append(step.true_clock)
        compared += [
            (name, names[pairing.remote], _DAY * (pairing.value + corrected))
            for pairing in own.pairings
            if pairing.kind == "drift" and pairing.remote in names
        ]
    gains: dict[str, float] = {}
    for first, _, _ in compared:
        if first not in gains:
            gains |= _solved(first, compared, true_clocks)
    return gains


def _solved(
    first: str, compared: list[tuple[str, str, float]], true_clocks: list[str | None]
) -> dict[str, float]:
    """Solve for the stations that a chain of comparisons joins to the first."""
    joined = {first}
    for _ in compared:
        if not (
            more := {name for row in compared if joined & {*row[:2]} for name in row[:2]} - joined
        ):
            break
        joined |= more
    names = sorted(joined)
    rows = [row for row in compared if row[0] in joined]
    design = [[(name == local) - (name == remote) for name in names] for local, remote, _ in rows]
    gains = np.linalg.lstsq(np.array(design, float), [row[2] for row in rows], rcond=None)[0]
    true = [gain for name, gain in zip(names, gains, strict=True) if name in true_clocks]
    return dict(zip(names, (gains - np.median(true or gains)).tolist(), strict=True))
