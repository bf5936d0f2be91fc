"""mtsift's own format, which keeps everything. docs/formats.md describes it."""

from __future__ import annotations

import json
from dataclasses import asdict
from typing import Any

import numpy as np

from ..._base.errors import MtsiftError
from ..._base.time import iso
from ..._base.types import Array
from ..._base.version import __version__
from ..._results.findings import Finding
from ..._results.separated import SeparatedTransferFunction
from ..._results.transfer_function import TransferFunction, stored_recipe
from ..._results.usage import Usage
from ..._series.position import Position
from ..remarks import Remarks

FORMAT = "mtsift transfer function"
VERSION = 3

_ARRAYS = ("converged", "sources", "eigenvalues")
_SEPARATION_ARRAYS = (
    "separation", "separation_unsmoothed", "separation_covariance", "textbook_covariance",
    "partial_coherence", "noise_axes", "noise_power", "noise_resolved",
)  # fmt: skip


def _packed(array: Array | None) -> Any:
    if array is None:
        return None
    if array.dtype.kind == "c":
        return {"real": _packed(array.real), "imag": _packed(array.imag)}
    cells = array.astype(object)
    cells[~np.isfinite(array)] = None
    return cells.tolist()


def _unpacked(value: Any) -> Any:
    if isinstance(value, dict):
        array = np.array(value["real"], float).astype(complex)
        array.imag = np.array(value["imag"], float)
        return array
    if value is None:
        return None
    array = np.array(value)
    return array if array.dtype.kind in "bi" else array.astype(float)


def _document(result: TransferFunction) -> dict[str, Any]:
    document = {
        "name": result.name,
        "position": result.position and vars(result.position),
        "rotation": result.rotation,
        **{
            key: None if time is None else iso(time)
            for key, time in (("start", result.start), ("end", result.end))
        },
        "sample_rate": result.sample_rate,
        "steps": result.steps,
        "warnings": result.warnings,
        "findings": [asdict(finding) for finding in result.findings if finding.code != "note"],
        "recipe": stored_recipe(result),
        "reliable": _packed(result.reliable),
        "notes": result.notes,
        "notes_for": result.notes_for,
        "header": dict(result.header),
        "settings": dict(result.settings),
        **{
            key: _packed(getattr(result, key))
            for key in ("periods", "z", "tipper", "covariance", *_ARRAYS)
        },
        **{
            key: {name: _packed(row) for name, row in getattr(result, key).items()}
            for key in ("coherence", "counts")
        },
        "usage": (
            result.usage and {key: _packed(value) for key, value in vars(result.usage).items()}
        ),
    }
    if isinstance(result, SeparatedTransferFunction):
        arrays = {key: _packed(getattr(result, key)) for key in _SEPARATION_ARRAYS}
        document["separation"] = {
            "mode": result.mode,
            "remote": result.remote,
            "noise": _document(result.noise),
            **arrays,
        }
    return document


def dumps(result: TransferFunction) -> str:
    document = {
        "format": FORMAT,
        "format_version": VERSION,
        "written_by": f"mtsift {__version__}",
    } | _document(result)
    entries = (
        f"{json.dumps(key)}: {json.dumps(value, allow_nan=False, default=np.generic.item)}"
        for key, value in document.items()
    )
    return "{\n" + ",\n".join(entries) + "\n}\n"


def _result(document: dict[str, Any]) -> TransferFunction:
    arguments = {
        key: document[key]
        for key in ("name", "rotation", "start", "end", "steps", "warnings", "settings")
    }
    for key in ("periods", "z", "tipper", "covariance", *_ARRAYS):
        arguments[key] = _unpacked(document[key])
    for key in ("coherence", "counts"):
        arguments[key] = {name: _unpacked(row) for name, row in document[key].items()}
    for key in ("reliable", "notes", "notes_for", "sample_rate", "recipe"):  # older files lack some
        arguments[key] = document.get(key)
    arguments["header"] = document.get("header")
    arguments["findings"] = [Finding(**finding) for finding in document.get("findings", ())]
    if position := document["position"]:
        arguments["position"] = Position(**position)
    if usage := document["usage"]:
        arguments["usage"] = Usage(**{key: _unpacked(value) for key, value in usage.items()})
    if not (separation := document.get("separation")):
        return TransferFunction(**arguments)
    return SeparatedTransferFunction(
        **arguments,
        **{key: _unpacked(separation[key]) for key in _SEPARATION_ARRAYS},
        mode=separation["mode"],
        remote=separation["remote"],
        noise=_result(separation["noise"]),
    )


def loads(text: str, remarks: Remarks) -> TransferFunction:
    document = json.loads(text)
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise MtsiftError("it is JSON, but not a result that mtsift wrote")
    if document["format_version"] not in range(1, VERSION + 1):
        raise MtsiftError(
            f"it has format version {document['format_version']}, and this mtsift reads up to"
            f" {VERSION}: upgrade mtsift"
        )
    return _result(document)
