"""The motion of an instrument, and its correction."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from .._base.channels import field_unit
from .._base.types import Array
from ..motion import Diagnostics, TiltResponse
from .canvas import COLOURS, FAINT, Destination, Margins, dress, finish, new_figure
from .quality import draw_map
from .sounding import mark_beyond, points

_STRIP_SHARE = 0.9


def _draw_response(modulus: Any, phase: Any, found: TiltResponse) -> None:
    for style, (i, j) in enumerate(((0, 0), (1, 1), (2, 0), (2, 1))):
        values = found.response[:, i, j]
        errors = np.sqrt(found.response_var[:, i, j] / 2)
        points(
            modulus, found.periods, np.abs(values), errors, style, f"b{'xyz'[i]} on tilt_{'xy'[j]}"
        )
        modulus.axhline(abs(found.constant[i, j]), color=COLOURS[style], lw=0.7)
        if phase is not None:
            points(
                phase,
                found.periods,
                (np.angle(values, deg=True) + 90) % 360 - 90,
                np.degrees(np.arctan2(errors, np.abs(values))),
                style,
            )
    modulus.set_ylim(0, 1.5 * max(np.abs(found.constant).max(), 1))
    dress(modulus, y="Tilt response (nT/degree)", legend=True)
    mark_beyond(modulus)


def plot_tilt_response(found: TiltResponse, path: Destination) -> Figure:
    figure = new_figure(6.4, 5.5, path)
    modulus, phase = figure.subplots(2, sharex=True, height_ratios=[3, 2])
    _draw_response(modulus, phase, found)
    phase.set(ylim=(-90, 270), yticks=range(-90, 271, 90))
    dress(phase, "Period (s)", "Phase (degrees)")
    return finish(figure, path)


def _draw_traces(axes: Any, seconds: Array, traces: Mapping[str, Array], colour: str) -> None:
    """One below the other. Each fills its own strip, and its label gives its range."""
    labels = []
    for place, (name, values) in enumerate(traces.items()):
        low, high = np.fmin.reduce(values), np.fmax.reduce(values)
        shares = (values - (low + high) / 2) / ((high - low) or 1)
        axes.plot(seconds, _STRIP_SHARE * shares - place, lw=0.7, color=colour)
        labels.append(f"{name}\n{high - low:.2g} {field_unit(name)}")
    axes.set_yticks(-np.arange(len(traces)), labels, fontsize="small")
    dress(axes, "Time (s)")


def plot_diagnostics(found: Diagnostics, path: Destination) -> Figure:
    seconds, series = found.excerpt
    figure = new_figure(
        11, 7.5 + 0.7 * len(series), path, Margins(left=1, right=0.3, top=0.7, down=0.25)
    )
    halves = figure.add_gridspec(2, height_ratios=[6, 0.7 * len(series) + 0.3])
    upper: Any = halves[0]
    lower: Any = halves[1]
    (spectrogram, coherence), (reduction, response) = upper.subgridspec(
        2, 2, hspace=0.35
    ).subplots()

    edges, periods, amplitudes = found.spectrogram
    draw_map(
        spectrogram,
        edges,
        periods,
        amplitudes,
        "Tilt (degrees per √Hz)",
        norm=LogNorm() if (amplitudes > 0).any() else None,
        cmap="magma",
    )
    for style, (name, curve) in enumerate(found.reduction.items()):
        reduction.loglog(*curve, color=COLOURS[style], label=name)
        coherence.semilogx(
            *found.coherence[f"{name} with tilt"], color=COLOURS[style], lw=1, label=f"{name}, tilt"
        )
    for state, line in (("raw", ":"), ("corrected", "-")):
        if with_remote := found.coherence.get(f"{state} by with the remote"):
            coherence.semilogx(*with_remote, line, color="black", label=f"{state} by, remote")
    if found.total_field:
        coherence.semilogx(*found.total_field, "--", color=FAINT, label="|B|, tilt")
    dress(reduction, "Period (s)", "Amplitude, raw over corrected", legend=True)
    dress(coherence, "Period (s)", "Squared coherence")
    coherence.legend(
        fontsize="x-small", frameon=False, ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1)
    )
    _draw_response(response, None, found.response)
    response.set_xlabel("Period (s)")

    titles = "Raw, with each channel's range", "Corrected, with its own ranges"
    for side, axes in enumerate(lower.subgridspec(1, 2).subplots()):
        traces = {name: pair[side] for name, pair in series.items()}
        _draw_traces(axes, seconds, traces, COLOURS[1 - side])
        axes.set_title(titles[side], fontsize="medium")
    return finish(figure, path)
