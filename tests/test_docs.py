"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest

import mtsift
from mtsift._cli import main

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"(?<!<!-- not run -->\n)^```(python|console|toml)\n(.*?)^```", re.M | re.S)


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
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if EXAMPLE.search(page.read_text("utf-8"))],
    ids=lambda p: p.stem,
)
def test_examples(page, files, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(files, tmp_path / "work"))
    names = {}
    for language, code in EXAMPLE.findall(page.read_text("utf-8")):
        if language == "python":
            exec(compile(code, str(page), "exec"), names)
        elif language == "toml":
            Path("survey.toml").write_text(code)
        else:
            for line in code.splitlines():
                assert main(shlex.split(line.removeprefix("$ mtsift "))) == 0, line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]
