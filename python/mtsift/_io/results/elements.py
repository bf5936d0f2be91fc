"""What the formats of results share."""

from __future__ import annotations

import re
import unicodedata
from typing import Any
from urllib.parse import quote

import numpy as np

from ..._base.channels import plain_unit, unit_scale
from ..._base.errors import MtsiftError
from ..._base.types import Array
from ..._results.transfer_function import TransferFunction, element_variances
from ..remarks import Remarks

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


def known_variances(result: TransferFunction) -> Array:
    """(n, 6). A result that was made without variances has zeros, which no file may claim."""
    variances = element_variances(result)
    return np.where(variances > 0, variances, np.nan)


def diagonal(variances: Array) -> Array:
    """The covariance (n, 6, 6) of errors that are taken to be independent."""
    return np.where(np.eye(6, dtype=bool), np.abs(variances)[:, None], 0j)


def without_fills(values: Array, covariance: Array) -> tuple[Array, Array]:
    """Other codes write zero for a variance, or for a whole row, that they do not have."""
    variances = np.einsum("nii->ni", covariance).real
    filled = ((values == 0) & ~(variances > 0)).reshape(-1, 3, 2).all(axis=2).repeat(2, axis=1)
    unknown = ~(variances > 0)[:, None] & np.eye(6, dtype=bool)
    return np.where(filled, np.nan, values), np.where(unknown, np.nan, np.nan_to_num(covariance))


def from_resistivity(
    periods: Array, rho: Array, phase: Array, phase_err: Array, remarks: Remarks
) -> tuple[Array, Array]:
    """Z (n, 4) and its variance, from (n, 4) in ohm m and degrees."""
    z = np.sqrt(5 * np.where(rho > 0, rho, np.nan) / periods[:, None]) * np.exp(
        1j * np.radians(phase)
    )
    remarks.used("made Z from the apparent resistivities and phases")
    if np.nansum(np.cos(np.radians(phase[:, 2] - 45))) > 0:
        remarks.assumed(
            "the phase of Zyx had been moved into the first quadrant, and moved it back"
        )
        z[:, 2] *= -1
    return z, 2 * (np.abs(z) * np.sin(np.radians(np.minimum(phase_err, 90)))) ** 2


def impedance_scale(unit: str) -> float | None:
    """The factor to (mV/km)/nT from a unit such as "[V/m]/[A/m]" or "ohm", if it is one."""
    plain = plain_unit(re.sub(r"[\[\]()]", "", unit))
    plain = {"ohm": "v/m/a/m", "ohms": "v/m/a/m", "ω": "v/m/a/m", "v/a": "v/m/a/m"}.get(
        plain, plain
    )
    plain = {"m/s": "v/m/t", "km/s": "mv/km/nt"}.get(plain, plain)
    for slash in re.finditer("/", plain[:40]):
        electric = unit_scale("ex", plain[: slash.start()])
        magnetic = unit_scale("bx", plain[slash.end() :])
        if electric and magnetic:
            return electric / magnetic
    return None


def in_field_units(
    values: Array, covariance: Array, unit: str, remarks: Remarks
) -> tuple[Array, Array]:
    if unit.strip("[] ").lower() in ("", "none", "unknown"):
        return values, covariance
    if (scale := impedance_scale(unit)) is None:
        raise MtsiftError(
            f"its Z is in {unit!r}, which is no unit that mtsift knows: write [mV/km]/[nT],"
            " [V/m]/[T] or ohm, whichever holds"
        )
    if scale != 1:
        remarks.used(f"converted Z from {unit}")
    scales = np.repeat([scale, 1], [4, 2])
    return values * scales, covariance * np.outer(scales, scales)


def from_elements(
    periods: Array, values: Array, covariance: Array, **keywords: Any
) -> TransferFunction:
    """From (n, 6) in the order of ELEMENTS, with NaN for what is missing."""
    kept = np.isfinite(values).any(axis=1)
    if not kept.any():
        raise MtsiftError("it holds no impedance and no tipper")
    if "notes" in keywords:
        keywords["notes"] = np.asarray(keywords["notes"])[kept]
        keywords["notes_for"] = {
            output: np.asarray(own)[kept] for output, own in keywords.get("notes_for", {}).items()
        }
    keywords["coherence"] = {key: own[kept] for key, own in keywords.get("coherence", {}).items()}
    z, tipper = (
        part if np.isfinite(part).any() else None
        for part in (values[kept, :4].reshape(-1, 2, 2), values[kept, 4:])
    )
    return TransferFunction(
        periods[kept], z, tipper=tipper, covariance=covariance[kept], **keywords
    )


def factored(result: TransferFunction) -> tuple[Array, Array]:
    """EMTF's N (n, 3, 3) for ex, ey and bz, and S (n, 2, 2), whose product is near the covariance.

    Each row's summed variance is exact, or NaN where one of its two is unknown. Only the product is
    known, so S has a trace of 2.
    """
    known = np.isfinite(known_variances(result).reshape(-1, 3, 2).sum(axis=2))
    blocks = np.nan_to_num(result.covariance).reshape(-1, 3, 2, 3, 2)
    outputs = np.einsum("nijkj->nik", blocks) / 2 * known[:, None] * known[..., None]
    sizes = np.einsum("nii->ni", outputs).real
    inputs = np.einsum("nijil,ni->njl", blocks, 1 / np.where(known, sizes, np.inf))
    inputs /= np.maximum(known.sum(axis=1), 1)[:, None, None]
    inputs[~known.any(axis=1)] = np.nan
    outputs[~known[:, None] & np.eye(3, dtype=bool)] = np.nan
    return outputs, inputs


def unfactored(outputs: Array, inputs: Array) -> Array:
    return np.einsum("nik,njl->nijkl", outputs, inputs).reshape(-1, 6, 6)
