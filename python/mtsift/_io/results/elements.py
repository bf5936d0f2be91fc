"""What the formats of results share."""

from __future__ import annotations

import re
import unicodedata
from typing import Any
from urllib.parse import quote

import numpy as np

from ..._base.errors import MtsiftError
from ..._base.types import Array
from ..._results.transfer_function import TransferFunction

ELEMENTS = ("ZXX", "ZXY", "ZYX", "ZYY", "TX", "TY")


def plain_id(name: str) -> str:
    """A station's name as other codes accept it."""
    return (
        re.sub(
            r"[^A-Za-z0-9_]",
            "_",
            unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode(),
        )[:60]
        or "station"
    )


def escaped(text: str, safe: str = "") -> str:
    """Percent-encoded, so that nothing in it is a format's mark; `unquote` gives it back."""
    return quote(text, safe, errors="replace")


def from_elements(
    periods: Array, values: Array, variances: Array | None = None, **keywords: Any
) -> TransferFunction:
    """From (n, 6) in the order of ELEMENTS, with NaN for what is missing."""
    kept = np.isfinite(values).any(axis=1)
    if not kept.any():
        raise MtsiftError("it holds no impedance and no tipper")
    if variances is not None:
        keywords["covariance"] = np.where(np.eye(6, dtype=bool), np.abs(variances)[:, None], 0)
    keywords["covariance"] = np.asarray(keywords["covariance"])[kept]
    if "notes" in keywords:
        keywords["notes"] = np.asarray(keywords["notes"])[kept]
    z, tipper = (
        part if np.isfinite(part).any() else None
        for part in (values[kept, :4].reshape(-1, 2, 2), values[kept, 4:])
    )
    return TransferFunction(periods[kept], z, tipper=tipper, **keywords)


def factored(result: TransferFunction) -> tuple[Array, Array]:
    """EMTF's N (n, 3, 3) for ex, ey and bz, and S (n, 2, 2), whose product is near the covariance.

    Each row's summed variance is exact. Only the product is known, so S has a trace of 2.
    """
    blocks = np.nan_to_num(result.covariance).reshape(-1, 3, 2, 3, 2)
    outputs = np.einsum("nijkj->nik", blocks) / 2
    sizes = np.einsum("nii->ni", outputs).real
    inputs = np.einsum("nijil,ni->njl", blocks, 1 / np.where(sizes > 0, sizes, np.inf))
    inputs /= np.maximum((sizes > 0).sum(axis=1), 1)[:, None, None]
    return outputs, inputs


def unfactored(outputs: Array, inputs: Array) -> Array:
    return np.einsum("nik,njl->nijkl", outputs, inputs).reshape(-1, 6, 6)
