"""One self-contained HTML page about a result."""

from __future__ import annotations

import base64
import io
from collections.abc import Iterable
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.context import setting
from .._base.time import iso
from .._base.types import PathLike
from .._base.version import __version__
from .._io.files import atomic
from .._results.separated import SeparatedTransferFunction
from .._results.transfer_function import TransferFunction

if TYPE_CHECKING:
    from ..motion import Diagnostics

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


def _picture(figure: Any, caption: str) -> str:
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=150)
    data = base64.b64encode(content.getvalue()).decode()
    return (
        f'<p>{caption}</p><img alt="{escape(caption)}" width="{100 * figure.get_figwidth():.0f}"'
        f' src="data:image/png;base64,{data}">'
    )


def write_report(
    result: TransferFunction, path: PathLike, motion: Diagnostics | None = None
) -> None:
    from .canvas import DETACHED
    from .quality import plot_coherence, plot_phase_tensor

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
    with setting(DETACHED, True):
        sections.append(
            _section(
                "Sounding curves and tipper",
                _picture(result.plot(), "The bars are one standard error."),
            )
        )
        if result.z is not None and np.isfinite(result.phase_tensor).all(axis=(1, 2)).any():
            sections.append(
                _section(
                    "Phase tensor",
                    _picture(
                        plot_phase_tensor(result, None),
                        "Circles mean a layered earth, and skew a three-dimensional one.",
                    ),
                )
            )
        if result.coherence:
            sections.append(
                _section(
                    "Coherence", _picture(plot_coherence(result, None), "Under the robust weights.")
                )
            )
        if result.usage:
            sections.append(
                _section(
                    "Data kept", _picture(result.plot_usage(), "White is where there were no data.")
                )
            )
        if motion:
            sections.append(
                _section(
                    "Motion",
                    _picture(motion.plot(), "The tilt, and what correcting for it did."),
                    f"<pre>{escape(motion.table())}</pre>",
                )
            )
        if isinstance(result, SeparatedTransferFunction):
            sections.append(
                _section(
                    "Signal and noise",
                    _picture(
                        result.plot_separation(),
                        "Open symbols are the correlated noise. T gives the local B from the"
                        " remote's.",
                    ),
                )
            )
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
