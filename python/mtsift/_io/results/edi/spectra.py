"""Z and the tipper from an EDI that holds crosspowers."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...._base.channels import FIELDS, HORIZONTAL
from ...._base.errors import MtsiftError, warn
from ...._base.types import Array, PathLike
from ...._estimators.crosspowers import Crosspowers
from ...files import read_text, reading
from ...remarks import Remarks
from ...sensors import numbered_channel
from ..elements import unfactored
from .blocks import EMPTY, Block, blocks_of

_OUTPUTS = ("ex", "ey", "bz")


def from_spectra(
    blocks: Sequence[Block], empty: float, remarks: Remarks
) -> tuple[Array, Array, Array, Array]:
    """The frequencies, the elements, their covariance, and each one's ROTSPEC or NaN."""
    names = _channels(blocks)
    if not set(HORIZONTAL) <= set(names):
        raise MtsiftError("its spectra have no HX and HY")
    inputs = [names.index(name) for name in HORIZONTAL]
    others = _remote_places(names)
    references = others[:2] if len(others) >= 2 else inputs
    rows = [row for row, name in enumerate(_OUTPUTS) if name in names]
    outputs = [names.index(_OUTPUTS[row]) for row in rows]
    method = "a single site" if references is inputs else "remote reference"
    remarks.used(f"made Z from the file's spectra, by {method}")

    spectra = [block for block in blocks if block.name == "SPECTRA"]
    values = np.full((len(spectra), 3, 2), np.nan, complex)
    noise = np.zeros((len(spectra), 3, 3), complex)
    inverse_signal = np.zeros((len(spectra), 2, 2), complex)
    for i, block in enumerate(spectra):
        power = _crosspower(block, len(names), empty)
        cross = power[np.ix_(inputs, references)]
        if not np.isfinite(cross).all() or np.linalg.det(cross) == 0:
            continue
        inverse = np.linalg.inv(cross)
        response = power[np.ix_(outputs, references)] @ inverse
        residual = np.zeros((len(outputs), len(names)), complex)
        residual[range(len(outputs)), outputs] = 1
        residual[:, inputs] = -response
        values[i, rows] = response
        count = block.number("AVGT") or np.nan
        noise[i][np.ix_(rows, rows)] = residual @ np.nan_to_num(power) @ residual.conj().T / count
        inverse_signal[i] = (inverse.conj().T @ power[np.ix_(references, references)] @ inverse).T
    frequencies, angles = (
        np.array([block.number(key) for block in spectra], float) for key in ("FREQ", "ROTSPEC")
    )
    return frequencies, values.reshape(-1, 6), unfactored(noise, inverse_signal), angles


def read_crosspowers(path: PathLike) -> Crosspowers:
    """Reads the >SPECTRA of an EDI, which `read_result` would reduce to Z.

    Parameters
    ----------
    path
        The file.

    Returns
    -------
    Crosspowers
        In the file's own axes, with a warning if those are not north and east. The channels beyond
        the station's own are named as remotes' bx and by.

    Raises
    ------
    MtsiftError
        If the file has no such blocks, or they are damaged.

    Examples
    --------
    >>> import mtsift
    >>> tf = mtsift.from_crosspowers(*mtsift.read_crosspowers("site.edi"))  # doctest: +SKIP
    """
    with reading(path):
        blocks = blocks_of(read_text(path))
        if not (spectra := [block for block in blocks if block.name == "SPECTRA"]):
            raise MtsiftError("it has no >SPECTRA: use read_result")
        empty = next((b.number("EMPTY") for b in blocks if b.name == "HEAD"), None) or EMPTY
        names = _channels(blocks)
        powers = np.array([_crosspower(block, len(names), empty) for block in spectra])
        frequencies, counts, angles = (
            np.array([block.number(key) for block in spectra], float)
            for key in ("FREQ", "AVGT", "ROTSPEC")
        )
        if not (frequencies > 0).all():
            raise MtsiftError("each >SPECTRA needs a FREQ above zero")
    for number, place in enumerate(_remote_places(names)):
        names[place] = f"remote{1 + number // 2}.{HORIZONTAL[number % 2]}"
    azimuth = next((b.number("AZM") for b in blocks if b.name == "HMEAS"), None) or 0
    if turn := next((angle for angle in np.where(np.isnan(angles), azimuth, angles) if angle), 0):
        warn(f"the x axis of the spectra in {path} lies at {turn:g} degrees, and so will that of Z")
    return Crosspowers(1 / frequencies, powers, tuple(names), counts)


def _remote_places(names: Sequence[str]) -> list[int]:
    return [i for i, name in enumerate(names) if name not in FIELDS or names.index(name) < i]


def _channels(blocks: Sequence[Block]) -> list[str]:
    """In the order of the matrices. A remote's may repeat the local names, or even their IDs."""
    kinds = {
        block.number("ID"): numbered_channel(block.options.get("CHTYPE") or "unnamed")
        for block in reversed(blocks)
        if block.name in ("HMEAS", "EMEAS")
    }
    section = next((block for block in blocks if block.name == "=SPECTRASECT"), None)
    listed = section.values(np.nan) if section and "//" in section.text else np.empty(0)
    if not len(listed) or not set(listed) <= set(kinds):
        raise MtsiftError(
            "its >=SPECTRASECT does not list its channels by the IDs of >HMEAS and >EMEAS, so the"
            " spectra cannot be used"
        )
    return [kinds[number] for number in listed]


def _crosspower(block: Block, size: int, empty: float) -> Array:
    """Real parts are stored below the diagonal, and imaginary ones above."""
    packed = block.values(empty)
    if len(packed) != size**2:
        raise MtsiftError(
            f">SPECTRA at {block.options.get('FREQ')} Hz has {len(packed)} values for {size}"
            " channels"
        )
    packed = packed.reshape(size, size)
    lower = np.tril(packed, -1) + 1j * np.triu(packed, 1).T
    return lower + lower.conj().T + np.diag(np.diag(packed))
