"""No command destroys data, works in vain, or outlives a request to stop."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from support import altered

import mtsift
from mtsift import MtsiftError, run_survey
from mtsift._cli import main
from mtsift._cli.interrupts import Stopped, stoppable

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="they use links and signals")


@pytest.fixture
def folder(quiet, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    local = quiet.local.between(0, 2048)
    local.write("s.csv")
    quiet.remotes[0].between(0, 2048).write("r.csv")
    mtsift.SingleSite().fit(local).write("old.edi")
    Path("coil.csv").write_text("1e-4,1,0\n1,1,0\n")
    Path("bands.csv").write_text("1\n1 10 14\n")
    return tmp_path


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


@pytest.mark.parametrize(
    ("command", "victim"),
    [
        ("process s.csv -o out.csv", "s.csv"),
        ("process s.csv -r r.csv --report out.html", "r.csv"),
        ("process s.csv --response bx=coil.csv -o out.csv", "coil.csv"),
        ("process s.csv -r r.csv --remote-response bx=coil.csv -o out.csv", "coil.csv"),
        ("process s.csv --bands bands.csv -o out.csv", "bands.csv"),
        ("compare s.csv --with old.edi --plot out.png", "old.edi"),
        ("compare s.csv --truth old.edi --plot out.png", "old.edi"),
        ("filter s.csv --despike -o out.csv", "s.csv"),
        ("info s.csv --plot out.png", "s.csv"),
    ],
)
@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_no_input_is_overwritten(command, victim, link, folder, capsys):
    link(victim, command.split()[-1])
    before = contents(folder)
    assert main(command.split()) == 2
    assert "is an input" in capsys.readouterr().err
    assert contents(folder) == before


@pytest.mark.parametrize(
    "entries",
    [
        '[stations.s]\npath = "s.csv"',
        '[stations.s]\npath = "r.csv"\n[stations.b]\npath = ["s.csv", "missing"]',
        '[remotes]\nidle = "s.csv"\n[stations.s]\npath = "r.csv"\nremotes = []',
        '[stations.coil]\npath = "s.csv"\nresponse = { bx = "coil.csv" }',
        '[stations.bands]\npath = "s.csv"\nbands = "bands.csv"',
    ],
)
def test_no_survey_overwrites_an_input(entries, folder):
    Path("link").symlink_to(".")
    Path("v.toml").write_text(f'output = "link/link"\nformats = "csv"\n{entries}')
    before = contents(folder)
    assert "is an input" in next(iter(run_survey("v.toml").values())).message
    assert contents(folder) == before


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("process -o d.edi", "is a folder"),
        ("process -o a.edi -o ./a.edi", "two outputs"),
        ("process --plot a.doc", ".png"),
        ("repair -o a.mseed", ".h5"),
        ("separate -o no/a.h5", "create its folder"),
    ],
)
def test_outputs_are_checked_before_anything_is_read(command, message, folder, capsys):
    Path("d.edi").mkdir()
    Path("s.csv").write_text("damaged")
    assert main([*command.split(), "s.csv"]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    "command", ["filter s.csv -o o.h5", "filter s.csv -o o.csv", "survey v.toml"]
)
def test_a_full_disk_gives_status_2(command, folder):
    Path("v.toml").write_text('output = "."\n[stations]\na = "s.csv"')
    before = contents(folder)
    limit = "import resource, runpy; resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000))"
    code = f"{limit}; runpy.run_module('mtsift', run_name='__main__')"
    done = subprocess.run([sys.executable, "-Bc", code, *command.split()], capture_output=True)
    assert (done.returncode, b"Traceback" in done.stderr) == (2, False)
    assert b"make room" in done.stderr
    assert contents(folder) == before


def test_a_rerun_removes_what_a_killed_one_left(folder):
    left = Path(".o.csv.0123abcd.partial")
    left.touch()
    assert main(["filter", "s.csv", "-o", "o.csv"]) == 0
    assert not left.exists()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_that_lands_in_a_finaliser_still_stops_the_work(number):
    class Swallowing:
        def __del__(self):
            signal.raise_signal(number)

    def work():
        Swallowing()
        for _ in range(3000):
            time.sleep(0.01)
        finished.append(True)

    finished = []
    former = signal.signal(number, signal.SIG_DFL)
    try:
        with pytest.raises(Stopped) as stopped, stoppable():
            work()
        assert signal.getsignal(number) == signal.SIG_DFL
    finally:
        signal.signal(number, former)
    assert (stopped.value.number, finished) == (number, [])


def test_info_shows_what_is_assumed_and_takes_the_cure(folder, capsys):
    Path("t.csv").write_text("t,e1\n" + "".join(f"{i},{i % 7}\n" for i in range(99)))
    assert main(["info", "t.csv", "--rename", "e1=ex"]) == 0
    assert "assumed that t is in seconds" in capsys.readouterr().out


def test_a_remote_takes_options_of_its_own(folder, quiet, capsys):
    remote = quiet.remotes[0].between(0, 2048)
    altered(remote, {"units": {"h1": "counts"}}, h1=50 * remote["bx"], bx=None).write("r.csv")
    given = ["--remote-rename", "h1=bx", "--remote-response", "bx=50"]
    assert main(["process", "s.csv", "-r", "r.csv", *given]) == 0
    assert "warning" not in capsys.readouterr().err


@pytest.mark.parametrize(
    "option", ["--tilt-units rad", "--ssa-window 9", "--remote-start 2020-01-01", "--run a"]
)
def test_an_option_without_effect_is_warned_of(option, folder, capsys):
    assert main(["process", "s.csv", *option.split()]) == 0
    assert "warning: " in capsys.readouterr().err


JUNK = ["abc", -1, np.nan, [1, "a"], {"a": 1}, np.zeros((2, 3)), object()]


@pytest.mark.parametrize(
    ("call", "keys"),
    [
        (lambda **k: mtsift.read("s.csv", **k), "position channels fill names dipoles calibration"),
        (lambda **k: mtsift.process(mtsift.read("s.csv"), **k), "repair check tiltmeter bands"),
        (lambda **k: mtsift.Selection(**k), "include auto"),
        (lambda **k: mtsift.read_result(**k), "path"),
        (lambda **k: mtsift.read_result("old.edi").table(**k), "every"),
        (lambda **k: mtsift.filters.despike(mtsift.read("s.csv"), **k), "channels"),
    ],
)
@pytest.mark.filterwarnings("ignore::mtsift.MtsiftWarning")
def test_bad_arguments_raise_only_our_error(call, keys, folder):
    for key in keys.split():
        refused = 0
        for value in JUNK:
            try:
                call(**{key: value})
            except MtsiftError:
                refused += 1
        assert refused >= len(JUNK) - 2
