"""One self-contained HTML page about a survey."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from html import escape

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from .._base.errors import MtsiftError
from .._base.time import as_time
from .._base.version import __version__
from .._results.curves import shown_phase
from .._results.dimensionality import dimensionality
from .._results.transfer_function import TransferFunction
from .canvas import COLOURS, FAINT, Destination, dress, finish, label_dates, literal, new_figure
from .html import items, page, picture, section
from .pseudosection import plot_pseudosection
from .sounding import MODES, frame_mode, scaled_to

Rows = Sequence[Mapping[str, str | float]]
Spans = Mapping[str, Sequence[Sequence[str]]]

# Past so many stations, their names would hide the map or the curves.
_MOST_NAMED = 40
_TEXTS = ("verdicts", "warnings")
_THUMBNAIL = 150, 64  # pixels

_STYLE = """
body { max-width: 96rem; }
table { border-collapse: collapse; font-size: 0.85rem; width: 100%; }
th, td { border-bottom: 1px solid #ddd; padding: 0.3rem 0.5rem; text-align: left; }
td { vertical-align: top; white-space: pre-line; }
section { overflow-x: auto; }
td:first-child { font-weight: 600; }
li { overflow-wrap: anywhere; }
th button { all: unset; cursor: pointer; } th button:focus-visible { outline: 1px dotted; }
th[aria-sort=ascending]::after { content: " ▲"; } th[aria-sort=descending]::after { content: " ▼"; }
"""
_SORTING = """<script>
for (const button of document.querySelectorAll("th button")) button.onclick = () => {
  const head = button.parentElement, body = document.querySelector("tbody");
  const sign = head.ariaSort === "ascending" ? -1 : 1;
  for (const other of head.parentElement.cells) other.ariaSort = null;
  head.ariaSort = sign > 0 ? "ascending" : "descending";
  const text = (row) => row.cells[head.cellIndex].textContent;
  const order = (a, b) =>
    (a === "") - (b === "") || sign * (a - b || a.localeCompare(b, "en", { numeric: true }));
  body.append(...[...body.rows].sort((a, b) => order(text(a), text(b))));
};
</script>"""


def _plot_timeline(subject: tuple[Rows, Spans], path: Destination) -> Figure:
    rows, spans = subject
    figure = new_figure(10, min(30, 0.9 + 0.24 * len(rows)), path)
    axes = figure.subplots()
    for place, row in enumerate(rows):
        starts, ends = np.array([list(map(as_time, own)) for own in spans[str(row["station"])]]).T
        colour = FAINT if row["status"] == "remote" else COLOURS[0]
        axes.hlines(np.full(len(starts), place), starts, ends, colour, lw=8)
    axes.set_yticks(range(len(rows)), [literal(str(row["station"])) for row in rows])
    axes.set_ylim(len(rows) - 0.4, -0.6)
    label_dates(axes)
    dress(axes, "UTC")
    return finish(figure, path)


def _plot_map(rows: Rows, path: Destination) -> Figure:
    figure = new_figure(7.5, 5.5, path)
    axes = figure.subplots()
    north, east = (np.array([row[key] for row in rows]) for key in ("latitude", "longitude"))
    east = (east - east[0] + 180) % 360 + east[0] - 180  # in one piece across the date line
    shares = [float(row["reliable bands"]) / float(row["bands"]) for row in rows]
    dots = axes.scatter(east, north, 70, shares, cmap="cividis", vmin=0, vmax=1, edgecolors="black")
    for row, x, y in zip(rows, east, north, strict=True) if len(rows) <= _MOST_NAMED else ():
        name = literal(str(row["station"]))
        axes.annotate(name, (x, y), (6, 6), textcoords="offset points", fontsize="small")
    axes.margins(0.15)
    axes.set_aspect(1 / max(0.05, np.cos(np.radians(north.mean()))), "datalim")
    axes.ticklabel_format(useOffset=False)
    dress(axes, "Longitude (°)", "Latitude (°)")
    figure.colorbar(dots, ax=axes, label="Share of the bands that are reliable")
    return finish(figure, path)


def _plot_curves(results: Mapping[str, TransferFunction], path: Destination) -> Figure:
    figure = new_figure(11, 6.5, path)
    axes = figure.subplots(2, 2, sharex=True, sharey="row", height_ratios=[3, 2])
    spread = list(colormaps["turbo"](np.linspace(0.05, 0.95, len(results))))
    colours = COLOURS[: len(results)] if len(results) <= len(COLOURS) else spread
    for (rho, phase), (element, i, j) in zip(axes.T, MODES, strict=True):
        for (name, result), colour in zip(results.items(), colours, strict=True):
            shown = np.where(result.reliable, 1, np.nan)
            style = {"color": colour, "lw": 1, "marker": ".", "ms": 4}
            rho.semilogx(result.periods, shown * result.rho[:, i, j], label=literal(name), **style)
            phase.semilogx(result.periods, shown * shown_phase(result, i, j), **style)
            for panel, values in ((rho, result.rho[:, i, j]), (phase, shown_phase(result, i, j))):
                panel.plot(result.periods, values, ":", color=colour, lw=0.8, alpha=0.6)
        frame_mode(rho, phase, list(results.values()))
        rho.set_title(f"Z{element}")
        phase.set_xlabel("Period (s)")
    trusted = np.concatenate([own.rho[:, [0, 1], [1, 0]] for own in scaled_to(results.values())])
    if (trusted > 0).any():
        axes[0, 0].set_ylim(trusted[trusted > 0].min() / 2, 2 * np.nanmax(trusted))
    for panel in axes.flat:
        panel.label_outer()
    if len(results) <= _MOST_NAMED:
        handles = axes[0, 0].get_legend_handles_labels()[0]
        figure.legend(
            handles=handles, loc="outside right upper", frameon=False, ncols=1 + len(results) // 25
        )
    return finish(figure, path)


def _thumbnail(result: TransferFunction | None) -> str:
    """Apparent resistivity against period, over at least two decades of it."""
    if result is None or result.z is None:
        return ""
    width, height = _THUMBNAIL
    with np.errstate(divide="ignore"):
        x, y = np.log10(result.periods), np.log10(result.rho[:, [0, 1], [1, 0]])
    known = np.isfinite(y)
    framed = y[known & (result.reliable | ~result.reliable.any())[:, None]]
    if not framed.size:
        return ""
    x = 3 + (width - 6) * (x - x[0]) / max(x[-1] - x[0], 1)
    y = height * (0.5 - (y - (framed.min() + framed.max()) / 2) / max(1.2 * np.ptp(framed), 2))
    dots = (
        f'<circle cx="{x[band]:.0f}" cy="{np.clip(y[band, mode], 0, height):.0f}" r="1.8"'
        f' fill="{COLOURS[mode]}" opacity="{1 if result.reliable[band] else 0.25}"/>'
        for band, mode in np.argwhere(known)
    )
    return f'<svg width="{width}" height="{height}">{"".join(dots)}</svg>'


def _table(rows: Rows, results: Mapping[str, TransferFunction]) -> str:
    """The texts are left to `_remarks`, since beside so many numbers they would have no room."""
    titles = [title for title in rows[0] if title not in _TEXTS]
    name, *others = (f"<th><button>{title}</button></th>" for title in titles)
    lines = []
    for row in rows:
        first, *cells = (
            f"<td>{escape(cell) if isinstance(cell, str) else f'{cell:.8g}'}</td>"
            for cell in (row[title] for title in titles)
        )
        curves = _thumbnail(results.get(str(row["station"])))
        lines.append(f"<tr>{first}<td>{curves}</td>{''.join(cells)}</tr>\n")
    return (
        f"<table><thead><tr>{name}<th>resistivity</th>{''.join(others)}</tr></thead>\n"
        f"<tbody>{''.join(lines)}</tbody></table>{_SORTING}"
    )


def _remarks(rows: Rows) -> Iterator[str]:
    for row in (row for row in rows if row["warnings"] or row["verdicts"]):
        yield f"<h3>{escape(str(row['station']))}</h3>"
        if row["verdicts"]:
            verdicts = "; ".join(str(row["verdicts"]).splitlines())
            yield f"<p>Bands that are not reliable, by their grounds: {escape(verdicts)}.</p>"
        yield items("ul", str(row["warnings"]).splitlines(), ' class="warnings"')


def _sections(rows: Rows, results: Mapping[str, TransferFunction], spans: Spans) -> Iterator[str]:
    yield section("Stations", "<p>Click a heading to sort by it.</p>", _table(rows, results))
    yield section("Warnings and verdicts", "".join(_remarks(rows)) or "<p>None.</p>")
    if dated := [row for row in rows if row["start"]]:
        caption = "Stations that serve only as remotes are grey."
        yield section("Who recorded when", picture(_plot_timeline, (dated, spans), caption))
    if placed := [row for row in rows if row["latitude"] != "" and row["bands"]]:
        caption = "The stations that have a result and a position."
        yield section("Map", picture(_plot_map, placed, caption))
    else:
        yield section("Map", "<p>No station has a position: give each a <code>position</code>.</p>")
    if with_z := {name: own for name, own in results.items() if own.z is not None}:
        caption = "They are dotted where they are not reliable."
        yield section("Sounding curves", picture(_plot_curves, with_z, caption))
        caption = "The stations are in order along the profile. White is masked or not reliable."
        yield section("Pseudosections", picture(plot_pseudosection, with_z, caption))
        with suppress(MtsiftError):
            found = dimensionality(*with_z.values())
            yield section(
                "Strike",
                f"<p>Over {found.bands} reliable bands, the strike is {found.strike:.1f} ±"
                f" {found.strike_err:.1f}° east of north, or 90° from that. The skew is"
                f" {found.skew:.1f} ± {found.skew_err:.1f}°, and the ellipticity"
                f" {found.ellipticity:.3f} ± {found.ellipticity_err:.3f}.</p>",
            )


def overview_page(
    title: str, rows: Rows, results: Mapping[str, TransferFunction], spans: Spans
) -> str:
    """The rows are the table's. The results and the spans of time go by their "station"."""
    counts = Counter(row["status"] for row in rows)
    facts = [*(f"{count} {status}" for status, count in counts.items()), f"mtsift {__version__}"]
    return page(title, facts, _sections(rows, results, spans), _STYLE)
