"""One self-contained HTML page about a result."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from html import escape

import numpy as np

from .._base.time import iso
from .._base.types import PathLike
from .._base.version import __version__
from .._io.files import atomic
from .._results.separated import SeparatedTransferFunction
from .._results.transfer_function import TransferFunction
from ..motion import Diagnostics
from .directions import has_phase_tensor, plot_arrows, plot_phase_tensor
from .html import items, page, picture, section
from .motion import plot_diagnostics
from .quality import plot_coherence, plot_usage
from .separation import plot_separation
from .sounding import plot_soundings


def _figures(
    result: TransferFunction, diagnostics: Callable[[], Diagnostics | None]
) -> Iterator[str]:
    yield section(
        "Sounding curves and tipper",
        picture(
            partial(plot_soundings, diagonal=True),
            {result.name: result},
            "The bars are one standard error. Hollow bands are not reliable.",
        ),
    )
    if has_phase_tensor(result):
        caption = "Circles mean a layered earth, and skew a three-dimensional one."
        yield section("Phase tensor", picture(plot_phase_tensor, result, caption))
    if result.tipper is not None and np.isfinite(result.tipper).all(axis=1).any():
        caption = "The circles are one standard error."
        yield section("Induction arrows", picture(plot_arrows, result, caption))
    if result.coherence:
        yield section("Coherence", picture(plot_coherence, result, "Under the robust weights."))
    if result.usage:
        caption = "White is where there were no data."
        yield section("Data kept", picture(plot_usage, result, caption))
    if motion := diagnostics():
        drawn = picture(plot_diagnostics, motion, "The tilt, and what correcting for it did.")
        yield section("Motion", drawn, f"<pre>{escape(motion.table())}</pre>")
    if isinstance(result, SeparatedTransferFunction):
        caption = (
            "Half-filled symbols are the correlated noise. T gives the local B from the remote's."
        )
        yield section("Signal and noise", picture(plot_separation, result, caption))


def write_report(
    result: TransferFunction, path: PathLike, diagnostics: Callable[[], Diagnostics | None]
) -> None:
    """The diagnostics of motion are asked for last, so they can be worked out meanwhile."""
    facts = [f"{len(result)} periods from {result.periods[0]:.4g} to {result.periods[-1]:.5g} s"]
    if result.start is not None and result.end is not None:
        facts.append(f"{iso(result.start)} to {iso(result.end)}")
    if result.position:
        facts.append(
            f"latitude {result.position.latitude:.5f}, longitude {result.position.longitude:.5f}"
        )
    facts += [f"x axis at {result.rotation:g} degrees", f"mtsift {__version__}"]
    sections = [
        section(
            "Warnings",
            (
                items("ul", result.warnings, ' class="warnings"')
                if result.warnings
                else "<p>None.</p>"
            ),
        ),
        section("Steps", items("ol", result.steps)),
    ]
    sections += _figures(result, diagnostics)
    sections.append(section("Values", f"<pre>{escape(result.table())}</pre>"))
    with atomic(path) as temporary:
        temporary.write_text(page(result.name or "Station", facts, sections), "utf-8", "replace")
