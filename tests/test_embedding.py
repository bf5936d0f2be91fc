"""The programs of cpp/examples, built against the installed libraries, beside Python."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mtsift

FOLDER = os.environ.get("MTSIFT_EXAMPLES")
SOURCES = Path(__file__).parents[1] / "cpp" / "examples"
built = pytest.mark.skipif(
    not FOLDER, reason="MTSIFT_EXAMPLES names no build of cpp/examples; see docs/embedding.md"
)
each_program = pytest.mark.parametrize("program", ["impedance_cpp", "impedance_fortran"])


def run(program, series, method, tmp_path, instruction_set=""):
    np.array(series).tofile(tmp_path / "series")
    command = [Path(FOLDER) / program, tmp_path / "series", "1", method]
    return subprocess.run(
        command, capture_output=True, text=True, env=os.environ | {"MTSIFT_ISA": instruction_set}
    )


@built
@each_program
@pytest.mark.filterwarnings("ignore:ex of station simulated has too many gaps")
@pytest.mark.parametrize(
    ("method", "estimator"),
    [
        ("rr", mtsift.RemoteReference()),
        ("sns", mtsift.SignalNoiseSeparation()),
        ("adaptive", mtsift.Adaptive()),
    ],
)
def test_the_examples_give_the_python_result(program, method, estimator, instruction_set, tmp_path):
    case = mtsift.simulate.survey("motion", samples=30_011, remotes=1)
    case.local["ex"][5000:5100] = np.nan
    stations = case.local, case.remotes[0]
    done = run(
        program,
        [station[name] for station in stations for name in station.channels],
        method,
        tmp_path,
        instruction_set,
    )
    assert done.returncode == 0, done.stderr
    rows, expected = (
        np.loadtxt(done.stdout.splitlines()),
        estimator.fit(mtsift.motion.rerotate(case.local), case.remotes[0]),
    )
    assert_allclose(rows[:, 0], expected.periods)
    assert_allclose(
        rows[:, 1::3] + 1j * rows[:, 2::3],
        np.hstack([expected.z.reshape(-1, 4), expected.tipper]),
        atol=1e-4,
    )
    assert_allclose(
        rows[:, 3::3], np.hstack([expected.z_var.reshape(-1, 4), expected.tipper_var]), rtol=0.01
    )


@built
@each_program
def test_bad_input_comes_back_as_a_message(program, tmp_path):
    done = run(program, np.zeros((9, 5000)), "rr", tmp_path)
    assert done.returncode == 1
    assert done.stderr.startswith("no band can be estimated")


def streamed(program, case, mains=0):
    """Return the periods, the doubts and Z."""
    series = [case.local[name] for name in case.local.channels]
    frames = np.column_stack([*series, case.remotes[0]["bx"], case.remotes[0]["by"]])
    command = [program, *map(str, (case.local.sample_rate, mains, len(series)))]
    done = subprocess.run(command, input=frames.tobytes(), capture_output=True, check=True)
    rows = np.loadtxt(done.stdout.splitlines())
    return rows[:, 0], rows[:, 1], (rows[:, 2::2] + 1j * rows[:, 3::2]).reshape(-1, 2, 2)


@built
@pytest.mark.parametrize("program", ["c/stream_c", "c/stream_pkg_config"])
def test_a_project_in_c_alone_gives_the_python_result(program):
    case = mtsift.simulate.survey(samples=6000, remotes=1)
    periods, _, z = streamed(Path(FOLDER) / program, case)
    expected = mtsift.Adaptive().fit(case.local, case.remotes[0])
    assert_allclose(periods, expected.periods)
    assert (np.abs(z - expected.z) < 0.1 * np.sqrt(expected.z_var)).all()


@pytest.fixture(scope="module")
def stream_c(tmp_path_factory):
    """The example, built against the library and the header that come with the package."""
    if sys.platform != "linux" or not shutil.which("cc"):
        pytest.skip("it needs cc on Linux")
    program, folder = tmp_path_factory.mktemp("c") / "stream", Path(mtsift.get_library()).parent
    flags = ["-std=c99", "-Wall", "-Wextra", "-Wpedantic", "-Werror", f"-I{mtsift.get_include()}"]
    links = [f"-L{folder}", "-lmtsift_c", f"-Wl,-rpath,{folder}"]
    subprocess.run(["cc", *flags, SOURCES / "c" / "stream.c", "-o", program, *links], check=True)
    return program


@pytest.mark.filterwarnings("ignore::mtsift.MtsiftWarning")
@pytest.mark.parametrize(("noise", "rate", "mains"), [("mains", 500, 50), ("motion", 1, 0)])
def test_from_c_the_misfit_is_near_that_of_process(stream_c, noise, rate, mains):
    case = mtsift.simulate.survey(noise, samples=2**17, sample_rate=rate, remotes=1)

    def misfit(periods, z):
        scored = periods * rate < 500
        true = case.truth(periods[scored]).z
        scale = np.abs(np.linalg.det(true))[:, None, None]
        return np.sqrt(np.mean(np.abs(z[scored] - true) ** 2 / scale))

    periods, _, z = streamed(stream_c, case, mains)
    whole = mtsift.process(case.local, case.remotes[0])
    assert misfit(periods, z) < 2 * misfit(whole.periods, whole.z)


def test_from_c_no_band_is_reliable_if_the_remote_shares_the_noise(stream_c):
    _, doubts, _ = streamed(stream_c, mtsift.simulate.survey("shared", samples=2**17, remotes=1))
    assert doubts.all()
    _, doubts, _ = streamed(stream_c, mtsift.simulate.survey(samples=2**17, remotes=1))
    assert not doubts[:15].any()


@pytest.mark.parametrize(
    ("runner", "script"),
    [(sys.executable, "regress.py"), ("julia", "regress.jl")],
    ids=["py", "jl"],
)
def test_scripts_load_the_shared_library(runner, script):
    if not shutil.which(runner):
        pytest.skip(f"there is no {runner}")
    printed = subprocess.check_output([runner, SOURCES / script, mtsift.get_library()], text=True)
    assert_allclose(np.array(printed.split(), float), [2, 1, -3, 0], atol=0.002)


@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("nm"), reason="it needs GNU nm")
def test_the_shared_library_exports_the_calls_of_the_header_and_no_more():
    header = Path(mtsift.get_include(), "mtsift", "mtsift.h").read_text()
    listed = subprocess.check_output(
        ["nm", "-D", "--defined-only", mtsift.get_library()], text=True
    )
    exported = {line.split()[-1] for line in listed.splitlines()}
    assert exported == set(re.findall(r"(mtsift_\w+)\(", header))
