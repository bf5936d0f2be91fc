"""A band's windows in groups, each just large enough to have a coherence and a Z of its own."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .. import _core
from .._base.channels import ELECTRIC, HORIZONTAL
from .._base.types import Array
from .array import ArraySpectra

_COEFFICIENTS_IN_GROUP = 12


class Groups:
    """A band's crosspowers by group of consecutive windows: of E, B, then what predicts them.

    Attributes:
        field, split: the rows of B, and the first of those that predict.
        starts, ends: by group, in seconds from the first sample.
    """

    def __init__(
        self,
        band: _core.BandData,
        spectra: ArraySpectra,
        references: Sequence[Sequence[int]],
        most: float = math.inf,
    ) -> None:
        outputs = [row for row in map(spectra.row, ELECTRIC) if row >= 0] or [spectra.row("bz")]
        rows = [*outputs, *spectra.rows(HORIZONTAL), *(row for pair in references for row in pair)]
        self.band = band
        self.field = slice(len(outputs), len(outputs) + 2)
        self.split = len(outputs) + (2 if references else 0)
        size = max(1, round(_COEFFICIENTS_IN_GROUP * band.windows() / band.independent_count()))
        size = max(size, math.ceil(band.windows() / most))
        self.members = []
        powers = []
        starts = []
        ends = []
        counts: list[Array] = []
        for index, piece in enumerate(band.pieces):
            kept = np.flatnonzero(piece.keep)
            count = max(1, len(kept) // size)
            member = np.full(len(piece.keep), -1)
            member[kept] = np.arange(len(kept)) * count // len(kept)
            sums = band.grouped_crosspowers(index, spectra.mix(rows), member)
            powers.append(sums.T.reshape(-1, len(rows), len(rows)).transpose(0, 2, 1))
            self.members.append(np.where(member < 0, -1, member + sum(len(c) for c in counts)))
            counts.append(np.bincount(member[kept]))
            times = piece.times[kept]
            last = np.cumsum(counts[-1]) - 1
            starts.append(times[last - counts[-1] + 1] - piece.hop_seconds / 2)
            ends.append(times[last] + piece.hop_seconds / 2)
        self.counts, self.starts, self.ends = (np.concatenate(x) for x in (counts, starts, ends))
        self.powers = np.concatenate(powers) / self.counts[:, None, None]

    def transfer(self, powers: Array) -> Array:
        among = powers[..., self.split :, self.split :]
        ridge = 1e-9 * among * np.eye(among.shape[-1]) + 1e-300 * np.eye(among.shape[-1])
        return powers[..., : self.split, self.split :] @ np.linalg.inv(among + ridge)

    def coherences(self) -> Array:
        """Squared, by group and predicted channel. One that has no data counts as coherent."""
        own = np.einsum("gii->gi", self.powers).real[:, : self.split]
        across = self.powers[:, : self.split, self.split :]
        explained = np.einsum("gik,gik->gi", self.transfer(self.powers), across.conj()).real
        return np.divide(explained, own, out=np.ones_like(own), where=own > 0)

    def polarisations(self) -> Array:
        """Of B by group, complex: the degree of linear polarisation, at twice its azimuth."""
        field = self.powers[:, self.field, self.field].real
        return (field[:, 0, 0] - field[:, 1, 1] + 2j * field[:, 0, 1]) / (
            field[:, 0, 0] + field[:, 1, 1]
        )

    def responses(self) -> Array:
        """(groups, outputs, 2): E from B, with reference to what predicts them."""
        predicted = (
            self.transfer(self.powers)[:, self.field]
            if self.split > self.field.start
            else np.eye(2)
        )
        with_predicted = self.powers[:, :, self.split :] @ predicted.conj().swapaxes(-1, -2)
        return with_predicted[:, : self.field.start] @ np.linalg.pinv(with_predicted[:, self.field])
