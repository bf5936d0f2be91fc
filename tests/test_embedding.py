"""The programs of cpp/examples, built against the installed C++ package, against Python."""

import os
import subprocess
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mtsift

FOLDER = os.environ.get("MTSIFT_EXAMPLES")
pytestmark = [
    pytest.mark.skipif(
        not FOLDER, reason="MTSIFT_EXAMPLES names no build of cpp/examples; see docs/embedding.md"
    ),
    pytest.mark.parametrize("program", ["impedance_cpp", "impedance_fortran"]),
]


def run(program, series, method, tmp_path, instruction_set=""):
    np.array(series).tofile(tmp_path / "series")
    command = [Path(FOLDER) / program, tmp_path / "series", "1", method]
    return subprocess.run(
        command, capture_output=True, text=True, env=os.environ | {"MTSIFT_ISA": instruction_set}
    )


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


def test_bad_input_comes_back_as_a_message(program, tmp_path):
    done = run(program, np.zeros((9, 5000)), "rr", tmp_path)
    assert done.returncode == 1
    assert done.stderr.startswith("no band can be estimated")
