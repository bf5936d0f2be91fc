"""A station never takes on the samples of a file that has replaced its own."""

import os
import pickle

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from mtsift import MtsiftError, Recording, read

VALUES = np.arange(5000.0)
DESPIKED = np.where(VALUES == 7, 0, VALUES)


@pytest.fixture
def path(tmp_path):
    Recording({"ex": VALUES}, 1).write(tmp_path / "a.h5")
    return tmp_path / "a.h5"


@pytest.mark.skipif(os.name != "posix", reason="an open file cannot be replaced")
def test_writing_over_a_stations_file_leaves_it_its_samples(path):
    station = read(path)
    Recording({"ex": DESPIKED}, 1).write(path)
    second = read(path)
    Recording({"ex": -VALUES}, 1).write(path)
    assert_array_equal(station["ex"], VALUES)
    assert_array_equal(second["ex"], DESPIKED)
    with pytest.raises(MtsiftError, match="a.h5: its samples have changed"):
        pickle.loads(pickle.dumps(station))["ex"]


def test_a_file_that_another_program_replaced_is_named(path):
    station = read(path)
    Recording({"ex": DESPIKED}, 1).write(path.with_name("b.h5"))
    path.with_name("b.h5").replace(path)
    with pytest.raises(MtsiftError, match="a.h5: its samples have changed"):
        station["ex"]


def test_new_metadata_leave_the_samples_readable(path):
    station = read(path)
    with h5py.File(path, "r+") as file:
        file["notes"] = np.zeros(9999)
    assert_array_equal(station["ex"], VALUES)


def test_a_numpy_file_that_was_saved_again_is_named(tmp_path):
    np.save(tmp_path / "ex.npy", VALUES)
    station = read(tmp_path / "ex.npy", sample_rate=1)
    stored = pickle.dumps(station)
    np.save(tmp_path / "ex.npy", VALUES[:10])
    with pytest.raises(MtsiftError, match="ex.npy has been written to"):
        station["ex"]
    assert_array_equal(pickle.loads(stored)["ex"], VALUES)
