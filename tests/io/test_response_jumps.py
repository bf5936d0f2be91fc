"""A jump in any response's table is named, and no real response passes for one."""

import json

import logger_files
import numpy as np
import pytest
import writers
from scipy import signal
from support import quietly

import mtsift
from mtsift import MtsiftWarning, Response, SingleSite, read
from mtsift._series.response import jumps_in, tabulated

HERTZ = np.geomspace(1e-3, 1e4, 71)
COIL = 800j * HERTZ / (4 + 1j * HERTZ) / (1 + 1j * HERTZ / 8192)
PASTED = COIL * np.where(HERTZ < 0.11, 0.1, 1)


@pytest.mark.parametrize("factor", [1e-3, 0.1, 0.7, 2, 1000, -1, 1j])
@pytest.mark.parametrize("row", [3, 20, 36, 50, 66])
def test_a_step_is_named_with_its_frequencies(row, factor):
    with pytest.warns(MtsiftWarning, match=f"{HERTZ[row - 1]:.4g} and {HERTZ[row]:.4g} Hz"):
        Response.table(HERTZ, COIL * np.where(np.arange(71) < row, factor, 1))


@pytest.mark.parametrize("factor", [0.1, 10, -1])
def test_one_wrong_row_is_named(factor):
    with pytest.warns(MtsiftWarning, match="at 1 Hz"):
        Response.table(HERTZ, COIL * np.where(np.arange(71) == 30, factor, 1))


def test_notches_and_steep_filters_are_no_jumps():
    random = np.random.default_rng(0)
    for trial in range(300):
        hertz = np.geomspace(1e-3, 1e4, random.choice([8, 15, 29, 71, 141, 701]))
        corner = random.choice([50, 60, 100, 10 ** random.uniform(0, 4)])
        hertz = np.union1d(hertz, [corner]) if corner in (50, 60) and trial % 2 else hertz
        s, order, width = 1j * hertz / corner, random.integers(2, 13), 10 ** random.uniform(-2, 0.3)
        shapes = [
            (s**2 + 1e-2 * width * s + 1) / (s**2 + width * s + 1),
            1 / (s**2 + max(width, 0.1) * s + 1),
            signal.freqs_zpk(*signal.butter(order, 1, analog=True, output="zpk"), s.imag)[1],
            signal.freqs_zpk(*signal.ellip(order, 0.1, 80, 1, analog=True, output="zpk"), s.imag)[
                1
            ],
            np.where(hertz < corner, 1, 1e-5),
        ]
        for number, shape in enumerate(shapes):
            values = shape * (1j * hertz / (0.25 + 1j * hertz) if trial % 3 else 1)
            values = values * (1 + 0.005 * random.normal(size=len(hertz)))
            assert jumps_in(tabulated(hertz, values), f"{trial}, {number}") == []


def test_only_one_real_table_jumps(data):
    """Its rows under 0.1 Hz have 20 mV/(nT Hz), where the maker gives 200 for that model."""
    faulty = data / "metronix/cal/MFS06e560.txt"
    with pytest.warns(MtsiftWarning, match="factor of 9.98 between 0.08226 and 0.1 Hz"):
        Response.read(faulty)
    files = [*data.glob("metronix/cal/*"), *data.glob("coils/*"), *data.glob("lemi424/*.rsp")]
    responses = [Response.read(file) for file in files if file != faulty]
    responses += [Response.read(faulty, chopper=False)]
    path = data / "miniseed/coil-real-imaginary.txt"
    responses += [Response.read(path, columns="frequency,real,imaginary")]
    for channel in json.loads((data / "phoenix/example_rxcal.json").read_text())["cal_data"]:
        for table in channel["chan_data"]:
            values = table["magnitude"] * np.exp(1j * np.radians(table["phs_deg"]))
            responses.append(Response.table(table["freq_Hz"], values))
    assert len(responses) > 25
    assert [jumps_in(response, "") for response in responses] == [[]] * len(responses)


def test_a_text_file_is_named(tmp_path):
    columns = [np.abs(PASTED), np.angle(PASTED, deg=True)]
    path = writers.table(tmp_path / "coil7.txt", "Hz mV/nT deg", HERTZ, columns, " ")
    with pytest.warns(MtsiftWarning, match="coil7.txt jumps by a factor of 10 between 0.1 and"):
        Response.read(path)


@pytest.mark.parametrize(
    ("logger", "name"),
    [
        ("zonge", "the table of bx"),
        ("metronix", "MFS06e007.TXT"),
        ("metronix_with_xml", "the table of bx"),
        ("lemi423", "l120n.rsp"),
        ("earth_data", "coil.txt"),
    ],
)
def test_a_loggers_table_is_named(logger, name, tmp_path, monkeypatch):
    sizes, phases = logger_files.POLAR
    monkeypatch.setattr(logger_files, "POLAR", [np.where(logger_files.F < 1, 3, 1) * sizes, phases])
    with quietly():
        warnings = read(getattr(logger_files, logger)(tmp_path)).warnings
    assert any(f"{name} jumps by a factor of 3 " in message for message in warnings)


def test_a_users_table_is_named_in_the_result_and_in_its_mth5(tmp_path):
    with quietly():
        site = mtsift.simulate.survey(samples=2**12).local
        site = site.calibrate(by=Response.table(HERTZ, PASTED))
        assert any("table of by jumps" in message for message in SingleSite().fit(site).warnings)
    site.write(tmp_path / "a.h5")
    with pytest.warns(MtsiftWarning, match="table of by jumps"):
        station = read(tmp_path / "a.h5")
    with quietly():
        assert sum("jumps" in message for message in SingleSite().fit(station).warnings) == 1
