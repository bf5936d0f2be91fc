"""Calibration tables: frequency, amplitude and phase in degrees."""

from __future__ import annotations

import re

import numpy as np

from ..._base.errors import MtsiftError
from ..._base.types import Array, PathLike
from ..._series.response import Response
from ..files import read_text, reading


def coil_response(
    frequencies: Array, amplitudes: Array, phases: Array, normalised: bool
) -> Response:
    """Metronix tabulates V/(nT Hz), which becomes mV/nT."""
    return Response.table(
        frequencies,
        amplitudes * (1000 * frequencies if normalised else 1) * np.exp(1j * np.radians(phases)),
    )


def read_response(path: PathLike, chopper: bool = True) -> Response:
    with reading(path):
        text = read_text(path)
        sections: dict[bool | None, list[list[float]]] = {}
        current = None
        for line in text.splitlines():
            if marker := re.search(r"(?i)chopper\s+(on|off)", line):
                current = marker[1].lower() == "on"
            cells = (
                line.replace(",", ".").replace(";", " ").split()
                if re.search(r"\d[;\s]+[-+\d]", line)
                else line.split(",")
            )
            if len(cells) == 3 and all(
                re.fullmatch(r"\s*[-+]?[\d.]+([eE][-+]?\d+)?\s*", cell) for cell in cells
            ):
                sections.setdefault(current, []).append([float(cell) for cell in cells])
        rows = sections.get(chopper) or sections.get(None)
        if not rows or len(rows) < 2:
            raise MtsiftError(
                "it has no rows of frequency, amplitude and"
                f" phase{' for the chopper ' + ('on' if chopper else 'off') if sections else ''}"
            )
        frequencies, amplitudes, phases = np.array(sorted(rows)).T
        # No real response is flat and leads by 90 degrees.
        flat_and_leading = (
            abs(amplitudes[1] / amplitudes[0] - 1) < 0.2 * (frequencies[1] / frequencies[0] - 1)
            and 70 < phases[0] < 95
        )
        return coil_response(
            frequencies,
            amplitudes,
            phases,
            chopper in sections or flat_and_leading or "(nT*Hz)" in text,
        )
