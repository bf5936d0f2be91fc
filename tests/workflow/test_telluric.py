"""A site with only E, and a neighbour's B."""

import pytest
from numpy.testing import assert_array_equal
from support import altered, misfit

import mtsift
from mtsift._cli import main

COMMAND = ["process", "e.h5", "-r", "far.h5", "--bands", "4", "-o", "e.json"]


@pytest.fixture
def folder(quiet, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    quiet.local.keep("ex", "ey").write("e.h5")
    altered(quiet.local.keep("bx", "by"), {"name": "next"}).write("b.h5")
    quiet.remotes[0].write("far.h5")
    return tmp_path


def test_the_command_and_a_survey_borrow_the_field(folder, quiet):
    assert main([*COMMAND, "--magnetic-from", "b.h5"]) == 0
    result = mtsift.read_result("e.json")
    assert misfit(quiet, result) < 0.02
    assert result.warnings == ()
    assert "borrowed bx, by from station next" in result.steps
    (folder / "s.toml").write_text(
        '[remotes]\nfar = "far.h5"\nnext = "b.h5"\n'
        '[stations.e]\npath = "e.h5"\nmagnetic_from = "next"\nbands = 4'
    )
    mtsift.run_survey("s.toml")
    assert_array_equal(mtsift.read_result("results/e.json").z, result.z)


def test_without_a_neighbour_the_error_names_the_option(folder, capsys):
    assert main(COMMAND) == 2
    assert "--magnetic-from" in capsys.readouterr().err


@pytest.mark.parametrize("bow", [0, 2])
def test_the_neighbours_clock_is_set_by_the_sites(folder, quiet, bow):
    mtsift.clock.correct(quiet.local.keep("ex", "ey"), -6, bow=bow).write("e.h5")
    assert main([*COMMAND, "--magnetic-from", "b.h5"]) == 0
    assert misfit(quiet, mtsift.read_result("e.json")) < 0.05


def test_a_swinging_neighbour_is_corrected_first(folder, seafloor):
    seafloor.local.keep("ex", "ey").write("e.h5")
    seafloor.local.drop("ex", "ey").write("b.h5")
    seafloor.remotes[0].write("far.h5")
    assert main([*COMMAND, "--magnetic-from", "b.h5"]) == 0
    assert misfit(seafloor, mtsift.read_result("e.json")) < 0.05
