"""One self-contained HTML page about a result."""

from __future__ import annotations

import base64
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from html import escape
from io import BytesIO
from typing import Any

import numpy as np

from .._base.time import iso
from .._base.types import PathLike
from .._base.version import __version__
from .._io.files import atomic
from .._results.separated import SeparatedTransferFunction
from .._results.transfer_function import TransferFunction
from ..motion import Diagnostics
from .directions import has_phase_tensor, plot_arrows, plot_phase_tensor
from .motion import plot_diagnostics
from .quality import plot_coherence, plot_usage
from .separation import plot_separation
from .sounding import plot_soundings

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: white; }
body { max-width: 62rem; margin: 2rem auto; padding: 0 1rem; }
h1 { margin-bottom: 0; overflow-wrap: anywhere; } h1 + p { margin-top: 0; color: #666; }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #ddd; }
img { display: block; max-width: 100%; margin: auto; }
pre { overflow-x: auto; font-size: 0.85rem; }
.warnings { background: #fff4e5; border-left: 4px solid #d55e00; padding: 0.6rem 1rem 0.6rem 2rem; }
section { break-inside: avoid; }
"""


def _section(title: str, *parts: str) -> str:
    return f"<section><h2>{title}</h2>\n{''.join(parts)}</section>\n"


def _items(tag: str, texts: Iterable[str], attributes: str = "") -> str:
    return f"<{tag}{attributes}>{''.join(f'<li>{escape(text)}</li>' for text in texts)}</{tag}>"


def _picture(plot: Callable[[Any, BytesIO], Any], subject: Any, caption: str) -> str:
    content = BytesIO()
    width = 100 * plot(subject, content).get_figwidth()
    data = base64.b64encode(content.getvalue()).decode()
    return (
        f'<p>{caption}</p><img alt="{escape(caption)}" width="{width:.0f}"'
        f' src="data:image/png;base64,{data}">'
    )


def _figures(
    result: TransferFunction, diagnostics: Callable[[], Diagnostics | None]
) -> Iterator[str]:
    yield _section(
        "Sounding curves and tipper",
        _picture(
            partial(plot_soundings, diagonal=True),
            {result.name: result},
            "The bars are one standard error. Hollow bands are not reliable.",
        ),
    )
    if has_phase_tensor(result):
        caption = "Circles mean a layered earth, and skew a three-dimensional one."
        yield _section("Phase tensor", _picture(plot_phase_tensor, result, caption))
    if result.tipper is not None and np.isfinite(result.tipper).all(axis=1).any():
        caption = "The circles are one standard error."
        yield _section("Induction arrows", _picture(plot_arrows, result, caption))
    if result.coherence:
        yield _section("Coherence", _picture(plot_coherence, result, "Under the robust weights."))
    if result.usage:
        caption = "White is where there were no data."
        yield _section("Data kept", _picture(plot_usage, result, caption))
    if motion := diagnostics():
        picture = _picture(plot_diagnostics, motion, "The tilt, and what correcting for it did.")
        yield _section("Motion", picture, f"<pre>{escape(motion.table())}</pre>")
    if isinstance(result, SeparatedTransferFunction):
        caption = (
            "Half-filled symbols are the correlated noise. T gives the local B from the remote's."
        )
        yield _section("Signal and noise", _picture(plot_separation, result, caption))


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
        _section(
            "Warnings",
            (
                _items("ul", result.warnings, ' class="warnings"')
                if result.warnings
                else "<p>None.</p>"
            ),
        ),
        _section("Steps", _items("ol", result.steps)),
    ]
    sections += _figures(result, diagnostics)
    sections.append(_section("Values", f"<pre>{escape(result.table())}</pre>"))
    name = escape(result.name or "Station")
    page = f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<title>{name}</title><style>{_STYLE}</style></head><body>
<h1>{name}</h1><p>{" · ".join(facts)}</p>
{"".join(sections)}</body></html>
"""
    with atomic(path) as temporary:
        temporary.write_text(page, "utf-8", "replace")
