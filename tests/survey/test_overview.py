"""A survey's overview, and the station that it finds at fault."""

import csv
import re

import pytest
from support import altered

from mtsift import run_survey
from mtsift._cli import main

NAMES = ["a", "=1+1 & 'b'", "overview"]


def doubled(station):
    return altered(station, bx=2 * station["bx"], by=2 * station["by"])


def survey(folder, remote, stations):
    remote.write(folder / "far.h5")
    text = '[defaults]\nbands = 4\n[remotes]\n"<b>far" = "far.h5"\n[stations]\nlost = "lost.h5"\n'
    for number, (name, station) in enumerate(zip(NAMES, stations, strict=True)):
        station.write(folder / f"{number}.h5")
        text += f'"{name}" = {{ path = "{number}.h5", position = [-30, {179.5 + number / 4}] }}\n'
    (folder / "s.toml").write_text(text)
    return folder / "s.toml"


def test_the_overview_has_every_station_and_survives_a_rerun(quiet, tmp_path, capsys):
    plan = survey(tmp_path, quiet.remotes[0], [doubled(quiet.local), quiet.local, quiet.local])
    assert main(["survey", str(plan)]) == 1
    assert "\nwarning: the magnetic gain of station a is at fault" in capsys.readouterr().out
    page, table = (tmp_path / "results" / f"survey-overview.{own}" for own in ("html", "csv"))
    rows = list(csv.DictReader(table.read_text("utf-8").splitlines(keepends=True)))
    assert [(row["station"], row["status"], bool(row["warnings"])) for row in rows] == [
        ("lost", "failed", True),
        ("a", "done", True),
        ("'=1+1 & 'b'", "done", False),
        ("overview", "done", False),
        ("<b>far", "remote", False),
    ]
    assert (rows[1]["start"], rows[1]["latitude"]) == ("2024-01-01T00:00Z", "-30.0")
    text = page.read_text("utf-8")
    assert "<b>" not in text
    assert [source[:10] for source in re.findall(r'(?:src|href)="([^"]*)', text)] == [
        "data:image"
    ] * 4

    page.unlink()
    outcomes = run_survey(plan, overview=True)
    assert outcomes["a"].status == "skipped"
    assert page.read_text("utf-8") == text


@pytest.mark.parametrize(
    ("fault", "part"),
    [(doubled, "magnetic gain"), (lambda own: altered(own, by=-own["by"]), "magnetometer")],
)
def test_a_remote_that_all_stations_disagree_with_is_at_fault(quiet, tmp_path, fault, part):
    outcomes = run_survey(survey(tmp_path, fault(quiet.remotes[0]), [quiet.local] * 3))
    (warning,) = outcomes["a"].warnings
    assert warning.startswith(f"the {part} of station <b>far is at fault")
