"""EMTF XML (Kelbert 2020)."""

from __future__ import annotations

import datetime
import re
import xml.etree.ElementTree as ET
from collections.abc import Sequence
from urllib.parse import unquote

import numpy as np

from ..._base.channels import channel_name, default_azimuth
from ..._base.errors import MtsiftError
from ..._base.time import iso
from ..._base.types import Array
from ..._base.version import __version__
from ..._results.transfer_function import TransferFunction, element_values, element_variances
from ..._series.position import Position
from ..position import position_or_none
from .elements import escaped, factored, from_elements, plain_id, unfactored
from .history import LABELS, history_arguments, labelled_history

_INPUTS = ("Hx", "Hy")
_OUTPUTS = ("Ex", "Ey", "Hz")


def _add(parent: ET.Element, tag: str, text: object = None, /, **attributes: str) -> ET.Element:
    element = ET.SubElement(parent, tag, attributes)
    if text is not None:
        element.text = re.sub("[\0-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]", "?", str(text))
    return element


def _add_matrix(
    parent: ET.Element,
    tag: str,
    values: Array,
    rows: Sequence[str],
    columns: Sequence[str],
    **attributes: str,
) -> None:
    is_complex = np.iscomplexobj(values)
    block = _add(
        parent,
        tag,
        type="complex" if is_complex else "real",
        size=f"{len(rows)} {len(columns)}",
        **attributes,
    )
    for (i, k), value in np.ndenumerate(values):
        if np.isfinite(value):
            label = (
                {}
                if "COV" in tag
                else {
                    "name": f"Z{rows[i][1]}{columns[k][1]}"
                    if tag[0] == "Z"
                    else f"T{columns[k][1]}"
                }
            )
            _add(
                block,
                "Value",
                f"{value.real:.9e} {value.imag:.9e}" if is_complex else f"{value.real:.9e}",
                **label,
                output=rows[i],
                input=columns[k],
            )


def _add_site(root: ET.Element, result: TransferFunction) -> None:
    site = _add(root, "Site")
    place = result.position or Position(0, 0)
    for tag, text in (
        ("Project", "mtsift"),
        ("Survey", "survey"),
        ("Id", plain_id(result.name)),
        ("Name", result.name),
    ):
        _add(site, tag, text)
    location = _add(site, "Location", datum="WGS84")
    _add(location, "Latitude", f"{place.latitude:.8f}")
    _add(location, "Longitude", f"{place.longitude:.8f}")
    _add(location, "Elevation", f"{place.elevation:.3f}", units="meters")
    _add(location, "Declination", "0.000", epoch="1995.0")
    _add(site, "Orientation", "orthogonal", angle_to_geographic_north=f"{result.rotation:.6f}")
    for tag, time in (("Start", result.start), ("End", result.end)):
        if time is not None:
            _add(site, tag, iso(time).rstrip("Z"))


def dumps(result: TransferFunction) -> str:
    parts = [
        part
        for part, values in ((("Z", slice(0, 2)), result.z), (("T", slice(2, 3)), result.tipper))
        if values is not None
    ]
    root = ET.Element("EM_TF")
    _add(root, "Description", "Magnetotelluric Transfer Functions")
    _add(root, "ProductId", plain_id(result.name))
    _add(root, "SubType", "MT_TF")
    history = [
        f"{label}: {escaped(text, ' ,()/:;=')}"
        for label, texts in labelled_history(result).items()
        for text in texts
    ]
    _add(root, "Notes", "\n".join(history))
    _add(root, "Tags", ",".join({"Z": "impedance", "T": "tipper"}[tag] for tag, _ in parts))
    _add(root, "Attachment")
    provenance = _add(root, "Provenance")
    _add(
        provenance,
        "CreateTime",
        f"{datetime.datetime.now(datetime.timezone.utc):%Y-%m-%dT%H:%M:%S}",
    )
    _add(provenance, "CreatingApplication", f"mtsift {__version__}")
    _add(_add(_add(root, "Copyright"), "Citation"), "Title", plain_id(result.name))
    _add_site(root, result)
    processing = _add(root, "ProcessingInfo")
    _add(processing, "SignConvention", "exp(+ i\\omega t)")
    _add(_add(processing, "ProcessingSoftware"), "Name", "mtsift")
    layout = _add(root, "SiteLayout")
    for tag, names in (
        ("InputChannels", _INPUTS),
        ("OutputChannels", [name for _, rows in parts for name in _OUTPUTS[rows]]),
    ):
        group = _add(layout, tag, ref="site", units="m")
        for name in names:
            azimuth = (result.rotation + default_azimuth(channel_name(name))) % 360
            _add(
                group,
                "Electric" if name[0] == "E" else "Magnetic",
                name=name,
                orientation=f"{azimuth:.6f}",
                x="0",
                y="0",
                z="0",
            )

    data = _add(root, "Data", count=str(len(result)))
    values = element_values(result).reshape(-1, 3, 2)
    variances = element_variances(result).reshape(-1, 3, 2)
    (outputs, inputs) = factored(result)
    for i, period in enumerate(result.periods):
        block = _add(data, "Period", value=f"{period:.9e}", units="secs")
        for tag, rows in parts:
            _add_matrix(
                block,
                tag,
                values[i, rows],
                _OUTPUTS[rows],
                _INPUTS,
                units="[mV/km]/[nT]" if tag == "Z" else "[]",
            )
            _add_matrix(block, f"{tag}.VAR", variances[i, rows], _OUTPUTS[rows], _INPUTS)
            _add_matrix(block, f"{tag}.INVSIGCOV", inputs[i], _INPUTS, _INPUTS)
            _add_matrix(
                block, f"{tag}.RESIDCOV", outputs[i, rows, rows], _OUTPUTS[rows], _OUTPUTS[rows]
            )
    _add(root, "PeriodRange", min=f"{result.periods[0]:.9g}", max=f"{result.periods[-1]:.9g}")
    ET.indent(root)
    return (
        '<?xml version="1.0"'
        f' encoding="UTF-8"?>\n{_without_ampersands(ET.tostring(root, "unicode"))}\n'
    )


