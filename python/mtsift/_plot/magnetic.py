"""The magnetic tensor between two stations."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from .._results.magnetic import MagneticTensor
from .canvas import FAINT, Destination, dress, finish, legend_above, new_figure
from .sounding import mark_beyond, points


def plot_magnetic_tensor(found: MagneticTensor, path: Destination) -> Figure:
    figure = new_figure(7, 6, path)
    real, imaginary = figure.subplots(2, sharex=True)
    errors = np.sqrt(found.tensor_var / 2)
    precise = errors.max(axis=(1, 2)) <= np.quantile(errors.max(axis=(1, 2)), 0.8)
    for axes, part, label in ((real, np.real, "Real"), (imaginary, np.imag, "Imaginary")):
        values = part(found.tensor)
        for style, (i, j) in enumerate(np.ndindex(2, 2)):
            name = f"M{'xy'[i]}{'xy'[j]}"
            points(axes, found.periods, values[:, i, j], errors[:, i, j], style, name)
        for level in np.unique(part(np.eye(2))):
            axes.axhline(level, color=FAINT, lw=0.8, zorder=0)
        low, high = values[precise].min(), values[precise].max()
        margin = 0.15 * (high - low) + 0.02
        axes.set_ylim(low - margin, high + margin)
        dress(axes, y=f"{label} part")
    imaginary.set_xlabel("Period (s)")
    legend_above(real)
    mark_beyond(real, imaginary)
    return finish(figure, path, f"B of {found.name} from B of {found.base}" if found.name else "")
