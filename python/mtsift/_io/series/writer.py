"""`Recording.write`: picks the format by the name's ending."""

from __future__ import annotations

from pathlib import Path

from ..._base.errors import MtsiftError
from ..._base.progress import stage
from ..._base.types import PathLike
from ..._series.recording import Recording
from ..files import as_path, atomic
from . import mth5_writer, text_writer
from .text_writer import SEPARATORS

_MTH5 = (".h5", ".hdf5", ".mth5")


def check_series_path(path: PathLike) -> None:
    name = as_path(path).name.lower()
    if not name.endswith(_MTH5) and Path(name.removesuffix(".gz")).suffix not in SEPARATORS:
        raise MtsiftError(
            f"cannot write a recording as {path}: the name must end in .h5, or in"
            f" {', '.join(SEPARATORS)} with or without .gz"
        )


def write_recording(recording: Recording, path: PathLike) -> None:
    check_series_path(path)
    name = Path(path).name.lower()
    with stage("writing", 0.9), atomic(path) as temporary:
        if name.endswith(_MTH5):
            from .hdf5_samples import keep_samples_in_use

            mth5_writer.write(recording, temporary, name)
            keep_samples_in_use(Path(path))
        else:
            text_writer.write(recording, temporary, name)
