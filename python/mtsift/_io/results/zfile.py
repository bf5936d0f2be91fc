"""EMTF's Z-files (.zss, .zrr, .zmm)."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from urllib.parse import unquote

import numpy as np

from ..._base.channels import FIELDS, HORIZONTAL, channel_name, default_azimuth
from ..._base.errors import MtsiftError, warn
from ..._base.text import period_list
from ..._base.types import Array
from ..._results.transfer_function import TransferFunction, element_values, element_variances
from ..._series.position import Position
from ..position import position_or_none
from ..remarks import Remarks
from ..sensors import numbered_channel
from .elements import escaped, factored, from_elements, plain_id, unfactored, without_fills
from .sensor_axes import SensorAxes

# A variance that is this many times too small holds the truth in 78 % of its 95 % circles.
_MOST_UNDERSTATED = 2
_OUTPUTS = ("Ex", "Ey", "Hz")
_ROWS = ("ex", "ey", "bz")
_NUMBER = r"[-+]?(?<!\d)\d*\.\d+(?:[EeDd][-+]?\d+|[-+]\d{3})?|(?i:\b(?:nan|inf|infinity)\b)|\*{4,}"
_CHANNEL = r"\d+\s+(?P<azimuth>-?[\d.]+)\s*(?P<tilt>-?[\d.]+)\s+(?P<words>\S.*)"
# EMTF's own reader takes this for a missing number, wherever it stands.
_MISSING = -999
# EMTF writes a period with five decimals, so below this many seconds it may be over 1 % off.
_COARSE_PERIOD = 5e-4
# The cascade that the header describes: mtsift's and EMTF's usual one.
_WINDOW = 128
_DECIMATION = 4
_LOWEST_BIN = 5


def _row(values: Array) -> str:
    return "".join(f" {value.real: 15.8E} {value.imag: 15.8E}" for value in values)


def _without_keywords(text: str) -> str:
    """Readers look for these words anywhere in the header."""
    return re.sub(
        r"(?i)period|station|coordinate|number|orientations",
        lambda word: f"{word[0][:-1]}%{ord(word[0][-1]):X}",
        text,
    )


def _band(samples: float) -> tuple[int, int, int]:
    """The level from 0, and the first and last bin, of an eighth of a decade around this period."""
    level = max(0, math.ceil(math.log(_LOWEST_BIN * samples / _WINDOW, _DECIMATION)))
    centre = _WINDOW * _DECIMATION**level / samples
    return level, round(centre / 10 ** (1 / 16)), round(centre * 10 ** (1 / 16))


def dumps(result: TransferFunction) -> str:
    # Along north and east, since mt_metadata would turn the values but not their errors.
    result = result.rotate(-result.rotation)
    rate = result.sample_rate or 4 / result.periods[0]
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
        level, first, last = _band(period * rate)
        lines += [
            f"period : {period:15.9g}    decimation level {level + 1:3}    freq. band from"
            f" {first:4} to {last:4}",
            f"number of data point {counts[i]:6.0f} sampling freq."
            f" {rate / _DECIMATION**level:9.7g} Hz",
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


def _channel_name(words: str) -> str:
    """From the station's name and the channel's, of which EMTF heeds two letters: HxAB1 is Hx."""
    first, *rest = words.split()
    # The station's name may be blank, or touch the channel's.
    for word in rest or [first[-2:], first]:
        if re.match(r"(?i)[EHB][xyz]", word):
            return channel_name(word[:2])
    return numbered_channel(rest[-1] if rest else first[-2:])


def _periods(blocks: Sequence[str], remarks: Remarks) -> Array:
    """NaN for those that did not fit EMTF's field, which then holds stars or zeros."""
    words = [block.split()[0] for block in blocks]
    periods = np.array([np.nan if "*" in word else float(word) for word in words])
    periods[~(periods > 0)] = np.nan
    if lost := np.isnan(periods).sum():
        remarks.warn(f"{lost} of its bands have stars or 0 for a period, and are left out")
    if any(re.fullmatch(r"0?\.\d{5}", word) and 0 < float(word) < _COARSE_PERIOD for word in words):
        remarks.warn(
            f"its periods have five decimals, so those below {_COARSE_PERIOD:g} s and their"
            " resistivities may be over 1 % off"
        )
    return periods


def _station_name(head: str) -> str:
    """EMTF's program for arrays writes it with no label, above the coordinates."""
    labelled = re.search(r"station[ \t]*:(.*)", head)
    bare = re.search(r"\A(?:.*\n){3}(.{1,40})\n[ \t]*coordinate", head)
    return match[1].strip() if (match := labelled or bare) else ""


