"""EMTF's Z-files (.zss, .zrr, .zmm)."""

from __future__ import annotations

import re
from urllib.parse import unquote

import numpy as np

from ..._base.channels import channel_name, default_azimuth
from ..._base.errors import MtsiftError, warn
from ..._base.text import period_list
from ..._base.types import Array
from ..._results.transfer_function import TransferFunction, element_values, element_variances
from ..._series.position import Position
from ..position import position_or_none
from .elements import escaped, factored, from_elements, plain_id, unfactored

# A variance that is this many times too small holds the truth in 78 % of its 95 % circles.
_MOST_UNDERSTATED = 2
_OUTPUTS = ("Ex", "Ey", "Hz")
_NUMBER = r"[-+]?\d*\.\d+(?:[EeDd][-+]?\d+|[-+]\d{3})?"


def _row(values: Array) -> str:
    return "".join(f" {value.real: .8E} {value.imag: .8E}" for value in values)


def _without_keywords(text: str) -> str:
    """Readers look for these words anywhere in the header."""
    return re.sub(
        r"(?i)period|station|coordinate|number|orientations",
        lambda word: f"{word[0][:-1]}%{ord(word[0][-1]):X}",
        text,
    )


def dumps(result: TransferFunction) -> str:
    # Along north and east, since mt_metadata would turn the values but not their errors.
    result = result.rotate(-result.rotation)
    rows = [] if result.tipper is None else [2]
    if result.z is not None:
        rows += [0, 1]
    values = element_values(result).reshape(-1, 3, 2)
    (outputs, inputs) = factored(result)
    complete = np.flatnonzero(np.isfinite(values[:, rows]).all(axis=(1, 2)))
    held = np.einsum("nii->ni", unfactored(outputs, inputs)).real
    if (
        short := (element_variances(result) > _MOST_UNDERSTATED * held).any(axis=1)
        & result.reliable
    ).any():
        warn(
            f"a Z-file holds only the product of two matrices, which makes some errors too small at"
            f" {period_list(result.periods[short])}: an .edi, .xml or .json keeps each variance"
        )
    if not complete.size:
        raise MtsiftError(
            "a Z-file cannot leave out elements, and no period has them all: write an EDI or JSON"
        )
    place = result.position or Position(0, 0)
    channels = ["Hx", "Hy", *(_OUTPUTS[row] for row in rows)]
    lines = [
        " **** IMPEDANCE IN MEASUREMENT COORDINATES ****",
        " ********** WITH FULL ERROR COVARIANCE *********",
        f"mtsift name={_without_keywords(escaped(result.name))} elevation={place.elevation!r}",
        f"station    :{_without_keywords(plain_id(result.name)).replace('%', '_')}",
        f"coordinate {place.latitude:12.7f} {place.longitude:12.7f}  declination     0.00",
        f"number of channels {len(channels):3}   number of frequencies {len(complete):4}",
        " orientations and tilts of each channel",
        *(
            f"{number:5} {default_azimuth(channel_name(name)):8.2f} {0:8.2f} mts  {name}"
            for number, name in enumerate(channels, 1)
        ),
        "",
    ]
    counts = next(iter(result.counts.values()), np.zeros(len(result)))
    for i in complete:
        period = result.periods[i]
        residual = outputs[i][np.ix_(rows, rows)]
        lines += [
            f"period : {period:15.9g}    decimation level   1    freq. band from    1 to    1",
            f"number of data point {counts[i]:6.0f} sampling freq. {4 / result.periods[0]:9.5g} Hz",
            " Transfer Functions",
            *map(_row, values[i, rows]),
            " Inverse Coherent Signal Power Matrix",
            *(_row(row[: k + 1]) for k, row in enumerate(inputs[i])),
            " Residual Covariance",
            *(_row(row[: k + 1]) for k, row in enumerate(residual)),
        ]
    return "\n".join([*lines, ""])


def _hermitian(lower: Array, size: int) -> Array:
    matrix = np.zeros((len(lower), size, size), complex)
    matrix[(slice(None), *np.tril_indices(size)[::-1])] = lower.conj()
    matrix[(slice(None), *np.tril_indices(size))] = lower
    return matrix


def loads(text: str) -> TransferFunction:
    head, *blocks = re.split(r"(?im)^\s*period\s*:", text)
    channels = re.findall(r"(?im)^\s*\d+\s+(-?[\d.]+)\s+-?[\d.]+\s.*?([EH][xyz])\s*$", head)
    stated = re.search(r"number of frequencies\s+(\d+)", head)
    names = [name.capitalize() for _, name in channels]
    if not stated or names[:2] != ["Hx", "Hy"] or len(names) < 3:
        raise MtsiftError(
            "it has no Z-file's header, with the number of frequencies and the channels from Hx and"
            " Hy on"
        )
    if int(stated[1]) != len(blocks):
        raise MtsiftError(f"its header promises {stated[1]} periods, and it holds {len(blocks)}")
    size = len(names) - 2
    rows = []
    for block in blocks:
        words = re.findall(_NUMBER, re.split(r"(?i)transfer functions", block)[-1])
        rows.append([float(re.sub(r"(?<=\d)[Dd]?([-+]\d+)$", r"E\1", word)) for word in words])
        if len(words) != 4 * size + 6 + size * (size + 1):
            raise MtsiftError(
                f"the block of the period {block.split()[0]} has {len(words)} numbers, which does"
                f" not fit {len(names)} channels"
            )
    numbers = np.array(rows).view(complex)
    values = numbers[:, : 2 * size].reshape(-1, size, 2)
    inputs = _hermitian(numbers[:, 2 * size :][:, :3], 2)
    outputs = _hermitian(numbers[:, 2 * size + 3 :], size)

    # From the measurement axes to north and east.
    declination = re.search(r"declination\s+(-?[\d.]+)", head)
    angles = np.radians(
        [float(azimuth) + float(declination[1] if declination else 0) for azimuth, _ in channels]
    )
    axes = np.column_stack([np.cos(angles), np.sin(angles)])
    pick = np.array(
        [
            np.eye(size)[names.index(name, 2) - 2] if name in names[2:] else np.zeros(size)
            for name in _OUTPUTS
        ]
    )
    if "Ex" in names and "Ey" in names:
        pick[:2] = np.linalg.solve(axes[[names.index("Ex"), names.index("Ey")]], pick[:2])
    turned = np.where(pick.any(axis=1, keepdims=True), pick @ values @ axes[:2], np.nan)
    own = re.search(r"mtsift name=(\S*) elevation=(\S+)", head)
    station = re.search(r"station\s*:(.*)", head)
    place = re.search(r"coordinate\s+(\S+)\s+(\S+)", head)
    return from_elements(
        np.array([float(block.split()[0]) for block in blocks]),
        turned.reshape(-1, 6),
        covariance=unfactored(pick @ outputs @ pick.T, axes[:2].T @ inputs @ axes[:2]),
        name=unquote(own[1]) if own else station[1].strip() if station else "",
        position=position_or_none(place[1], place[2], own and own[2]) if place else None,
    )
