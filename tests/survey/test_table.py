"""A deployment's table, and the clocks of a whole survey."""

import csv

import numpy as np
import pytest
from support import altered, misfit

import mtsift
from mtsift import MtsiftError
from mtsift._survey.plan import read_plan

SURVEY = 'table = "deck.csv"\n[defaults]\nheading = 1\nbands = 4\n[remotes]\nland = "land.h5"\n'


def plan_with(folder, table, more=""):
    (folder / "deck.csv").write_text(table, "utf-8")
    (folder / "s.toml").write_text(SURVEY + more)
    return folder / "s.toml"


@pytest.mark.parametrize(
    "table",
    [
        "station,path,lat,lon,Depth (m),heading,roll,start,drift [s]\n"
        "a,a.h5,44.5,-124.25,120.5,253,-4,2024-01-01T06:00Z,1.5\n",
        "\ufeff# a log\nStation;Path;Latitude;Long;depth;heading;roll;start;clock_drift;\r\n\r\n"
        "a ;a.h5;44°30'N;124 15 W;120,5;253;\u22124;2024-01-01 06:00;1,5;\r\n",
    ],
)
def test_a_row_stands_for_keys(tmp_path, table):
    (task,), _ = read_plan(plan_with(tmp_path, table, "[stations.a]\nroll = 2"))
    assert task.local.keywords["position"] == [44.5, -124.25, -120.5]
    assert (task.local.drift, task.local.pose) == (1.5, {"heading": 253, "roll": 2})
    assert task.settings["select"]["include"][0][0] == "2024-01-01T06:00:00Z"


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("station,path,headng\na,a.h5,3", "'headng' is unknown"),
        ("station,path,depth (ft)\na,a.h5,3", "depth is in 'ft': give it in m"),
        ("station,path,heading\na,a.h5,NE", "heading of a is 'NE'"),
        ("station,path,heading\na,a.h5,2,5", "4 cells for 3 columns"),
        ("station,path,latitude\na,a.h5,3", "both a latitude and a longitude"),
        ("station,path,lat,lon,depth\na,a.h5,3,3,-100", "depth of a is negative"),
        ("station,path\na,a.h5\na,b.h5", "a station of its own"),
        ("station,heading\nb,3", "b of deck.csv is no station"),
        ("", "first row must name the columns"),
    ],
)
def test_a_wrong_table_is_refused(tmp_path, table, message):
    with pytest.raises(MtsiftError, match=message):
        read_plan(plan_with(tmp_path, table))


@pytest.mark.parametrize(("key", "zero"), [("", 0), ('true_clock = "land"', 10)])
def test_the_clocks_are_solved_together(quiet, tmp_path, key, zero):
    """The remote is the one that is wrong, unless it is named as true."""
    gains = {"a": 0, "b": 0, "c": -6, "d": 0, "land": 10}
    days = quiet.local.duration / 86400
    for name, gain in gains.items():
        source = quiet.remotes[0] if name == "land" else quiet.local
        drifting = mtsift.clock.correct(source, -gain * days)
        altered(drifting, {"name": name}).write(tmp_path / f"{name}.h5")
    plan = plan_with(tmp_path, "station,path\n" + "".join(f"{n},{n}.h5\n" for n in "abcd"))
    plan.write_text(plan.read_text().replace("heading = 1", key))
    mtsift.run_survey(plan, overview=True)
    rows = csv.DictReader((tmp_path / "results/overview.csv").read_text("utf-8").splitlines(True))
    found = {row["station"]: float(row["clock gain (s/day)"]) + zero for row in rows}
    assert found == pytest.approx(gains, abs=0.2)


def test_a_lender_has_the_pose_of_its_row(quiet, tmp_path):
    cos, sin = np.cos(np.radians(40)), np.sin(np.radians(40))
    bx, by = quiet.natural["bx"], quiet.natural["by"]
    lender = altered(quiet.natural.keep("bx", "by"), bx=cos * bx + sin * by, by=cos * by - sin * bx)
    lender.write(tmp_path / "land.h5")
    quiet.local.keep("ex", "ey").write(tmp_path / "a.h5")
    table = "station,path,heading\na,a.h5,0\nland,,40"
    mtsift.run_survey(plan_with(tmp_path, table, '[stations.a]\nmagnetic_from = "land"'))
    assert misfit(quiet, mtsift.read_result(tmp_path / "results/a.json")) < 0.02
