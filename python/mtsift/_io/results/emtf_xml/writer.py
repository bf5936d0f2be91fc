"""A result as EMTF XML, with the elements that the archive's converter looks for."""

from __future__ import annotations

import datetime
import re
import xml.etree.ElementTree as ET
from collections.abc import Sequence

import numpy as np

from ...._base.channels import channel_name, default_azimuth
from ...._base.time import iso
from ...._base.types import Array
from ...._base.version import __version__
from ...._results.transfer_function import TransferFunction, element_values
from ...._series.position import Position
from ..elements import escaped, factored, known_variances, plain_id
from ..history import labelled_history

_INPUTS = ("Hx", "Hy")
_OUTPUTS = ("Ex", "Ey", "Hz")
_KINDS = {"Z": ("impedance", "E", "[mV/km]/[nT]"), "T": ("tipper", "H", "[]")}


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
                "value",
                f"{value.real:.9e} {value.imag:.9e}" if is_complex else f"{value.real:.9e}",
                **label,
                output=rows[i],
                input=columns[k],
            )


def _add_site(root: ET.Element, result: TransferFunction) -> None:
    site = _add(root, "Site")
    place = result.position or Position(0, 0)
    for tag, text in (
        ("Project", plain_id(result.header.get("project", "mtsift"))),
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


def _add_legend(root: ET.Element, kinds: Sequence[str]) -> None:
    """The converter reads only the kinds of data that are declared here."""

    def declare(parent: ET.Element, tag: str, label: str, purpose: str, **attributes: str) -> None:
        element = _add(parent, tag, **attributes)
        _add(element, "Description", label.replace("_", " ").capitalize())
        _add(element, "ExternalUrl")
        _add(element, "Intention", purpose)
        _add(element, "Tag", label)

    estimates = _add(root, "StatisticalEstimates")
    for name, kind, label, purpose in (
        ("VAR", "real", "variance", "error estimate"),
        ("INVSIGCOV", "complex", "inverse_signal_covariance", "signal power estimate"),
        ("RESIDCOV", "complex", "residual_covariance", "error estimate"),
    ):
        declare(estimates, "Estimate", label, purpose, name=name, type=kind)
    types = _add(root, "DataTypes")
    for kind in kinds:
        label, output, units = _KINDS[kind]
        attributes = {"name": kind, "type": "complex", "output": output, "input": "H"}
        declare(types, "DataType", label, "primary data type", **attributes, units=units)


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
    _add(root, "Tags", ",".join(_KINDS[tag][0] for tag, _ in parts))
    for tag in ("ExternalUrl", "PrimaryData", "Attachment"):
        _add(root, tag)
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
    _add_legend(root, [tag for tag, _ in parts])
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
                **dict.fromkeys(("x2", "y2", "z2") if name[0] == "E" else (), "0"),
            )

    data = _add(root, "Data", count=str(len(result)))
    values = element_values(result).reshape(-1, 3, 2)
    variances = known_variances(result).reshape(-1, 3, 2)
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
                units=_KINDS[tag][2],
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
