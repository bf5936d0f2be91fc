"""Which channels are outputs, inputs and references. Dead ones are left out, with a warning."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from .. import _core
from .._base.channels import ELECTRIC, HORIZONTAL, rename_hint
from .._base.errors import MtsiftError
from .._results.notes import OUTPUTS
from .._series.recording import Recording
from .._spectral.array import ArraySpectra

_NO_DIPOLE = r"temp|batt|current|press|depth|flag|quality|pitch|roll|tilt|total|^[fgt]$"


@dataclass(frozen=True)
class Roles:
    """Rows of the spectra.

    Attributes:
        outputs: by name, those of ex, ey and bz that are alive.
        references: a pair for each remote field.
        others: further channels of the array.
        warnings: of the channels that were left out.
    """

    inputs: Sequence[int]
    outputs: Mapping[str, int]
    references: Sequence[Sequence[int]] = ()
    others: Sequence[int] = ()
    warnings: tuple[str, ...] = ()

    @property
    def core(self) -> _core.Roles:
        ex, ey, bz = (self.outputs.get(name, -1) for name in OUTPUTS)
        return _core.Roles(ex, ey, bz, self.inputs[0], self.inputs[1], self.references, self.others)

    @property
    def leading(self) -> list[int]:
        """The rows of a response that a band must have one of: those of Z, or else the tipper."""
        return [OUTPUTS.index(name) for name in self.outputs if name in ELECTRIC] or [2]


def local_roles(spectra: ArraySpectra) -> Roles:
    """Those of a single site."""
    inputs = spectra.rows(HORIZONTAL)
    label = spectra.labels[0]
    names = spectra.local.channels
    present = [name for name in OUTPUTS if spectra.row(name) >= 0]
    if not present:
        raise MtsiftError(
            f"{label} has no ex, ey or bz to estimate, only {', '.join(names)}"
            + rename_hint(names, "ex")
        )
    leading = [name for name in present if name in ELECTRIC] or present
    if all(map(spectra.is_dead, leading)):
        raise MtsiftError(
            f"{' and '.join(leading)} of {label}: dead, with no {spectra.window} samples"
            " in a row that vary and are free of gaps. Check the record, or drop ex and ey to"
            " get the tipper alone"
        )
    warnings = [
        f"{name} of {label} is dead (stuck, zero or all gaps), so nothing is estimated for it:"
        " check the record, or take it from a neighbour with Recording.borrow"
        for name in filter(spectra.is_dead, present)
    ]
    if len(set(present) & set(ELECTRIC)) == 1:
        warnings.append(
            f"{label} has only {leading[0]}, so the other row of Z is NaN"
            + rename_hint(names, "ey" if "ex" in present else "ex")
        )
    elif not set(present) & set(ELECTRIC):
        suspects = [name for name in names if not re.search(_NO_DIPOLE, name)]
        if hint := rename_hint(suspects, "ex"):
            warnings.append(f"{label} has no ex or ey, so there is a tipper and no Z{hint}")
    outputs = {name: spectra.row(name) for name in present if not spectra.is_dead(name)}
    return Roles(inputs, outputs, warnings=(*warnings, *spectra.warnings))


def reference_pair(remote: Recording, kind: str | None = None) -> tuple[str, str]:
    """A remote's magnetic channels, unless it has only electric ones or those are asked for."""
    only_electric = not any(name in remote for name in HORIZONTAL) and "ex" in remote
    return ELECTRIC if kind == "electric" or (kind is None and only_electric) else HORIZONTAL


def dead_remote(label: str) -> str:
    return f"{label} has a dead channel, and is left out: give another remote"


def referenced_roles(spectra: ArraySpectra, kind: str | None = None) -> Roles:
    """With each remote's `reference_pair`. Dead remotes are left out while another is alive."""
    roles = local_roles(spectra)
    pairs = {i: reference_pair(remote, kind) for i, remote in enumerate(spectra.remotes, 1)}
    dead = [i for i, pair in pairs.items() if any(spectra.is_dead(name, i) for name in pair)]
    if len(dead) == len(pairs):
        dead = []
    warnings = [dead_remote(spectra.labels[i]) for i in dead]
    references = [spectra.rows(pair, i) for i, pair in pairs.items() if i not in dead]
    return replace(roles, references=references, warnings=(*roles.warnings, *warnings))


def reference_names(spectra: ArraySpectra, references: Sequence[Sequence[int]]) -> str:
    """The stations that these rows come from, in words."""
    places = [spectra.places[pair[0]] for pair in references]
    return " and ".join(
        ("E of " if name in ELECTRIC else "") + spectra.labels[i] for i, name in places
    )
