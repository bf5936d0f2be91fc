"""A result from an EDI of impedances, of resistivities and phases, or of spectra."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from urllib.parse import unquote

import numpy as np

from ...._base.channels import FIELDS
from ...._base.errors import MtsiftError
from ...._base.types import Array
from ...._results.rotation import element_rotation, mapped, rotation_matrix
from ...._results.transfer_function import TransferFunction
from ...._series.position import Position
from ...position import degrees_of, metres_of, position_or_none
from ...remarks import Remarks
from ...sensors import are_parallel, numbered_channel
from ..elements import (
    diagonal,
    from_elements,
    from_resistivity,
    in_field_units,
    without_fills,
)
from ..history import history_arguments
from ..sensor_axes import SensorAxes
from .blocks import ELEMENT_BLOCKS, EMPTY, Block, blocks_of
from .header import header_arguments, split_info
from .spectra import from_spectra

_LENGTHS = ("m", "meter", "meters", "metre", "metres", "ft", "feet", "km")
_PARTS = (slice(0, 4), slice(4, 6))


def loads(text: str, remarks: Remarks) -> TransferFunction:
    blocks = blocks_of(text)
    named = {block.name: block for block in blocks}
    if "FREQ" not in named and "SPECTRA" not in named:
        raise MtsiftError("it has no >FREQ or >SPECTRA block, so it is no EDI")
    if "END" not in named:
        raise MtsiftError("it has no >END, so it is cut short")
    if sum(block.name == "FREQ" for block in blocks) > 1:
        raise MtsiftError("it has several >FREQ blocks: save each >=MTSECT as a file of its own")
    head, info, layout = (named.get(key, Block(key, "")) for key in ("HEAD", "INFO", "=DEFINEMEAS"))
    info, texts = split_info(info)
    notes = layout.options | info.options | head.options
    stated_empty = head.number("EMPTY")
    empty = EMPTY if stated_empty is None else stated_empty

    if "FREQ" in named:
        table = _Table(named, empty)
        frequencies = table.column("FREQ")
        values, covariance, angles = table.elements(remarks)
    else:
        frequencies, values, covariance, stated = from_spectra(blocks, empty, remarks)
        angles = [None if np.isnan(stated).all() else stated] * 2
    values, covariance = without_fills(values, covariance)
    values, covariance = in_field_units(values, covariance, _impedance_unit(head, info), remarks)
    if any("SIGN" in key and "CONVENTION" in key and "-" in value for key, value in notes.items()):
        remarks.used("conjugated it, from the convention exp(-i omega t)")
        values, covariance = values.conj(), covariance.conj()
    values, covariance, rotation = _in_one_frame(values, covariance, angles, blocks, remarks)

    with np.errstate(divide="ignore"):
        periods = 1 / frequencies
    return from_elements(
        periods,
        values,
        covariance,
        name=unquote(notes.get("STATIONNAME", notes.get("DATAID", ""))),
        position=_position(head, info, layout, remarks),
        rotation=rotation + _declination(notes, remarks),
        **history_arguments(texts, periods),
        **header_arguments(head, info, texts, blocks),
        coherence=_coherences(blocks, len(periods), empty),
    )


def _coherences(blocks: Sequence[Block], count: int, empty: float) -> dict[str, Array]:
    """Squared, by channel; or by both channels, as in "ex-by", where it is between two."""
    sensors = (block for block in blocks if block.name in ("HMEAS", "EMEAS"))
    names = {
        b.number("ID"): numbered_channel(b.options.get("CHTYPE") or "unnamed") for b in sensors
    }
    found = {}
    for block in (block for block in blocks if block.name in ("COH", "EPREDCOH", "HPREDCOH")):
        keys = ("MEAS1", "MEAS2") if block.name == "COH" else ("MEAS1",)
        pair = [names.get(block.number(key) or np.nan, "") for key in keys]
        with suppress(MtsiftError):  # Z does not depend on them.
            if all(pair) and len(values := block.values(empty)) == count:
                found["-".join(pair)] = values**2
    return found


class _Table:
    """The blocks that have a value for each frequency."""

    def __init__(self, blocks: Mapping[str, Block], empty: float) -> None:
        self._blocks = blocks
        self._empty = empty
        self._count = len(blocks["FREQ"].values(empty))

    def _block(self, name: str) -> Block | None:
        plain = name.replace("VAR.EXP", ".VAR").removesuffix(".EXP")
        spellings = (name, plain, f"{plain}.EXP", name.removesuffix(".EXP"))
        return next((self._blocks[key] for key in spellings if key in self._blocks), None)

    def column(self, name: str) -> Array:
        if not (block := self._block(name)):
            return np.full(self._count, np.nan)
        values = block.values(self._empty)
        if len(values) != self._count:
            raise MtsiftError(f">{name} has {len(values)} values for {self._count} frequencies")
        return values

    def _variance(self, real: str, imaginary: str, whole: str) -> Array:
        if self._block(whole):
            return self.column(whole)
        if self._block(f"{real}.VAR"):
            return self.column(f"{real}.VAR") + self.column(f"{imaginary}.VAR")
        return self.column(f"{real.removesuffix('.EXP')[:-1]}.ERR") ** 2

    def elements(self, remarks: Remarks) -> tuple[Array, Array, list[Array | None]]:
        """With their covariance, and the angles of Z and of the tipper: None along the sensors."""
        values = np.transpose([self.column(r) + 1j * self.column(i) for r, i, _ in ELEMENT_BLOCKS])
        variances = np.transpose([self._variance(*names) for names in ELEMENT_BLOCKS])
        angles = self._angles(("ZXYR", "ZYXR", "ZXXR"), ("ZROT",))
        if np.isnan(values[:, :4]).all() and (self._block("RHOXY") or self._block("RHOYX")):
            rho, phase, error, variance = (
                np.transpose([self.column(form.format(axes)) for axes in ("XX", "XY", "YX", "YY")])
                for form in ("RHO{}", "PHS{}", "PHS{}.ERR", "PHS{}.VAR")
            )
            error = np.where(np.isfinite(error), error, np.sqrt(np.abs(variance)))
            periods = 1 / np.where(self.column("FREQ") > 0, self.column("FREQ"), np.nan)
            values[:, :4], variances[:, :4] = from_resistivity(periods, rho, phase, error, remarks)
            angles = self._angles(("RHOXY", "RHOYX"), ("RHOROT", "ZROT"))
        tipper_angles = self._angles(("TXR.EXP", "TYR.EXP"), ("TROT", "ZROT", "RHOROT"))
        return values, diagonal(variances), [angles, tipper_angles]

    def _angles(self, names: Sequence[str], usual: Sequence[str]) -> Array | None:
        """By the option ROT, which is an angle, NORTH, NONE, or the name of a block of angles."""
        block = next(filter(None, map(self._block, names)), Block("", ""))
        if (angle := block.number("ROT")) is not None:
            return np.full(self._count, angle)
        stated = "".join(block.options.get("ROT", "").upper().split()[:1])
        if stated == "NORTH":
            return np.zeros(self._count)
        if stated == "NONE":
            return None
        if stated and not stated.removesuffix(".EXP").endswith("ROT"):
            raise MtsiftError(f">{block.name} has ROT={stated}, which names no angle: correct it")
        source = next((name for name in (stated, *usual) if name and self._block(name)), None)
        return None if source is None else self.column(source)


def _in_one_frame(
    values: Array,
    covariance: Array,
    angles: Sequence[Array | None],
    blocks: Sequence[Block],
    remarks: Remarks,
) -> tuple[Array, Array, float]:
    """Every period, and the tipper, in the axes of the first value."""
    sensors = _sensors(blocks)
    values, covariance = values.copy(), covariance.copy()
    frames = {}
    for part, own in zip(_PARTS, angles, strict=True):
        filled = np.isfinite(values[:, part]).any(axis=1)
        if not filled.any():
            continue
        if own is None:
            squared, spread, angle = sensors.squared(values, covariance, remarks)
            own = np.full(len(values), angle)
            values[:, part] = squared[:, part]
            covariance[:, part, part] = spread[:, part, part]
        elif not own.any() and abs(sensors.azimuths.get("bx", 0)) > 1:
            remarks.assumed(
                "its angle of 0 counts from north, as the standard says, and not from HX, which lay"
                f" at {sensors.azimuths['bx']:g} degrees"
            )
        if np.isnan(own[filled]).any():
            remarks.warn("some of its rotation angles are empty, and are taken as 0")
        frames[part.start] = np.nan_to_num(np.where(filled, own, own[filled][0]))
    rotation = float(next(iter(frames.values()), [0])[0])
    matrices = np.tile(np.eye(6), (len(values), 1, 1))
    for part in _PARTS:
        for i, angle in enumerate(frames.get(part.start, ())):
            matrices[i, part, part] = element_rotation(rotation_matrix(rotation - angle))[
                part, part
            ]
    turned, covariance = mapped(matrices, values, covariance)
    if lost := int((np.isfinite(values).any(axis=1) & np.isnan(turned).all(axis=1)).sum()):
        remarks.warn(
            f"{lost} periods are left out: their axes differ from the first one's, and they lack"
            " the elements that a rotation needs"
        )
    return turned, covariance, rotation


def _sensors(blocks: Sequence[Block]) -> SensorAxes:
    local: dict[str, Block] = {}
    for block in blocks:
        if block.name in ("HMEAS", "EMEAS"):  # a remote's come later
            local.setdefault(numbered_channel(block.options.get("CHTYPE") or "unnamed"), block)
    azimuths = {
        name: angle
        for name, block in local.items()
        if name in FIELDS[:4] and (angle := block.number("AZM")) is not None
    }
    if {"ex", "ey"} <= set(azimuths) and are_parallel(azimuths["ex"], azimuths["ey"]):
        del azimuths["ex"], azimuths["ey"]
    for name in {"ex", "ey"} & set(local) - set(azimuths):
        x, y, x2, y2 = (local[name].number(key) or 0 for key in ("X", "Y", "X2", "Y2"))
        if (x, y) != (x2, y2) and "X2" in local[name].options:
            azimuths[name] = math.degrees(math.atan2(y2 - y, x2 - x))
    tilts = {name: block.number("DIP") or 0 for name, block in local.items() if name in FIELDS}
    return SensorAxes(azimuths, tilts)


def _impedance_unit(head: Block, info: Block) -> str:
    """The standard has only (mV/km)/nT, and keeps UNITS for lengths. mt_metadata puts Z's there."""
    stated = (head.options.get("UNITS", ""), info.options.get("TRANSFER_FUNCTION.UNITS", ""))
    return next((unit for unit in stated if unit.lower() not in ("", "none", *_LENGTHS)), "")


