import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import distance, misfit

import mtsift
from mtsift._cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def call(line, status=0):
        assert main(line.split()) == status, capsys.readouterr().err
        return "".join(capsys.readouterr())

    return call


def save(case, ending="h5"):
    for name, station in zip(("site", "far", "other"), (case.local, *case.remotes), strict=True):
        station.write(f"{name}.{ending}")


def test_process_writes_what_the_library_gives(run, quiet, tmp_path):
    save(quiet, "csv")
    printed = run(
        "process site.csv --remote far.csv -o a.edi -o a.json --plot a.png --rotate 30 --periods"
        " 4 300"
    )
    expected = mtsift.process(quiet.local, quiet.remotes[0], bands=mtsift.Bands(8, 4, 300)).rotate(
        30
    )
    assert distance(mtsift.read_result("a.edi"), expected) < 1e-8
    assert "adaptive, with reference to station remote1" in printed
    assert "rho_xy" in printed
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_bare_columns_with_calibration(run, quiet):
    np.savetxt(
        "site.asc",
        np.transpose(
            [
                quiet.local[name] * gain
                for name, gain in zip(("bx", "by", "ex", "ey"), (3, 1, 0.05, -1), strict=True)
            ]
        ),
    )
    np.savetxt("far.asc", np.transpose([quiet.remotes[0][name] for name in ("bx", "by")]))
    run(
        "process site.asc -r far.asc --sample-rate 1 --start 2024-01-01 --channels bx,by,ex,ey"
        " --remote-channels hx,hy --response bx=3 --dipole ex=50 --azimuth ey=270 -o a.zrr"
    )
    assert misfit(quiet, mtsift.read_result("a.zrr")) < 0.01


def test_filters_selection_and_separation_reach_the_steps(run, railway):
    save(railway)
    options = (
        "--sns-mode rr-rr --despike --notch 0.3 --savgol 5 4 --ssa auto --select auto --exclude 0"
        " 9000 --periods 8 300 --drift 0"
    )
    run(
        "process site.h5 -r far.h5 -r other.h5 -o a.json --plot-separation s.png --plot-usage"
        f" u.png --report r.html {options}"
    )
    steps = " ".join(mtsift.read_result("a.json").steps)
    assert all(
        word in steps
        for word in ("clock", "spikes", "notch", "Savitzky", "SSA", "Selection(exclude", "rr-rr")
    )


@pytest.mark.parametrize(("case", "limit"), [("marine", 2), ("railway", 20)])
def test_demo(case, limit, run, tmp_path):
    before, after = (
        float(line.split(": ")[1].split("%")[0])
        for line in run(f"demo {case} -o out").splitlines()
        if "from the truth" in line
    )
    assert after < limit < before / 2
    series = ["m05.h5", "observatory.h5"] if case == "marine" else ["far.h5", "other.h5", "site.h5"]
    written = sorted(path.name for path in (tmp_path / "out").iterdir())
    assert written == ["demo.edi", "demo.png", *series]


def test_the_demo_replaces_its_own_series_and_no_others(run, tmp_path, quiet):
    run("demo clean")
    first = mtsift.read("far.h5")["bx"]
    quiet.local.write("site.h5")
    run("demo clean --seed 1")
    assert mtsift.read("site.h5").duration == quiet.local.duration
    assert not np.array_equal(mtsift.read("far.h5")["bx"], first)


def test_correct_writes_series_that_are_not_corrected_again(run, seafloor):
    save(seafloor)
    assert "fluxgate/nT" in run("correct site.h5 -r far.h5 -o level.txt.gz --plot motion.png")
    assert "corrected motion" not in run("process level.txt.gz -r far.h5 -o a.edi")
    assert misfit(seafloor, mtsift.read_result("a.edi")) < 0.02


def test_separate_repair_and_filter(run, pipeline):
    save(pipeline)
    run("separate site.h5 -r far.h5 -o parts.h5")
    assert_allclose(
        sum(mtsift.read(f"parts_{part}.h5")["ex"] for part in ("signal", "correlated", "residual")),
        pipeline.local["ex"],
        atol=1e-8,
    )
    assert "in ex" in run("repair site.h5 -r far.h5 -o mended.h5")
    assert (
        np.diff(mtsift.read("mended.h5")["bx"]).std() < 1.1 * np.diff(pipeline.natural["bx"]).std()
    )
    assert "to inf s" in run("filter site.h5 --savgol 21 2 -o smooth.h5")


def test_compare_remotes_and_info(run, quiet):
    save(quiet)
    quiet.truth([5, 50, 500]).write("true.edi")
    printed = run(
        "compare site.h5 -r far.h5 --estimators rr,rr:none,sns --with true.edi --truth true.edi"
        " --plot c.png"
    )
    assert all(word in printed for word in ("rr:none", "true.edi", "coverage"))
    assert "best in" in run("remotes site.h5 -r far.h5 -r other.h5")
    printed = run("info site.h5 far.h5 true.edi --plot i.png")
    assert all(
        word in printed
        for word in (
            "65536",
            "simulated and remote1 overlap for 18.2 h",
            "3 periods",
            "wrote i_2.png",
        )
    )


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("process nothing.csv", "nothing.csv: no such file"),
        ("process site.h5 -o a.doc", "must end in"),
        ("process site.h5 -o no/a.edi", "create its folder"),
        ("process site.h5 --estimator rr", "needs a remote"),
        ("repair site.h5 -o site.h5", "is an input"),
        ("correct site.h5 -o b.h5", "no tilt_x"),
        ("process site.h5::other", "no station 'other'"),
    ],
)
def test_bad_input_gives_one_line_and_status_2(line, message, run, quiet):
    quiet.local.write("site.h5")
    printed = run(line, status=2)
    assert message in printed
    assert len(printed.splitlines()) == 1


@pytest.mark.parametrize(
    "command",
    [
        "",
        *[
            "process",
            "demo",
            "compare",
            "remotes",
            "survey",
            "correct",
            "separate",
            "repair",
            "filter",
            "info",
        ],
    ],
)
def test_help(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([*command.split(), "--help"])
    assert f"usage: mtsift {command}" in capsys.readouterr().out


def test_reliable_only(run):
    save(mtsift.simulate.survey(samples=2**14, level=4))
    printed = run("process site.h5 -r far.h5 -o all.edi --no-lines --no-pulses")
    run("process site.h5 -r far.h5 -o good.edi --reliable-only")
    everything, good = map(mtsift.read_result, ("all.edi", "good.edi"))
    assert len(good) < len(everything)
    sound = np.column_stack([everything.reliable_for[row] for row in ("ex", "ey")])
    assert (sound.sum(axis=1) == 1).any()
    expected = np.where(sound[..., None], everything.z, np.nan)[sound.any(axis=1)]
    assert_allclose(good.z, expected)
    assert "s: large errors" in printed
