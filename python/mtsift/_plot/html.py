"""The parts of self-contained pages. Their arguments are HTML, unless they are called text."""

from __future__ import annotations

import base64
from collections.abc import Callable, Iterable
from html import escape
from io import BytesIO
from typing import Any

from matplotlib.backends.backend_agg import FigureCanvasAgg

from .canvas import ForPage

_DPI = 125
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


def section(title: str, *parts: str) -> str:
    return f"<section><h2>{title}</h2>\n{''.join(parts)}</section>\n"


def items(tag: str, texts: Iterable[str], attributes: str = "") -> str:
    return f"<{tag}{attributes}>{''.join(f'<li>{escape(text)}</li>' for text in texts)}</{tag}>"


def picture(plot: Callable[[Any, ForPage], Any], subject: Any, caption: str) -> str:
    figure = plot(subject, ForPage())
    figure.set_dpi(_DPI)
    content = BytesIO()
    canvas: Any = FigureCanvasAgg(figure)
    canvas.print_png(content, pil_kwargs={"compress_level": 1})
    data = base64.b64encode(content.getvalue()).decode()
    return (
        f'<p>{caption}</p><img alt="{escape(caption)}"'
        f' width="{100 * figure.get_figwidth():.0f}" src="data:image/png;base64,{data}">'
    )


def page(title_text: str, facts: Iterable[str], sections: Iterable[str], style: str = "") -> str:
    title = escape(title_text)
    return f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<title>{title}</title><style>{_STYLE}{style}</style></head><body>
<h1>{title}</h1><p>{" · ".join(facts)}</p>
{"".join(sections)}</body></html>
"""