def _sample_rate(text: str, shortest_period: float) -> float | None:
    """None if it cannot be one: EMTF writes stars from 1000 Hz on, and at times the interval."""
    rates = re.findall(r"sampling freq\.[ \t]*(\d*\.?\d+(?:[Ee][-+]?\d+)?)", text)
    rate = max(map(float, rates), default=0)
    is_cut = re.search(r"sampling freq\.[ \t]*\*", text)
    return rate if rate * shortest_period > 1.9 and not is_cut else None


def loads(text: str, remarks: Remarks) -> TransferFunction:
    head, *blocks = re.split(r"(?im)^[ \t]*period[ \t]*:", text)
    stated = re.search(r"number of frequencies\s*(\d+)", head)
    lines = head[stated.end() :].split("\n") if stated else []
    channels = [match for line in lines if (match := re.fullmatch(_CHANNEL, line[:200].strip()))]
    names = [_channel_name(match["words"]) for match in channels]
    if not stated or set(names[:2]) != set(HORIZONTAL) or len(names) < 3:
        raise MtsiftError(
            "it has no Z-file's header, with the number of frequencies and the channels from Hx and"
            " Hy on"
        )
    if int(stated[1]) != len(blocks):
        raise MtsiftError(f"its header promises {stated[1]} periods, and it holds {len(blocks)}")
    if unused := [
        match["words"].split()[-1]
        for i, (name, match) in enumerate(zip(names, channels, strict=True))
        if name not in FIELDS or name in names[:i]
    ]:
        remarks.used(f"took the first of each field channel, and left out {', '.join(unused)}")
    size = len(names) - 2
    periods = _periods(blocks, remarks)
    numbers = np.array([_numbers(block, size) for block in blocks]).view(complex)
    numbers[np.isnan(periods)] = np.nan
    values = numbers[:, : 2 * size].reshape(-1, size, 2)
    inputs = _hermitian(numbers[:, 2 * size :][:, :3], 2)
    outputs = _hermitian(numbers[:, 2 * size + 3 :], size)

    # One more row stands in for the outputs that it lacks. Other stations' come after the local.
    rows = [names.index(name, 2) - 2 if name in names[2:] else size for name in _ROWS]
    columns = [names.index(name) for name in HORIZONTAL]
    values = np.pad(values, [(0, 0), (0, 1), (0, 0)], constant_values=np.nan)[:, rows][..., columns]
    outputs = np.pad(outputs, [(0, 0), (0, 1), (0, 1)])[:, rows][..., rows]
    covariance = unfactored(outputs, inputs[:, columns][..., columns])

    declination = re.search(r"declination[ \t]*(-?[\d.]+)", head)
    north = float(declination[1]) if declination and float(declination[1]) != _MISSING else 0
    if north:
        remarks.used(f"added the declination of {north:g} degrees to its azimuths")
    local = {name: channels[names.index(name)] for name in FIELDS if name in names}
    azimuths, tilts = (
        {name: float(match[key]) for name, match in local.items()} for key in ("azimuth", "tilt")
    )
    # Some writers leave all azimuths at zero.
    if not any(azimuths.values()):
        remarks.assumed("y lay at right angles to x, since all its azimuths are 0")
        azimuths = {name: default_azimuth(name) for name in azimuths}
    axes = SensorAxes({name: angle + north for name, angle in azimuths.items()}, tilts)
    values, covariance = without_fills(values.reshape(-1, 6), covariance)
    values, covariance, rotation = axes.squared(values, covariance, remarks, rotation=0)

    own = re.search(r"mtsift name=(\S*) elevation=(\S+)", head)
    place = re.search(r"coordinate[ \t]*(-?[\d.]+)[ \t]*(-?[\d.]+)", head)
    return from_elements(
        periods,
        values,
        covariance,
        name=unquote(own[1]) if own else _station_name(head),
        position=position_or_none(place[1], place[2], own and own[2]) if place else None,
        rotation=rotation,
        sample_rate=_sample_rate(text, np.fmin.reduce(periods)),
    )


def _numbers(block: str, outputs: int) -> list[float]:
    # Notes may follow the last block, under a line that counts them.
    block = re.split(r"\n[ \t]*\d+[ \t]*\n", block)[0]
    words = re.findall(_NUMBER, re.split(r"(?i)transfer functions", block)[-1])
    if len(words) != 4 * outputs + 6 + outputs * (outputs + 1):
        raise MtsiftError(
            f"the block of the period {block.split()[0]} has {len(words)} numbers, which does not"
            f" fit {outputs + 2} channels"
        )
    # Fortran leaves out the E before an exponent of three digits, and writes stars if it must.
    plain = (re.sub(r"(?<=\d)[Dd]?([-+]\d+)$", r"E\1", word) for word in words)
    values = [np.nan if "*" in word else float(word) for word in plain]
    return [value if abs(value) < 1e30 and value != _MISSING else np.nan for value in values]
