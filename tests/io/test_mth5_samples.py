"""Samples that lie in an HDF5 file as they are do not go through HDF5, and must equal its own."""

import os

import h5py
import numpy as np
import pytest

from mtsift import MtsiftError
from mtsift._io.series.mth5 import DatasetSamples

VALUES = np.arange(-500, 4500)


def opened(path):
    with h5py.File(path) as file:
        return DatasetSamples.of(path, file["ex"])


def written(path, values=VALUES, userblock=None, **options):
    with h5py.File(path, "w", userblock_size=userblock) as file:
        file.create_dataset("ex", data=values, **options)
    return path


@pytest.mark.parametrize(
    ("options", "is_direct"),
    [
        ({"dtype": "<f8"}, True),
        ({"dtype": ">f4"}, True),
        ({"dtype": ">i2", "userblock": 1024}, True),
        ({"chunks": (300,)}, False),
        ({"compression": "gzip", "shuffle": True, "fletcher32": True}, False),
    ],
)
def test_each_layout_gives_the_samples(tmp_path, options, is_direct):
    samples = opened(written(tmp_path / "a.h5", **options))
    assert (samples.offset is not None) == is_direct
    np.testing.assert_array_equal(samples[123:4567], VALUES[123:4567])


def test_integers_of_an_odd_width_are_left_to_hdf5(tmp_path):
    kind = h5py.h5t.STD_I32LE.copy()
    kind.set_precision(24)
    kind.set_offset(8)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        h5py.h5d.create(file.id, b"ex", kind, h5py.h5s.create_simple(VALUES.shape))
        file["ex"][:] = VALUES
    np.testing.assert_array_equal(opened(tmp_path / "a.h5")[:], VALUES)


def test_a_link_leads_to_the_other_files_samples(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["padding"] = np.zeros(20_000)
        file["ex"] = h5py.ExternalLink(written(tmp_path / "b.h5"), "ex")
    np.testing.assert_array_equal(opened(tmp_path / "a.h5")[:], VALUES)


def test_a_file_that_was_replaced_is_not_read_at_the_old_place(tmp_path):
    samples = opened(written(tmp_path / "a.h5"))
    written(tmp_path / "b.h5", userblock=512).replace(tmp_path / "a.h5")
    np.testing.assert_array_equal(samples[:], VALUES)


@pytest.mark.parametrize("harm", [lambda path: os.truncate(path, 20_000), os.remove])
def test_a_file_that_was_cut_or_removed_since_it_was_opened_is_named(tmp_path, harm):
    samples = opened(written(tmp_path / "målepunkt.h5"))
    np.testing.assert_array_equal(samples[:], VALUES)
    harm(tmp_path / "målepunkt.h5")
    with pytest.raises(MtsiftError, match="målepunkt.h5"):
        samples[:]
