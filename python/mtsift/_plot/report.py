"""One self-contained HTML page about a result."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from html import escape
from typing import Any, NamedTuple

import numpy as np

from .._base.time import iso
from .._base.types import PathLike
from .._base.version import __version__
from .._io.files import atomic
from .._results.separated import SeparatedTransferFunction
from .._results.transfer_function import TransferFunction
from ..motion import Diagnostics
from .canvas import ForPage
from .directions import has_phase_tensor, plot_arrows, plot_phase_tensor
from .html import items, page, picture, section
from .motion import plot_diagnostics
from .quality import plot_coherence, plot_usage
from .separation import plot_separation
from .sounding import plot_soundings


class _Figure(NamedTuple):
    title: str
    plot: Callable[[Any, ForPage], Any]
    subject: Any
    caption: str
    after: str = ""

    def html(self) -> str:
        return section(self.title, picture(self.plot, self.subject, self.caption), self.after)


def _figures(result: TransferFunction, motion: Diagnostics | None) -> Iterator[_Figure]:
    caption = "The bars are one standard error. Hollow bands are not reliable."
    curves = partial(plot_soundings, diagonal=True)
    yield _Figure("Sounding curves and tipper", curves, {result.name: result}, caption)
    if has_phase_tensor(result):
        caption = "Circles mean a layered earth, and skew a three-dimensional one."
        yield _Figure("Phase tensor", plot_phase_tensor, result, caption)
    if result.tipper is not None and np.isfinite(result.tipper).all(axis=1).any():
        yield _Figure(
            "Induction arrows", plot_arrows, result, "The circles are one standard error."
        )
    if result.coherence:
        yield _Figure("Coherence", plot_coherence, result, "Under the robust weights.")
    if result.usage:
        yield _Figure("Data kept", plot_usage, result, "White is where there were no data.")
    if motion:
        caption = "The tilt, and what correcting for it did."
        table = f"<pre>{escape(motion.table())}</pre>"
        yield _Figure("Motion", plot_diagnostics, motion, caption, table)
    if isinstance(result, SeparatedTransferFunction):
        caption = (
            "Half-filled symbols are the correlated noise. T gives the local B from the remote's."
        )
        yield _Figure("Signal and noise", plot_separation, result, caption)


def write_report(result: TransferFunction, path: PathLike, motion: Diagnostics | None) -> None:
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
    sections += [figure.html() for figure in _figures(result, motion)]
    sections.append(section("Values", f"<pre>{escape(result.table())}</pre>"))
    with atomic(path) as temporary:
        temporary.write_text(page(result.name or "Station", facts, sections), "utf-8", "replace")
