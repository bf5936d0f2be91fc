"""Picks a result's format by the name's ending. Its module is imported when it is needed."""

from __future__ import annotations

import importlib
from pathlib import Path
from types import ModuleType

from ..._base.errors import MtsiftError, warn_of
from ..._base.types import PathLike
from ..._results.transfer_function import TransferFunction, amended
from ..files import as_path, atomic, read_text, reading
from ..remarks import Remarks

RESULT_MODULES = {
    ".edi": "edi", ".zss": "zfile", ".zrr": "zfile", ".zmm": "zfile", ".xml": "emtf_xml",
    ".csv": "csv_table", ".json": "native_json", ".j": "birrp",
}  # fmt: skip


def _result_module(path: PathLike, function: str, verb: str) -> ModuleType:
    def module(suffix: str) -> ModuleType:
        return importlib.import_module(f"{__package__}.{RESULT_MODULES[suffix]}")

    suffix = as_path(path).suffix.lower()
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
    """Reads a transfer function that mtsift or another code wrote.

    Parameters
    ----------
    path
        An EDI, an EMTF Z-file or XML, a BIRRP j file, or mtsift's JSON.

    Returns
    -------
    TransferFunction
        In mtsift's units and sign convention, and in axes at right angles, whose azimuth is its
        `rotation`. What the file leaves unknown is NaN. Its `steps` say what was converted or
        assumed.

    Raises
    ------
    MtsiftError
        If the file cannot be read. The message names the file and the fault.

    Examples
    --------
    >>> import mtsift
    >>> periods = [10, 1000]
    >>> tf = mtsift.TransferFunction(periods, mtsift.simulate.Earth([100], []).impedance(periods))
    >>> tf.write("site.xml")
    >>> mtsift.read_result("site.xml").rho[:, 0, 1].round()
    array([100., 100.])
    """
    module = _result_module(path, "loads", "read")
    remarks = Remarks()
    with reading(path):
        result: TransferFunction = module.loads(read_text(path), remarks)
    warnings = [f"{path}: {message}" for message in dict.fromkeys(remarks.warnings)]
    warn_of(warnings)
    return amended(
        result,
        name=result.name if module.__name__.endswith("json") else result.name or Path(path).stem,
        steps=(*result.steps, *dict.fromkeys(remarks.steps)),
        warnings=(*result.warnings, *warnings),
    )
