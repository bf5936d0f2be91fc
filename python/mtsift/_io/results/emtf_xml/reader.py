"""A result from EMTF XML of any version."""

from __future__ import annotations

import re
import xml.etree.ElementTree as ET
from collections.abc import Iterator, Mapping, Sequence
from urllib.parse import unquote

import numpy as np

from ...._base.channels import FIELDS, HORIZONTAL
from ...._base.errors import MtsiftError
from ...._base.time import as_time
from ...._base.types import Array
from ...._results.transfer_function import TransferFunction
from ...position import degrees_of, metres_of, position_or_none
from ...remarks import Remarks
from ...sensors import numbered_channel
from ..elements import from_elements, in_field_units, unfactored, without_fills
from ..history import LABELS, history_arguments
from ..sensor_axes import SensorAxes

_OUTPUTS = ("ex", "ey", "bz")


def loads(text: str, remarks: Remarks) -> TransferFunction:
    root = _parsed(text)
    blocks = [block for block in root.iter("period") if len(block)]
    if not blocks:
        raise MtsiftError("it has no Data/Period, so it is no EMTF XML")
    sensors = _sensors(root)
    values, covariance = _elements(blocks, sensors)
    values, covariance = in_field_units(values, covariance, _impedance_unit(root), remarks)
    if "-" in root.findtext(".//signconvention", ""):
        remarks.used("conjugated it, from the convention exp(-i omega t)")
        values, covariance = values.conj(), covariance.conj()

    # Before version 4 there is no Orientation, and the values lie along the sensors.
    orientation = root.find("site/orientation")
    frame = "sitelayout" if orientation is None else (orientation.text or "").strip().lower()
    angle = None if orientation is None else orientation.get("angle_to_geographic_north")
    if frame == "orthogonal" or (not frame and angle):
        rotation = float(angle or 0)
    elif frame in ("sitelayout", ""):
        azimuths, tilts = (
            {role: float(own.attrib[key]) for role, own in sensors.items() if own.get(key)}
            for key in ("orientation", "tilt")
        )
        axes = SensorAxes(azimuths, tilts)
        values, covariance, rotation = axes.squared(values, covariance, remarks)
    else:
        raise MtsiftError(f"its Orientation is {frame!r}, and must be orthogonal or sitelayout")

    periods = np.array([_period(block) for block in blocks])
    history = {
        label: list(map(unquote, re.findall(rf"(?m)^{label}: (.*)$", root.findtext("notes", ""))))
        for label in LABELS
    }
    height = root.find("site/location/elevation")
    return from_elements(
        periods,
        values,
        covariance,
        name=root.findtext("site/name") or root.findtext("site/id", ""),
        rotation=rotation,
        start=_time(root.findtext("site/start", "")),
        end=_time(root.findtext("site/end", "")),
        **history_arguments(history, periods),
        position=position_or_none(
            degrees_of(root.findtext("site/location/latitude")),
            degrees_of(root.findtext("site/location/longitude")),
            None if height is None else metres_of(height.text, height.get("units", "")),
        ),
    )


def _time(text: str) -> np.datetime64 | None:
    try:
        return as_time(text.strip(), "a time") if text.strip() else None
    except MtsiftError:
        return None


def _parsed(text: str) -> ET.Element:
    """With all tags in lower case. The archive's files have bare ampersands in their texts."""
    if "<!ENTITY" in text:
        raise MtsiftError("it defines XML entities, which an EMTF file has no use for")
    root = ET.fromstring("".join(_mended(text)).lstrip())
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2].lower()
    return root


def _mended(text: str) -> Iterator[str]:
    """In pieces, without its comments, which may hold anything."""
    opening = re.compile(r"<!--|<!\[CDATA\[")
    place = 0
    while place < len(text):
        found = opening.search(text, place)
        plain = text[place : found.start() if found else None]
        plain = re.sub(r"&(?!(?:amp|lt|gt|quot|apos|#\d+|#x[\da-fA-F]+);)", "&amp;", plain)
        yield re.sub(r"<(?![A-Za-z_/?!])", "&lt;", re.sub("[\0-\x08\x0b-\x1f]", " ", plain))
        if not found:
            return
        end = text.find("-->" if found[0] == "<!--" else "]]>", found.end())
        place = len(text) if end < 0 else end + 3
        if found[0] != "<!--":
            yield text[found.start() : place]


