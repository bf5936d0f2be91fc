"""The attributes of an HDF5 object, each read when it is asked for.

A night of bursts has tens of thousands, and h5py's general way takes longer than their samples do.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import h5py
import numpy as np

_TEXT = h5py.string_dtype()
_TEXT_TYPE = h5py.h5t.py_create(_TEXT)


class Attributes(Mapping[str, Any]):
    """It gives what h5py's own mapping does."""

    def __init__(self, item: h5py.HLObject) -> None:
        self._item = item
        self._id = item.id

    def __getitem__(self, name: str) -> Any:
        if not h5py.h5a.exists(self._id, name.encode()):
            raise KeyError(name)
        attribute = h5py.h5a.open(self._id, name.encode())
        if attribute.get_space().get_simple_extent_type() == h5py.h5s.SCALAR:
            stored = attribute.get_type()
            if isinstance(stored, h5py.h5t.TypeFloatID) and stored.get_size() == 8:
                number = np.empty(())
                attribute.read(number, h5py.h5t.NATIVE_DOUBLE)
                return number[()]
            if isinstance(stored, h5py.h5t.TypeStringID) and stored.is_variable_str():
                text = np.empty((), _TEXT)
                attribute.read(text, _TEXT_TYPE)
                return text.item().decode("utf-8", "surrogateescape")
        return self._item.attrs[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._item.attrs)

    def __len__(self) -> int:
        return len(self._item.attrs)
