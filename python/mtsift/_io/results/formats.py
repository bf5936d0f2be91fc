"""Picks a result's format by the name's ending. Its module is imported when it is needed."""

from __future__ import annotations

import importlib
from pathlib import Path
from types import ModuleType

from ..._base.errors import MtsiftError
from ..._base.types import PathLike
from ..._results.transfer_function import TransferFunction, amended
from ..files import atomic, read_text, reading

RESULT_MODULES = {
    ".edi": "edi", ".zss": "zfile", ".zrr": "zfile", ".zmm": "zfile", ".xml": "emtf_xml",
    ".csv": "csv_table", ".json": "native_json", ".j": "birrp",
}  # fmt: skip


def _result_module(path: PathLike, function: str, verb: str) -> ModuleType:
    def module(suffix: str) -> ModuleType:
        return importlib.import_module(f"{__package__}.{RESULT_MODULES[suffix]}")

    suffix = Path(path).suffix.lower()
    if suffix not in RESULT_MODULES or not hasattr(module(suffix), function):
        endings = ", ".join(
            ending for ending in RESULT_MODULES if hasattr(module(ending), function)
        )
        raise MtsiftError(f"cannot {verb} a result as {path}: the name must end in {endings}")
    return module(suffix)


def check_result_path(path: PathLike) -> None:
    _result_module(path, "dumps", "write")


def write_result(result: TransferFunction, path: PathLike) -> None:
    text = _result_module(path, "dumps", "write").dumps(result)
    with atomic(path) as temporary:
        temporary.write_text(text, "utf-8")


def read_result(path: PathLike) -> TransferFunction:
    """A transfer function from an EDI, an EMTF Z-file or XML, a BIRRP j file or mtsift's JSON."""
    module = _result_module(path, "loads", "read")
    with reading(path):
        result: TransferFunction = module.loads(read_text(path))
    return (
        result
        if result.name or module.__name__.endswith("json")
        else amended(result, name=Path(path).stem)
    )
