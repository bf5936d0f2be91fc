import inspect
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from numpy.testing import assert_array_equal
from support import altered

import mtsift
from mtsift import MtsiftError, run_survey
from mtsift._cli import build_parser, main
from mtsift._io import keys
from mtsift._workflow.options import STEPS

NAMES = [f"m{number:02}" for number in range(11)]
HEAD = (
    '[defaults]\nbands = 4\nestimator = "rr"\ncheck = false\n[remotes]\nland ='
    ' "land.h5"\n[stations]\n'
)


@pytest.fixture(scope="module")
def finished(tmp_path_factory, quiet):
    folder = tmp_path_factory.mktemp("survey")
    quiet.remotes[0].write(folder / "land.h5")
    for number, name in enumerate(NAMES, 1):
        altered(quiet.local, ex=number * quiet.local["ex"]).write(folder / f"{name}.h5")
    (folder / "survey.toml").write_text(HEAD + "".join(f'{name} = "{name}.h5"\n' for name in NAMES))
    assert {outcome.status for outcome in run_survey(folder / "survey.toml").values()} == {"done"}
    return folder


@pytest.fixture
def plan(finished, tmp_path):
    shutil.copytree(finished, tmp_path / "a [copy]", ignore=shutil.ignore_patterns("results"))
    return tmp_path / "a [copy]" / "survey.toml"


def results(folder):
    return {
        path.name: path.suffix == ".json" and path.read_text()
        for path in (folder / "results").rglob("*")
    }


def statuses(plan):
    return {
        name: outcome.status
        for name, outcome in run_survey(plan).items()
        if outcome.status != "skipped"
    }


def test_a_survey_equals_its_stations_one_by_one(finished):
    expected = mtsift.RemoteReference(bands=4).fit(
        mtsift.read(finished / "m07.h5"), mtsift.read(finished / "land.h5")
    )
    assert_array_equal(mtsift.read_result(finished / "results" / "m07.json").z, expected.z)


def test_the_shared_remote_is_read_once(plan, monkeypatch):
    from mtsift._io.series.hdf5_samples import DatasetSamples

    read, block = [], DatasetSamples.block
    monkeypatch.setattr(
        DatasetSamples,
        "block",
        lambda self, *span: read.append((self.path.name, span[1] - span[0])) or block(self, *span),
    )
    run_survey(plan)
    channels = mtsift.read(plan.parent / "land.h5").channels
    assert [length for name, length in read if name == "land.h5"] == [2**16] * len(channels)


def test_a_rerun_does_only_what_has_changed(plan):
    run_survey(plan)
    assert statuses(plan) == {}
    os.utime(plan.parent / "m01.h5", (0, 0))
    (plan.parent / "results" / "m02.edi").unlink()
    plan.write_text(
        plan.read_text().replace('m03 = "m03.h5"', 'm03 = { path = "m03.h5", weights = "huber" }')
    )
    assert statuses(plan) == dict.fromkeys(["m01", "m02", "m03"], "done")
    os.utime(plan.parent / "land.h5", (0, 0))
    assert list(statuses(plan)) == NAMES


def test_a_bad_station_fails_alone(plan, capsys):
    (plan.parent / "m04.h5").write_bytes(b"\x89HDF")
    (plan.parent / "m05.h5").unlink()
    assert main(["survey", str(plan)]) == 1
    assert capsys.readouterr().out.endswith("9 done, 0 skipped, 2 failed: m04, m05\n")


def test_a_stored_survey_of_format_version_1_runs(plan, seafloor):
    shutil.copy(Path(__file__).parents[1] / "stored" / "survey-1.toml", plan)
    seafloor.local.write(plan.parent / "m00.h5")
    assert statuses(plan) == {"m00": "done", "m01": "done"}
    first, second = (mtsift.read_result(plan.parent / "out" / f"{name}.json") for name in NAMES[:2])
    assert (first.rotation, second.mode) == (-55, "ls-ls")
    assert "by re-rotation" in first.steps[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[stations", "not valid TOML"),
        ("[stations.a]\npth = 'x'", "unknown key 'pth'"),
        ("[stations.a]\npath = 'x'\nremotes = ['b']", "a remote of a"),
        ("[stations]\n'../a' = 'x'", "cannot name a file"),
        ("output = 'x'", "no station"),
        ("[stations.a]\npath = 'x'\nrepair = 'false'", "repair of a must be true or false"),
        ("[stations.a]\npath = 'x'\nselect = { auto = 'no' }", "select.auto of a must be"),
        ("[stations.a]\npath = 'x'\nazimuths = { ex = '9' }", "each a number"),
        ("[stations.a]\npath = 'x'\nlines = true\nno-lines = true", "lines twice"),
        ("formats = []\n[stations]\na = 'x'", "formats is empty"),
        ("version = 2", "upgrade"),
    ],
)
def test_bad_survey_files(text, message, tmp_path):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(MtsiftError, match=f"s.toml.*{message}"):
        run_survey(tmp_path / "s.toml")


