"""A survey as a whole: which stations are at fault, and one table of them all."""

from __future__ import annotations

import csv
import io
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from .._base.errors import MtsiftError
from .._io.files import atomic
from .._results.dimensionality import Dimensionality, dimensionality
from .._results.scores import relative_errors
from .._results.transfer_function import TransferFunction
from .._workflow.blame import Blame, blames
from .._workflow.spelling import as_key, respelled
from .clocks import clock_gains
from .receipts import Receipt, Site

Row = dict[str, str | float]

_COLUMNS = (
    "station", "status", "start", "end", "latitude", "longitude", "bands", "reliable bands",
    "reliable from (s)", "reliable to (s)", "median error (%)", "clock gain (s/day)",
    "strike (°)", "strike error", "skew (°)", "skew error", "ellipticity", "ellipticity error",
    "verdicts", "warnings",
)  # fmt: skip
# A spreadsheet takes a cell that begins with one of these for a formula.
_FORMULA_MARKS = ("=", "+", "-", "@", "\t", "\r")


def further_blames(findings: Mapping[str, Receipt]) -> dict[str, list[Blame]]:
    """By station, those that its own remotes could not settle and the other stations can."""
    found = blames([pairing for own in findings.values() for pairing in own.pairings])
    further = {}
    for name, own in findings.items():
        unsettled = set(own.pairings) - {blame.pairing for blame in blames(own.pairings)}
        further[name] = [blame for blame in found if blame.pairing in unsettled]
    return further


def overview_paths(folder: Path, names: Sequence[str]) -> tuple[Path, Path]:
    """The page and the table, under a name that no station has."""
    stem = "overview"
    while stem in map(str.casefold, names):
        stem = f"survey-{stem}"
    return folder / f"{stem}.html", folder / f"{stem}.csv"


def write_overview(
    paths: tuple[Path, Path],
    title: str,
    outcomes: Mapping[str, tuple[str, Sequence[str]]],
    findings: Mapping[str, Receipt],
) -> None:
    """The outcomes are each station's status and warnings."""
    from .._plot.overview import overview_page

    sites = {name: site for own in findings.values() for name, site in own.sites.items()}
    results = {name: own.result for name, own in findings.items()}
    found = blames([pairing for own in findings.values() for pairing in own.pairings])
    gains = clock_gains(findings)
    rows = []
    for name in dict.fromkeys([*outcomes, *sites]):
        status, warnings = outcomes.get(name, ("remote", ()))
        row: Row = {**dict.fromkeys(_COLUMNS, ""), "station": name, "status": status}
        if site := sites.get(name):
            row |= _site_cells(site)
            if name not in outcomes:
                warnings = [
                    respelled(blame.warning.text, as_key)
                    for blame in found
                    if blame.culprit == site.label
                ]
        if name in gains:
            row["clock gain (s/day)"] = round(gains[name], 2) + 0.0
        if name in results:
            row |= _result_cells(results[name])
        rows.append(row | {"warnings": "\n".join(warnings)})
    spans = {name: site.spans for name, site in sites.items()}
    _write_if_changed(paths[0], overview_page(title, rows, results, spans))
    _write_if_changed(paths[1], _csv(rows))


def _site_cells(site: Site) -> Row:
    cells: Row = {}
    if site.spans:
        cells |= {"start": f"{site.spans[0][0][:16]}Z", "end": f"{site.spans[-1][1][:16]}Z"}
    if site.position:
        cells["latitude"] = round(site.position.latitude, 5)
        cells["longitude"] = round(site.position.longitude, 5)
    return cells


def _result_cells(result: TransferFunction) -> Row:
    grounds = Counter(why for note in filter(None, result.notes) for why in note.split(", "))
    cells: Row = {
        "bands": len(result),
        "reliable bands": int(result.reliable.sum()),
        "verdicts": "\n".join(f"{why}: {count}" for why, count in grounds.most_common()),
    }
    if result.reliable.any():
        periods = result.periods[result.reliable]
        error = np.nanmedian(relative_errors(result)[result.reliable])
        cells["reliable from (s)"] = float(f"{periods[0]:.4g}")
        cells["reliable to (s)"] = float(f"{periods[-1]:.4g}")
        cells["median error (%)"] = float(f"{100 * error:.2g}")
    with suppress(MtsiftError):
        cells |= _dimensionality_cells(dimensionality(result))
    return cells


def _dimensionality_cells(found: Dimensionality) -> Row:
    return {
        "strike (°)": round(found.strike, 1),
        "strike error": round(found.strike_err, 1),
        "skew (°)": round(found.skew, 1),
        "skew error": round(found.skew_err, 1),
        "ellipticity": round(found.ellipticity, 3),
        "ellipticity error": round(found.ellipticity_err, 3),
    }


def _csv(rows: Sequence[Row]) -> str:
    text = io.StringIO()
    table = csv.writer(text)
    table.writerow(_COLUMNS)
    for row in rows:
        table.writerow(
            f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_MARKS) else cell
            for cell in row.values()
        )
    return text.getvalue()


def _write_if_changed(path: Path, text: str) -> None:
    content = text.encode("utf-8", "replace")
    if not (path.is_file() and path.read_bytes() == content):
        with atomic(path) as temporary:
            temporary.write_bytes(content)