def _declination(notes: Mapping[str, str], remarks: Remarks) -> float:
    """What the file's north lies east of true north."""
    frames = (value for key, value in notes.items() if key.endswith("COORDINATE_SYSTEM"))
    if not any("magnetic" in frame.lower() for frame in frames):
        return 0.0
    stated = (
        degrees_of(value)
        for key, value in notes.items()
        if key.endswith(("DECLINATION", "DECLINATION.VALUE"))
    )
    if declination := next((angle for angle in stated if angle and abs(angle) <= 180), None):
        remarks.used(f"added the declination of {declination:g} degrees to its geomagnetic axes")
        return declination
    remarks.warn(
        "its axes are geomagnetic, and it gives no declination, so its rotation counts from"
        " magnetic north: add DECLINATION= to its >HEAD"
    )
    return 0.0


def _position(head: Block, info: Block, layout: Block, remarks: Remarks) -> Position | None:
    notes = layout.options | info.options | head.options

    def stated(*keys: str) -> str:
        return next((notes[key] for key in keys if notes.get(key)), "")

    latitude = stated("LAT", "REFLAT", "LATITUDE")
    longitude = stated("LONG", "LON", "REFLONG", "REFLON", "LONGITUDE")
    units = [block.options.get("UNITS", "") for block in (head, layout)]
    unit = units[0] if stated("ELEV") else units[1] or units[0]
    place = [degrees_of(latitude), degrees_of(longitude)]
    position = position_or_none(
        place[0], place[1], metres_of(stated("ELEV", "REFELEV", "ELEVATION"), unit)
    )
    if position is None and latitude and longitude and place != [0, 0]:
        remarks.warn(f"its position {latitude!r}, {longitude!r} cannot be read, and is left out")
    return position
