"""Values that take a pass over a record to fit, so that a recipe keeps them for its replay."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Callable
from typing import Any

# fits(what, fit) gives fit(), or what that gave before. Tuples may come back as lists.
Fits = Callable[[str, Callable[[], Any]], Any]


def afresh(what: str, fit: Callable[[], Any]) -> Any:
    return fit()


def kept_in(values: dict[str, Any]) -> Fits:
    """Keep the values, which must suit JSON, by their kind and the order in which they come."""
    counts: Counter[str] = Counter()

    def fits(what: str, fit: Callable[[], Any]) -> Any:
        counts[what] += 1
        key = f"{what} {counts[what]}"
        if key not in values:
            values[key] = json.loads(json.dumps(fit()))
        return values[key]

    return fits
