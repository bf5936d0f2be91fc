"""A verdict for each row of Z and for the tipper."""

import pickle

import numpy as np
import pytest

import mtsift
from mtsift import TransferFunction
from mtsift._core import Sounding, mending_change
from mtsift._results.curves import reflection

NOTES = {"ex": ["a line", "", "a line", ""], "ey": ["", "", "large errors", ""]}
NOTES["bz"] = ["", "large errors", "", ""]
PERIODS = np.array([1.0, 10, 100, 1000])


@pytest.fixture
def result():
    z = mtsift.simulate.Earth([100], []).impedance(PERIODS)
    tipper = np.full((4, 2), 0.1 + 0.1j)
    return TransferFunction(
        PERIODS, z, np.full(z.shape, 1e-4), tipper, np.full((4, 2), 1e-4), notes_for=NOTES
    )


def notes_of(result):
    return {output: list(notes) for output, notes in result.notes_for.items()}


def test_a_band_is_reliable_where_both_rows_are(result):
    assert result.notes == ("a line", "", "a line, large errors", "")
    assert result.reliable.tolist() == [False, True, False, True]
    assert result.reliable_for["ey"].tolist() == [True, True, False, True]
    assert result.reliable_for["bz"].tolist() == [True, False, True, True]


@pytest.mark.parametrize("ending", ["json", "edi", "xml"])
def test_they_are_stored(ending, result, tmp_path):
    result.write(tmp_path / f"a.{ending}")
    read = mtsift.read_result(tmp_path / f"a.{ending}")
    assert notes_of(read) == NOTES
    assert read.notes == result.notes


def test_they_follow_the_bands_and_the_axes(result):
    assert notes_of(pickle.loads(pickle.dumps(result))) == NOTES
    assert result.keep(PERIODS > 50).notes_for["ey"] == ("large errors", "")
    assert notes_of(mtsift.merge(result.keep(PERIODS > 50), result.keep(PERIODS < 50))) == NOTES
    assert list(result.rotate(90).notes_for["ey"]) == NOTES["ex"]
    assert result.rotate(30).reliable_for["ey"].tolist() == result.reliable.tolist()


def test_a_verdict_on_a_whole_band_holds_for_all_its_outputs(result):
    marked = TransferFunction(PERIODS, result.z, reliable=[True, False, True, True])
    assert marked.reliable_for["ex"].tolist() == [True, False, True, True]
    assert not marked.reliable_for["bz"].any()


def test_an_unknown_output_is_refused(result):
    with pytest.raises(mtsift.MtsiftError, match="notes_for"):
        TransferFunction(PERIODS, result.z, notes_for={"zxy": [""] * 4})


def coast(azimuth):
    """A TE mode with a pole, whose phase goes once round, beside an ordinary TM mode."""
    periods = np.logspace(0.5, 3.5, 25)
    tm = np.sqrt(1j / periods)
    te = 3 * tm * ((1 + 1j * periods / 100) / (1 - 1j * periods / 100)) ** 2
    turn = np.radians(azimuth)
    axes = np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
    return periods, axes @ np.moveaxis([[0 * te, te], [-tm, 0 * tm]], -1, 0) @ axes.T


@pytest.mark.parametrize("azimuth", [0, 20, 45, 100])
def test_a_coast_is_an_earth(azimuth):
    periods, z = coast(azimuth)
    variances, tested = np.full(z.shape, 1e-10), np.ones(len(z), bool)
    curve = Sounding(periods, z, variances, tested)
    assert not curve.impossible().any()
    assert not (curve.reflected(0) | curve.reflected(1)).any()
    assert Sounding(periods, z.conj(), variances, tested).impossible().mean() > 0.5


@pytest.mark.parametrize("azimuth", [0, 45])
@pytest.mark.parametrize("row", [0, 1])
def test_a_reversed_dipole_shows_off_a_coast_too(row, azimuth):
    periods, z = coast(azimuth)
    z = reflection(90 * row) @ z
    assert mending_change(periods, z, [reflection(own) @ z for own in (0, 90)]) == row
