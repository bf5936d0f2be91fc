"""One self-contained HTML page about a result."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from html import escape
from typing import NamedTuple

import numpy as np

from .._base.threads import ahead, threads_each
from .._base.time import iso
from .._base.types import PathLike
from .._base.version import __version__
from .._io.files import atomic
from .._results.separated import SeparatedTransferFunction
from .._results.transfer_function import TransferFunction
from ..motion import Diagnostics
from .directions import has_phase_tensor, plot_arrows, plot_phase_tensor
from .html import Picture, items, page, section
from .motion import plot_diagnostics
from .quality import plot_coherence, plot_usage
from .separation import plot_separation
from .sounding import plot_soundings


class _Figure(NamedTuple):
    title: str
    picture: Picture
    after: str = ""

    def html(self) -> str:
        return section(self.title, self.picture.html(), self.after)


def _figures(
    result: TransferFunction, diagnostics: Callable[[], Diagnostics | None]
) -> Iterator[_Figure]:
    caption = "The bars are one standard error. Hollow bands are not reliable."
    curves = Picture(partial(plot_soundings, diagonal=True), {result.name: result}, caption)
    yield _Figure("Sounding curves and tipper", curves)
    if has_phase_tensor(result):
        caption = "Circles mean a layered earth, and skew a three-dimensional one."
        yield _Figure("Phase tensor", Picture(plot_phase_tensor, result, caption))
    if result.tipper is not None and np.isfinite(result.tipper).all(axis=1).any():
        caption = "The circles are one standard error."
        yield _Figure("Induction arrows", Picture(plot_arrows, result, caption))
    if result.coherence:
        yield _Figure("Coherence", Picture(plot_coherence, result, "Under the robust weights."))
    if result.usage:
        caption = "White is where there were no data."
        yield _Figure("Data kept", Picture(plot_usage, result, caption))
    if motion := diagnostics():
        drawn = Picture(plot_diagnostics, motion, "The tilt, and what correcting for it did.")
        yield _Figure("Motion", drawn, f"<pre>{escape(motion.table())}</pre>")
    if isinstance(result, SeparatedTransferFunction):
        caption = (
            "Half-filled symbols are the correlated noise. T gives the local B from the remote's."
        )
        yield _Figure("Signal and noise", Picture(plot_separation, result, caption))


def write_report(
    result: TransferFunction,
    path: PathLike,
    diagnostics: Callable[[], Diagnostics | None],
    threads: int | None = None,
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
    sections += ahead(_Figure.html, _figures(result, diagnostics), threads_each(threads))
    sections.append(section("Values", f"<pre>{escape(result.table())}</pre>"))
    with atomic(path) as temporary:
        temporary.write_text(page(result.name or "Station", facts, sections), "utf-8", "replace")
