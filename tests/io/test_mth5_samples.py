"""Samples that do not go through HDF5 must equal its own."""

import os
import pickle
import shutil

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mtsift import MtsiftError
from mtsift._io.series import hdf5_samples
from mtsift._io.series.hdf5_attributes import Attributes
from mtsift._io.series.hdf5_samples import Datasets

VALUES = np.arange(-500, 4500)
LONG = np.random.default_rng(0).normal(size=70_001)
AS_MTH5_DOES = {"compression": "gzip", "shuffle": True, "fletcher32": True}


def opened(path):
    with h5py.File(path) as file:
        return Datasets(path, file).samples(file["ex"])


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
        (AS_MTH5_DOES, False),
    ],
)
def test_each_layout_gives_the_samples(tmp_path, options, is_direct):
    samples = opened(written(tmp_path / "a.h5", **options))
    assert (samples.offset is not None) == is_direct
    np.testing.assert_array_equal(samples[123:4567], VALUES[123:4567])


def test_attributes_equal_those_of_h5py(tmp_path):
    given = {
        "text": "måle",
        "empty": "",
        "fixed": np.bytes_(b"abc"),
        "texts": ["a", "b"],
        "one text": ["a"],
        "number": 0.1,
        "swapped": np.array(0.1, ">f8"),
        "single": np.float32(0.1),
        "singles": np.ones(2, "f4"),
        "one number": [2.5],
        "whole": 3,
        "flags": [True, False],
        "none": h5py.Empty("f8"),
    }
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.attrs.update(given)
        assert repr(dict(Attributes(file))) == repr(dict(file.attrs))
        assert Attributes(file).get("absent") is None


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


@pytest.fixture(scope="module")
def packed(tmp_path_factory):
    layouts = [
        AS_MTH5_DOES,
        AS_MTH5_DOES | {"dtype": ">f4", "chunks": (30_000,)},
        {"compression": "gzip", "chunks": (999,)},
        AS_MTH5_DOES | {"userblock": 1024},
        {"compression": "lzf"},
        {"chunks": (5000,), "fletcher32": True},
    ]
    folder = tmp_path_factory.mktemp("packed")
    return [written(folder / f"{i}.h5", LONG, **own) for i, own in enumerate(layouts)]


@given(st.integers(0, 5), st.lists(st.tuples(*[st.integers(0, len(LONG))] * 2), max_size=6))
def test_chunks_give_the_samples_in_any_order(packed, layout, spans):
    samples = opened(packed[layout])
    expected = LONG.astype(samples.stored)
    for start, stop in map(sorted, spans):
        np.testing.assert_array_equal(samples[start:stop], expected[start:stop])
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(samples))[:], expected)


@pytest.mark.parametrize(("free", "unpackings"), [(10**9, 1), (0, 3)])
def test_a_page_is_unpacked_once_if_there_is_room(packed, monkeypatch, free, unpackings):
    usage, unpack, lengths = shutil.disk_usage("."), hdf5_samples._inflated, []
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=free))
    monkeypatch.setattr(
        hdf5_samples, "_inflated", lambda *own: lengths.append(own[2] - own[1]) or unpack(*own)
    )
    samples = opened(packed[0])
    for _ in range(3):
        np.testing.assert_array_equal(samples[:], LONG)
    assert sum(lengths) == unpackings * len(LONG)


def test_channels_of_one_file_are_kept_apart(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for name, values in (("ex", LONG), ("ey", -LONG)):
            file.create_dataset(name, data=values, **AS_MTH5_DOES)
    with h5py.File(tmp_path / "a.h5") as file:
        both = list(map(Datasets(tmp_path / "a.h5", file).samples, file.values()))
    for _ in range(2):
        np.testing.assert_array_equal([own[:] for own in both], [LONG, -LONG])


def test_chunks_that_were_never_written_have_the_fill_value(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("ex", (9000,), "f8", chunks=(1000,), fillvalue=np.nan, **AS_MTH5_DOES)
        file["ex"][:5000] = VALUES
    np.testing.assert_array_equal(opened(tmp_path / "a.h5")[:], [*VALUES, *[np.nan] * 4000])


def test_a_flipped_bit_in_a_chunk_is_an_error(tmp_path):
    path = written(tmp_path / "a.h5", LONG, **AS_MTH5_DOES)
    with h5py.File(path) as file:
        chunk = file["ex"].id.get_chunk_info(3)
    content = bytearray(path.read_bytes())
    content[chunk.byte_offset + chunk.size // 2] ^= 4
    path.write_bytes(content)
    with pytest.raises(MtsiftError, match="a.h5"):
        opened(path)[:]


def test_nothing_that_was_unpacked_outlasts_its_file(tmp_path):
    samples = opened(written(tmp_path / "a.h5", LONG, **AS_MTH5_DOES))
    np.testing.assert_array_equal(samples[:], LONG)
    written(tmp_path / "b.h5", -LONG, **AS_MTH5_DOES).replace(tmp_path / "a.h5")
    with pytest.raises(MtsiftError, match="a.h5: its samples have changed"):
        samples[:]
    np.testing.assert_array_equal(opened(tmp_path / "a.h5")[:], -LONG)
