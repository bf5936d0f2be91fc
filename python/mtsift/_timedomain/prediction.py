"""Series predicted from others through transfer functions (Theissing's eqs. 1, 5 and 6)."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .._base.blocks import Samples
from .._base.channels import FIELDS, HORIZONTAL
from .._base.types import Array
from .._series.alignment import align
from .._series.linear_filter import LinearFilter, design
from .._series.recording import Recording
from .._series.run import Channel
from .._series.samples import joined
from .._spectral.calibration import to_north_east


@dataclass(frozen=True)
class Transfer:
    """(n, 5, 2) by period: ex, ey, bx, by and bz from one station's bx and by, along north and
    east."""

    periods: Array
    values: Array

    def __call__(self, frequencies: Array) -> Array:
        """Held towards the Nyquist frequency, and faded out within an octave past the longest
        period."""
        at = -np.log(frequencies)
        known = np.log(self.periods)
        fade = np.sin(np.pi / 2 * np.clip(1 - (at - known[-1]) / np.log(2), 0, 1)) ** 2
        columns = [
            np.interp(at, known, column) * fade
            for column in np.nan_to_num(self.values).reshape(-1, 10).T
        ]
        return np.stack(columns, axis=1).reshape(-1, 5, 2)


def predicted(
    local: Recording,
    terms: Sequence[tuple[Recording, Transfer]],
    reach: int,
    names: Sequence[str] = FIELDS,
) -> list[dict[str, Samples]]:
    """For each local run, the sum of the terms as its own sensors would have recorded it."""
    parts: dict[int, dict[str, list[tuple[int, Samples]]]] = {
        id(run): {n: [] for n in names if n in run} for run in local.runs
    }
    for segment in align(
        [local, *(source for source, _ in terms)], [FIELDS, *[HORIZONTAL] * len(terms)]
    ):
        if (
            any(len(channels) < 2 for channels in segment.stations[1:])
            or not parts[id(segment.run)]
        ):
            continue
        # The output is in step with the run as it was recorded, delays and all.
        own = {name: c for name, c in segment.run.channels.items() if name in FIELDS}
        inputs: dict[str, Samples] = {}
        rows: dict[str, dict[str, Array]] = {name: {} for name in parts[id(segment.run)]}
        for index, (source, (_, transfer)) in enumerate(
            zip(segment.stations[1:], terms, strict=True)
        ):
            taps = design(_as_recorded(transfer, own, source), segment.sample_rate, reach)
            for column, name in enumerate(HORIZONTAL):
                inputs[f"{index}.{name}"] = source[name].samples
                for output, row in rows.items():
                    row[f"{index}.{name}"] = taps[FIELDS.index(output), column]
        transform = LinearFilter(inputs, rows)
        for name in rows:
            parts[id(segment.run)][name].append((segment.first, transform.channel(name)))
    return [
        {name: joined(pieces, len(run)) for name, pieces in parts[id(run)].items()}
        for run in local.runs
    ]


def _as_recorded(
    transfer: Transfer, outputs: Mapping[str, Channel], inputs: Mapping[str, Channel]
) -> Callable[[Array], Array]:
    onto_sensors = np.eye(5)
    for first, kind in ((0, "e"), (2, "b")):
        if (matrix := to_north_east(outputs, kind, "the local station")) is not None:
            onto_sensors[first : first + 2, first : first + 2] = np.linalg.inv(matrix)
    from_sensors = to_north_east(inputs, "b", "the remote")

    def response(frequencies: Array) -> Array:
        values = (
            onto_sensors
            @ transfer(frequencies)
            @ (np.eye(2) if from_sensors is None else from_sensors)
        )
        recorded = [
            outputs[name].response(frequencies) if name in outputs else 0 * frequencies
            for name in FIELDS
        ]
        given = [inputs[name].response(frequencies) for name in HORIZONTAL]
        return values * np.transpose(recorded)[:, :, None] / np.transpose(given)[:, None, :]

    return response


def through(z: Array | None, tipper: Array | None, field: Array) -> Array:
    """(n, 5, 2): all five channels from whatever gives the horizontal `field` (n, 2, 2)."""
    values = np.zeros((len(field), 5, 2), complex)
    values[:, 2:4] = field
    if z is not None:
        values[:, :2] = z @ field
    if tipper is not None:
        values[:, 4:] = tipper[:, None] @ field
    return values
