"""The manual's examples run, and its links lead somewhere."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import simulated
import tables
from pictures import examples, follow

import mtsift
from mtsift._cli import main

ROOT = Path(__file__).resolve().parents[1]
GUIDES = sorted((ROOT / "docs").glob("*.md"))
TUTORIALS = sorted((ROOT / "docs" / "tutorials").glob("*.md"))
PAGES = [*sorted(ROOT.glob("*.md")), *GUIDES, *TUTORIALS]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("manual")
    sea = mtsift.simulate.survey("motion", samples=2**16, remotes=1)
    land = mtsift.simulate.survey("railway", level=0.1, samples=2**16)
    stations = (sea.local, *sea.remotes, land.local, *land.remotes)
    for name, station in zip(("m05", "observatory", "site", "far", "other"), stations, strict=True):
        station.write(folder / f"{name}.h5")
    columns = [land.natural[name][:8192] for name in ("ex", "ey", "bx", "by")]
    np.savetxt(folder / "bare.txt", np.transpose(columns))
    return folder


@pytest.mark.filterwarnings("ignore::mtsift.MtsiftWarning")
@pytest.mark.parametrize("page", list(filter(examples, GUIDES)), ids=lambda page: page.stem)
def test_examples(page, files, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(files, tmp_path / "work"))
    follow(page)


@pytest.mark.filterwarnings("ignore::mtsift.MtsiftWarning")
@pytest.mark.parametrize("page", TUTORIALS, ids=lambda page: page.stem)
def test_a_tutorial_needs_no_files_and_draws_its_pictures(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    follow(page)
    shown = set(re.findall(r"\.\./img/([\w.-]+)", page.read_text("utf-8")))
    assert shown == {path.name for path in tmp_path.glob(f"{page.stem}-*.png")}


def test_the_readme_needs_only_what_the_demo_writes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["demo"]) == 0
    follow(ROOT / "README.md")
    assert mtsift.read_result("m05.edi").reliable.sum() > 15


def test_the_page_of_options_is_the_table():
    assert tables.PAGE.read_text("utf-8") == tables.page(), "run python docs/tables.py"


CLAIMS = re.findall(
    r"^\|.*\(`(\w+)`\) \|[^|]*\|[^|]*\| ([\d.]+) % \| (\d+) % \|$",
    (ROOT / "README.md").read_text("utf-8"),
    re.M,
)


@pytest.mark.filterwarnings("ignore::mtsift.MtsiftWarning")
@pytest.mark.parametrize("row", range(5))
def test_the_readmes_accuracy_is_what_is_measured(row):
    noise, misfit, coverage = CLAIMS[row]
    (measured, covered), _ = simulated.scores(noise, mtsift.process)
    assert float(f"{measured:.2g}") == pytest.approx(float(misfit), rel=0.03)
    assert covered == pytest.approx(float(coverage), abs=1)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]