def _sensors(root: ET.Element) -> dict[str, ET.Element]:
    """By mtsift's names. Those with other names count by their order."""
    layout = root.find("sitelayout")
    layout = root if layout is None else layout
    sensors: dict[str, ET.Element] = {}
    for path, roles in (
        (".//inputchannels/magnetic", HORIZONTAL),
        (".//outputchannels/electric", _OUTPUTS[:2]),
        (".//outputchannels/magnetic", _OUTPUTS[2:]),
        (".//channel", ()),
    ):
        for place, element in enumerate(layout.findall(path)):
            name = numbered_channel(element.get("name") or "unnamed")
            if name not in FIELDS and place < len(roles):
                name = roles[place]
            if name in FIELDS:
                sensors.setdefault(name, element)
    return sensors


def _elements(
    blocks: Sequence[ET.Element], sensors: Mapping[str, ET.Element]
) -> tuple[Array, Array]:
    roles = {element.get("name", "").lower(): role for role, element in sensors.items()}

    def place_of(value: ET.Element, rows: Sequence[str], columns: Sequence[str]) -> tuple[int, int]:
        names = [value.get(key, "").lower() for key in ("output", "input")]
        if named := re.fullmatch(r"(?:z([xy])|t)([xy])", value.get("name", "").lower()):
            names = [names[0] or (f"e{named[1]}" if named[1] else "bz"), names[1] or f"b{named[2]}"]
        output, source = (roles.get(name) or numbered_channel(name or "unnamed") for name in names)
        if output not in rows or source not in columns:
            raise MtsiftError(
                f"it has a value from {names[1]!r} to {names[0]!r}, which are not among the"
                " channels of its SiteLayout"
            )
        return rows.index(output), columns.index(source)

    def matrices(kind: str, rows: Sequence[str], columns: Sequence[str]) -> Array:
        tags = (f"z{kind}", f"t{kind}", "tf" + kind.lstrip("."))
        found = np.full((len(blocks), len(rows), len(columns)), np.nan, complex)
        for matrix, block in zip(found, blocks, strict=True):
            for value in (value for child in block if child.tag in tags for value in child):
                matrix[place_of(value, rows, columns)] = _number(value.text or "")
        return np.where(np.abs(found) < 1e30, found, np.nan)

    covariance = np.nan_to_num(
        unfactored(
            matrices(".residcov", _OUTPUTS, _OUTPUTS),
            matrices(".invsigcov", HORIZONTAL, HORIZONTAL),
        )
    )
    variances = matrices(".var", _OUTPUTS, HORIZONTAL).reshape(-1, 6)
    diagonal = (slice(None), range(6), range(6))
    # The two matrices give the correlations, and the variances their sizes.
    held = covariance[diagonal].real
    variances = np.where(np.isfinite(variances), variances.real, held)
    scales = np.sqrt(np.abs(variances) / np.where(held > 0, held, np.inf))
    covariance *= scales[:, :, None] * scales[:, None]
    covariance[diagonal] = variances
    return without_fills(matrices("", _OUTPUTS, HORIZONTAL).reshape(-1, 6), covariance)


def _number(text: str) -> complex:
    if "*" in text or not text.strip():
        return np.nan
    return complex(*map(float, text.lower().replace("d", "e").replace(",", " ").split()))


def _period(block: ET.Element) -> float:
    value = float(block.get("value", ""))
    unit = block.get("units", "secs").strip().lower()
    if unit in ("hz", "hertz"):
        return 1 / value
    if unit not in ("s", "sec", "secs", "second", "seconds"):
        raise MtsiftError(f"its periods are in {unit!r}, and must be in secs or Hz")
    return value


def _impedance_unit(root: ET.Element) -> str:
    stated = {block.get("units", "") for block in root.findall(".//period/z")} - {""}
    if len(stated) > 1:
        raise MtsiftError(f"its Z is in several units: {', '.join(sorted(stated))}")
    declared = (kind.get("units", "") for kind in root.iter("datatype") if kind.get("name") == "Z")
    return stated.pop() if stated else next(declared, "")