@pytest.mark.skipif(sys.platform == "win32", reason="it uses SIGKILL")
def test_a_survey_killed_while_writing_ends_the_same_after_a_restart(plan, finished):
    code = f"""
import os, pathlib, mtsift
replace = pathlib.Path.replace
def dying(self, target):
    return os.kill(os.getpid(), 9) if target.name == "m05.json" else replace(self, target)
pathlib.Path.replace = dying
mtsift.run_survey({str(plan)!r})
"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == -9
    assert list(statuses(plan)) == NAMES[5:]
    assert results(plan.parent) == results(finished)


@pytest.mark.skipif(sys.platform == "win32", reason="it uses SIGKILL")
@pytest.mark.filterwarnings("ignore")
def test_dask_gives_the_local_results_even_if_a_worker_is_killed(plan, finished):
    import distributed

    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        victims = list(client.run(os.getpid).values())[:1]
        run_survey(
            plan, client, on_outcome=lambda _: victims and os.kill(victims.pop(), signal.SIGKILL)
        )
        assert not victims
        assert results(plan.parent) == results(finished)
        shutil.rmtree(plan.parent / "results")
        options = ["--scheduler", cluster.scheduler_address, "--no-overview"]
        assert main(["survey", str(plan), *options]) == 0
        assert results(plan.parent) == results(finished)


def test_a_survey_takes_the_commands_spellings(plan, quiet):
    mtsift.clock.correct(quiet.local, 12).write(plan.parent / "drifting.h5")
    plan.write_text(
        '[remotes]\nland = "land.h5"\n[stations.s]\npath = "drifting.h5"\ndrift = "auto"\n'
        'motion = "none"\nlines = false\npulses = false\nreliable_only = true\n'
        '[stations.alone]\npath = "drifting.h5"\nremotes = []\ndrift = "auto"\n'
    )
    outcomes = run_survey(plan)
    assert "needs a remote" in outcomes["alone"].message
    result = mtsift.read_result(plan.parent / "results" / "s.json")
    assert "gained -12 s" in result.steps[0]
    assert result.reliable.all()


def test_a_survey_equals_the_command_with_the_same_options(plan, monkeypatch):
    monkeypatch.chdir(plan.parent)
    options = (
        "--rename ex=ey,ey=ex --azimuth ex=90 --azimuth ey=0 --response bz=2 --periods 8 100"
        " --exclude 0 900 --max-power 40 --sns-mode ls-ls --no-lines --no-check --despike"
    )
    plan.write_text(
        '[remotes]\nland = "land.h5"\n[defaults]\nmax-power = 40\nno_lines = true\n[stations.s]\n'
        'path = "m00.h5::simulated"\nrename = { ex = "ey", ey = "ex" }\n'
        "azimuth = { ex = 90, ey = 0 }\nresponse = { bz = 2 }\nperiods = [8, 100]\n"
        'exclude = [0, 900]\nsns_mode = "ls-ls"\nno-check = true\ndespike = true'
    )
    assert main(["process", "m00.h5", "-r", "land.h5", "-o", "a.json", *options.split()]) == 0
    assert statuses(plan) == {"s": "done"}
    ours, theirs = (mtsift.read_result(name) for name in ("results/s.json", "a.json"))
    assert_array_equal(ours.z, theirs.z)
    assert_array_equal(ours.tipper, theirs.tipper)


def test_every_keyword_and_option_is_a_key_and_is_listed():
    given = inspect.signature(mtsift.read).parameters.values()
    assert {each.name for each in given if each.kind == each.KEYWORD_ONLY} == {*keys.READING}
    spelled = set(keys.spellings(keys.STATION))
    options = set(vars(build_parser().parse_args(["process", "a"])))
    files = {"function", "local", "output", "plot", "diagonal", "rho_plus", "report", "hertz"}
    assert {
        name for name in options - spelled if not name.startswith(("remote_", "plot_"))
    } == files
    docs = Path(__file__).parents[2] / "docs"
    pages = "".join((docs / name).read_text("utf-8") for name in ("surveys.md", "options.md"))
    assert [key for key in keys.STATION if f"`{key}`" not in pages] == []


def test_a_rerun_notices_a_changed_recipe_or_version(plan, monkeypatch):
    plan.write_text(HEAD + 'm00 = "m00.h5"')
    assert statuses(plan) == {"m00": "done"}
    plan.write_text(HEAD + 'm00 = { path = "m00.h5", pulses = true, threads = 1 }')
    assert statuses(plan) == {}
    # As if the default recipe were another.
    monkeypatch.setattr(STEPS["clock"], "by_default", False)
    assert statuses(plan) == {"m00": "done"}
    monkeypatch.setattr("mtsift._survey.plan.__version__", "9")
    assert statuses(plan) == {"m00": "done"}


def test_a_station_that_fails_names_the_result_of_an_earlier_run(plan):
    plan.write_text(HEAD + 'm00 = "m00.h5"')
    run_survey(plan)
    plan.write_text(HEAD + 'm00 = { path = "m00.h5", periods = [1e6, 1e7] }')
    assert "m00.edi, m00.json is not from this run" in run_survey(plan)["m00"].message
