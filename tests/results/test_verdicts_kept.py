"""Verdicts in tables, plots and files."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mtsift import MtsiftError, SignalNoiseSeparation, TransferFunction, read_result, simulate

NOTES = ["", "a line, <b>& = 5 %", "", "", "large errors"]
STORED = Path(__file__).parents[1] / "stored"


@pytest.fixture
def judged():
    periods = np.array([1e-3, 0.1, 10, 100, 1000])
    z = simulate.Earth().impedance(periods) * np.array([1, 1e3, 1, 1, 1e-3])[:, None, None]
    return TransferFunction(
        periods[::-1], z[::-1], np.full(z.shape, 1e-6), name="m05", notes=NOTES[::-1],
        steps=["calibrated bx; by"], warnings=["first\nsecond", "--azimuth ey=270"],
    )  # fmt: skip


@pytest.mark.parametrize("ending", ["edi", "xml", "json"])
def test_files_keep_verdicts_steps_and_warnings(ending, judged, tmp_path):
    judged.write(tmp_path / f"a.{ending}")
    back = read_result(tmp_path / f"a.{ending}")
    assert list(back.notes) == NOTES
    assert list(back.reliable) == [True, False, True, True, False]
    assert (back.steps, back.warnings) == (judged.steps, judged.warnings)


def test_tables_mark_them(judged, tmp_path):
    assert [line.endswith(NOTES[1]) for line in judged.table().splitlines()].index(True) == 2
    assert "reliable" not in judged.keep(judged.reliable).table()
    judged.write(tmp_path / "a.csv")
    assert list(np.genfromtxt(tmp_path / "a.csv", delimiter=",", names=True)["reliable"]) == [
        1,
        0,
        1,
        1,
        0,
    ]


def test_plots_draw_them_hollow_and_do_not_scale_to_them(judged):
    axes = judged.plot().axes[0]
    full, hollow = (container.lines[0] for container in axes.containers[:2])
    assert (list(hollow.get_xdata()), hollow.get_markerfacecolor()) == ([0.1, 1000], "none")
    assert len(full.get_xdata()) == 3
    assert "not reliable" in axes.get_legend_handles_labels()[1]
    assert axes.get_ylim() == judged.keep(judged.reliable).plot().axes[0].get_ylim()


def test_keep_takes_all_that_goes_by_period(quiet, tmp_path):
    result = SignalNoiseSeparation().fit(quiet.local, *quiet.remotes)
    mask = np.arange(len(result)) % 3 == 1
    result.keep(mask).write(tmp_path / "a.json")
    part = read_result(tmp_path / "a.json")
    assert_array_equal(part.z_cn, result.z_cn[mask])
    assert_array_equal(part.separation, result.separation[mask])
    assert_array_equal(part.usage.weights, result.usage.weights[mask])
    assert_array_equal(part.coherence["ex"], result.coherence["ex"][mask])
    with pytest.raises(MtsiftError, match="a bool for each"):
        result.keep([0, 1])
    with pytest.raises(MtsiftError, match="no band"):
        result.keep(result.periods < 0)


def test_results_without_verdicts_count_as_reliable(judged):
    assert read_result(STORED / "result-1.json").reliable.all()
    del judged.reliable, judged.notes  # as the first release pickled it
    assert pickle.loads(pickle.dumps(judged)).notes == ("",) * 5


def test_a_stored_result_of_format_version_2_opens():
    found, stored = (
        read_result(STORED / "result-2.json"),
        json.loads((STORED / "result-2.json").read_text()),
    )
    assert stored["format_version"] == 2
    assert found.notes == ("", "large errors")
    assert_allclose(found.z.imag, stored["z"]["imag"])
