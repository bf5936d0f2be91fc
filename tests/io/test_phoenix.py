"""What a card of the MTU-5C family states is applied, or is named as not applied."""

import json
import struct

import logger_files
import numpy as np
import phoenix_folder
import pytest
from numpy.testing import assert_allclose
from phoenix_folder import GPS_START, recorded
from test_loggers import assert_true
from writers import START

from mtsift import Bands, MtsiftWarning, Recording, Response, SingleSite, magnetic_tensor, read


@pytest.fixture
def folder(tmp_path):
    return logger_files.phoenix(tmp_path)


def corrected(folder, layout=(), **channels):
    """As EMpower does it, in a copy of the receiver's file."""
    metadata = json.loads((folder / "recmeta.json").read_text())
    metadata["layout"] |= dict(layout)
    for channel in metadata["chconfig"]["chans"]:
        channel |= channels.get(channel["tag"], {})
    for entry, channel in zip(
        metadata["channel_map"]["mapping"], metadata["chconfig"]["chans"], strict=True
    ):
        entry["tag"] = channel["tag"]
    (folder / "empower_recmeta.json").write_text(json.dumps(metadata))


def as_binary(export, folder):
    content = json.loads(export.read_text())
    table = content["cal_data"][0]["chan_data"][0]
    values = table["magnitude"] * np.exp(1j * np.radians(table["phs_deg"]))
    header = bytearray(0x154)
    struct.pack_into("<4BI", header, 0, 5, 7, 0, 1, GPS_START)
    struct.pack_into("10s", header, 0x3B, content["sensor_serial"].encode())
    header[0x147], header[0x153] = 1, len(values)
    rows = zip(table["freq_Hz"][::-1], values[::-1], strict=True)
    body = b"".join(struct.pack("<3f20x", f, v.real, v.imag) for f, v in rows)
    (logger_files.made(folder) / export.stem).write_bytes(header + body)
    export.unlink()


@pytest.mark.parametrize("place", ["CAL/coils/101_2024-03-14-090000", "recdata/101_2024-03-14-09"])
def test_binary_coil_files_are_found_in_the_cards_folders(place, folder, tmp_path):
    for export in list(tmp_path.glob("Calibrations/*.scal.json")):
        as_binary(export, tmp_path / place)
    assert_true(SingleSite().fit(read(folder)))
    (path,) = tmp_path.glob(f"{place}/1012*")
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.warns(MtsiftWarning, match=f"{path.name}: it is cut off"):
        assert read(folder).runs[0].channels["bx"].units == "V"


def test_a_given_table_takes_the_coils_sign_too(folder):
    f = phoenix_folder.TABLE
    table = Response.table(f, 1.2e-3 * phoenix_folder.coil(f))
    assert_true(SingleSite().fit(read(folder, responses={"bx": table})))
    with pytest.warns(MtsiftWarning, match="turn it again"):
        read(folder, responses={"bx": -1, "by": -1})


@pytest.mark.parametrize(("tag", "name"), [("E2", "ey"), ("H1", "bx"), ("H3", "bz")])
def test_an_inverted_channel_is_turned_back(tag, name, folder):
    before = read(folder).runs[0].channels[name].response(3.0)
    corrected(folder, **{tag: {"polInv": True}})
    assert_allclose(read(folder).runs[0].channels[name].response(3.0), -before)


def test_dipoles_and_coils_have_azimuths_of_their_own(folder):
    corrected(folder, {"E_Azimuth": 30, "H1_Azimuth": -10, "Declination": 4})
    channels = read(folder).runs[0].channels
    azimuths = [channels[name].azimuth % 360 for name in ("ex", "ey", "bx", "by")]
    assert azimuths == [34, 124, 354, 84]


def test_coils_on_the_further_inputs_are_calibrated(folder, tmp_path):
    corrected(folder, H1={"tag": "H4"}, H2={"tag": "H5"})
    (path,) = tmp_path.glob("Calibrations/*.rxcal.json")
    path.write_text(path.read_text().replace("H1", "H4").replace("H2", "H5"))
    assert_true(SingleSite().fit(read(folder, names={"h4": "bx", "h5": "by"})))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"layout": {"elecFilterType": 1}}, "external filter"),
        ({"H1": {"serial_detected": 77}}, "detected 77"),
    ],
)
def test_what_is_not_applied_is_named(changes, words, folder):
    corrected(folder, **changes)
    with pytest.warns(MtsiftWarning, match=words):
        read(folder)


def test_the_continuous_series_is_on_time_against_another_logger(folder):
    fields = recorded(150, 150 * 400, dict.fromkeys(("bx", "by"), lambda f: 1), noise_seed=9)
    base = Recording(fields, 150, START)
    result = magnetic_tensor(read(folder), base, bands=Bands(shortest=0.1, longest=3))
    assert_allclose(result.tensor, [np.eye(2)] * len(result.periods), atol=0.01)


@pytest.fixture(scope="module")
def card(reference):
    return read(reference.PHOENIX_CARD)


def amplitudes(run, name, frequencies, origin, first, seconds):
    """Of the field, in so many seconds from `first` on. Times count from `origin`."""
    times = (run.start - origin) / np.timedelta64(1, "s") + np.arange(len(run)) / run.sample_rate
    times -= run.channels[name].response.delay
    inside = (times >= first) & (times < first + seconds)
    values, times = run[name][inside], times[inside]
    tapered = (values - values.mean()) * np.sin(np.pi * (times - first) / seconds) ** 2
    sums = np.exp(-2j * np.pi * np.outer(frequencies, times)) @ tapered
    return sums / len(values)


def test_a_real_cards_rates_agree_in_time(card):
    fast, middle = ([run for run in card.runs if run.sample_rate == r] for r in (24_000, 2400))
    slow = card.runs[0]
    hertz = np.array([1.0, 3, 6, 9])
    overlaps, mains = 0, 0
    for before, burst in zip(fast[:6], middle, strict=False):
        both = [amplitudes(run, "by", hertz, burst.start, 1, 18) for run in (slow, burst)]
        overlaps += both[0] * both[1].conj()
        # The two kinds of burst follow one another, and the mains keep their phase across.
        early, late = (amplitudes(before, "by", [60], burst.start, t, 0.4) for t in (-0.95, -0.45))
        mains += amplitudes(burst, "by", [60], burst.start, 0.05, 0.4) * (late**2 / early).conj()
    assert np.abs(np.angle([*overlaps, *mains], deg=True)).max() < 1


def test_a_binary_receiver_file_agrees_with_the_makers_export(card, data):
    """The export is of another receiver of the same model."""
    exported = read(data / "phoenix/10128_2021-04-27-032436").runs[1].channels["ex"].response
    hertz = np.geomspace(1, 8000, 30)
    assert_allclose(card.runs[1].channels["ex"].response(hertz), exported(hertz), rtol=0.015)