def _without_ampersands(text: str) -> str:
    """mt_metadata replaces every & before it parses, which CDATA survives better than entities."""

    def as_cdata(element: re.Match[str]) -> str:
        name = (ET.fromstring(element[0]).text or "").replace("]]>", "]]]]><![CDATA[>")
        return f"<Name><![CDATA[{name}]]></Name>"

    return re.sub(r"<Name>[^<]*&[^<]*</Name>", as_cdata, text)


def loads(text: str) -> TransferFunction:
    if "<!ENTITY" in text:
        raise MtsiftError("it defines XML entities, which an EMTF file has no use for")
    root = ET.fromstring(text.lstrip())
    blocks = root.findall("Data/Period")
    if not blocks:
        raise MtsiftError("it has no Data/Period, so it is no EMTF XML")

    def matrices(kind: str, rows: Sequence[str], columns: Sequence[str]) -> Array:
        found = np.full((len(blocks), len(rows), len(columns)), np.nan, complex)
        for matrix, block in zip(found, blocks, strict=True):
            for value in (
                value
                for child in block
                if child.tag.upper() in (f"Z{kind}", f"T{kind}")
                for value in child
            ):
                place = (
                    rows.index(value.get("output", "").capitalize()),
                    columns.index(value.get("input", "").capitalize()),
                )
                matrix[place] = complex(*map(float, (value.text or "").split()))
        return np.where(np.abs(found) < 1e30, found, np.nan)

    covariance = np.nan_to_num(
        unfactored(
            matrices(".RESIDCOV", _OUTPUTS, _OUTPUTS), matrices(".INVSIGCOV", _INPUTS, _INPUTS)
        )
    )
    variances = matrices(".VAR", _OUTPUTS, _INPUTS).reshape(-1, 6)
    diagonal = (slice(None), range(6), range(6))
    # The two matrices give the correlations, and the variances their sizes.
    held = covariance[diagonal].real
    variances = np.where(np.isfinite(variances), variances.real, held)
    scales = np.sqrt(np.abs(variances) / np.where(held > 0, held, np.inf))
    covariance *= scales[:, :, None] * scales[:, None]
    covariance[diagonal] = variances
    values = matrices("", _OUTPUTS, _INPUTS).reshape(-1, 6)
    if "-" in root.findtext("ProcessingInfo/SignConvention", ""):
        values, covariance = values.conj(), covariance.conj()
    orientation = root.find("Site/Orientation")
    first = root.find("SiteLayout/InputChannels/Magnetic")
    if orientation is not None and orientation.text != "sitelayout":
        rotation = float(orientation.get("angle_to_geographic_north", 0))
    else:
        rotation = float(first.get("orientation", 0)) if first is not None else 0.0
    periods = np.array([float(block.get("value", "")) for block in blocks])
    history = {
        label: list(map(unquote, re.findall(rf"(?m)^{label}: (.*)$", root.findtext("Notes", ""))))
        for label in LABELS
    }
    return from_elements(
        periods,
        values,
        covariance=covariance,
        name=root.findtext("Site/Name") or root.findtext("Site/Id", ""),
        rotation=rotation,
        **history_arguments(history, periods),
        position=position_or_none(
            *(
                root.findtext(f"Site/Location/{part}")
                for part in ("Latitude", "Longitude", "Elevation")
            )
        ),
    )
