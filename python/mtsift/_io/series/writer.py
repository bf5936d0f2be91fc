"""`Recording.write`: picks the format by the name's ending."""

from __future__ import annotations

from pathlib import Path

from ..._base.types import PathLike
from ..._series.recording import Recording
from ..files import atomic


def write_recording(recording: Recording, path: PathLike) -> None:
    from . import mth5_writer, text_writer

    writer = mth5_writer if Path(path).suffix.lower() in (".h5", ".hdf5", ".mth5") else text_writer
    with atomic(path) as temporary:
        writer.write(recording, temporary, Path(path).name.lower())
