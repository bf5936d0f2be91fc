"""Keeps the pickles of release 0.1.0 loading. They name modules that have since moved."""

from __future__ import annotations

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

# Each former module, and those that now hold its classes and functions.
_MOVED = {
    "_bands": ["_spectral.bands"],
    "_compare": ["_workflow.compare"],
    "_errors": ["_base.errors"],
    "_io.mth5": ["_io.series.mth5", "_io.series.hdf5_samples"],
    "_io.reader": ["_io.series.reader"],
    "_linear_filter": ["_series.linear_filter"],
    "_process": ["_workflow.process"],
    "_ranking": ["_workflow.ranking"],
    "_recording": ["_series.recording", "_series.position"],
    "_response": ["_series.response"],
    "_run": ["_series.run"],
    "_samples": ["_series.samples"],
    "_selection": ["_spectral.selection"],
    "_separated": ["_results.separated"],
    "_spectra": ["_spectral.spectra"],
    "_transfer_function": ["_results.transfer_function", "_results.usage"],
}


class _FormerModules:
    """An import hook, which Python asks only for modules that it has not found."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        package, _dot, former = name.partition(".")
        if package != __package__ or former not in _MOVED:
            return None
        return ModuleSpec(name, self)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        for present in _MOVED[module.__name__.partition(".")[2]]:
            names = vars(importlib.import_module(f".{present}", __package__))
            vars(module).update({k: v for k, v in names.items() if not k.startswith("__")})


def keep_pickles_loading() -> None:
    sys.meta_path.append(_FormerModules())
