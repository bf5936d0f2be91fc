"""Data files for ModEM and MARE2DEM, against analytic earths."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mtsift
from mtsift import MtsiftError, MtsiftWarning, TransferFunction, export
from mtsift._cli import main

PERIODS = 10 ** (np.arange(4, 25) / 8)
# A half-space of 100 ohm m along a strike of 30 degrees, and of 400 across it.
STRIKE, ALONG, ACROSS = 30, 100, 400
ACROSS_TIPPER = 0.3 + 0.1j
# On the equator, in the middle of UTM zone 31, where the grid's north is true north.
METRES_A_DEGREE = 110_574.4, 111_319.5


def half_space(rho, periods):
    return np.sqrt(5 * rho / periods) * np.exp(1j * np.pi / 4)


def station(name="a", metres=0, periods=PERIODS, error=0.01, across=ACROSS, **keywords):
    """So many metres across the strike, with Z along north and east."""
    cos, sin = np.cos(np.radians(STRIKE)), np.sin(np.radians(STRIKE))
    turn = np.array([[cos, sin], [-sin, cos]])
    z = np.zeros((len(periods), 2, 2), complex)
    z[:, 0, 1], z[:, 1, 0] = half_space(ALONG, periods), -half_space(across, periods)
    variances = np.broadcast_to(2 * (error * np.abs(z[:, :1, 1:])) ** 2, z.shape)
    tipper = np.tile(np.array([0, ACROSS_TIPPER]) @ turn, (len(periods), 1))
    north, east = metres * turn[1] / METRES_A_DEGREE
    keywords = {"position": (north, 3 + east, -1000 - metres / 100)} | keywords
    return TransferFunction(
        periods, turn.T @ z @ turn, variances, tipper, 0 * tipper.real + 2e-4, name=name, **keywords
    )


def modem_rows(path, component):
    rows = [line.split() for line in path.read_text().splitlines() if line[0] not in "#>"]
    return np.array([row[:1] + row[2:7] + row[8:] for row in rows if row[7] == component], float)


def mare2dem_parts(path):
    """The origin's line, the frequencies, the receivers' rows, and the data."""
    text = "".join(line for line in path.read_text().splitlines(True) if line[0] != "!")
    head, *sections = text.split("# ")
    tables = []
    for section in sections:
        title, *lines = section.splitlines()
        assert int(title.split(":")[1]) == len(lines)
        tables.append([line.split() for line in lines])
    origin = head.splitlines()[1].split(":")[1].split()
    return origin, np.array(tables[0], float)[:, 0], tables[1], np.array(tables[2], float)


def test_modem_has_a_half_space_as_its_header_says(tmp_path):
    export([station(across=ALONG)], path := tmp_path / "m.dat", "modem", error_floor=5)
    assert path.read_text().splitlines()[2:8] == [
        "> Full_Impedance",
        "> exp(+i\\omega t)",
        "> [mV/km]/[nT]",
        "> 0.00",
        "> 0.000000 3.000000",
        "> 21 1",
    ]
    true = half_space(ALONG, PERIODS)
    for component, sign in (("ZXY", 1), ("ZYX", -1), ("ZXX", 0)):
        periods, *_, depth, real, imaginary, errors = modem_rows(path, component).T
        assert_allclose(periods, PERIODS, rtol=1e-6)
        assert_allclose(real + 1j * imaginary, sign * true, atol=1e-5)
        assert_allclose(errors, 0.05 * np.abs(true), rtol=1e-5)
        assert (depth == 1000).all()


def test_modem_turns_the_places_and_the_values_together(tmp_path):
    results = [station("a", -8000).rotate(70), station("b", 8000)]
    export(results, path := tmp_path / "m.dat", "modem", strike=STRIKE, error_floor=0.1)
    assert path.read_text().splitlines()[5] == "> 30.00"
    periods, _, _, x, y, _, real, imaginary, errors = modem_rows(path, "ZYX").T
    assert_allclose(real + 1j * imaginary, -half_space(ACROSS, periods), rtol=1e-5)
    assert_allclose(errors, 0.01 * np.abs(half_space(ALONG, periods)), rtol=1e-5)
    assert_allclose([x[[0, -1]], y[[0, -1]]], [[0, 0], [-8000, 8000]], atol=1)
    assert_allclose(modem_rows(path, "ZXX")[:, -3:-1], 0, atol=1e-6)
    assert_allclose(modem_rows(path, "TY")[0, -3:], [0.3, 0.1, 0.03], atol=1e-6)


def test_mtpy_reads_the_modem_file(tmp_path):
    modem = pytest.importorskip("mtpy.modeling.modem")
    results = [station("a", -8000), station("b", 8000)]
    export(results, path := tmp_path / "m.dat", "modem")
    frame = modem.Data().read_data_file(path).dataframe
    for result in results:
        own = frame[frame.station == result.name].sort_values("period")
        z = own[["z_xx", "z_xy", "z_yx", "z_yy"]].to_numpy().reshape(-1, 2, 2)
        assert_allclose(z, result.z, rtol=1e-5)
        assert_allclose(own[["t_zx", "t_zy"]].to_numpy(), result.tipper, rtol=1e-5)


@pytest.mark.parametrize("across", [ACROSS, ALONG])
def test_mare2dem_has_each_mode_along_the_strike(tmp_path, across):
    results = [station(name, metres, across=across) for name, metres in (("b", 9e3), ("a", -9e3))]
    export(results, path := tmp_path / "m.emdata", "mare2dem", error_floor=2)
    origin, frequencies, receivers, data = mare2dem_parts(path)
    assert origin[:2] == ["31", "N"]
    assert_allclose(np.array(origin[2:], float), [0, 500_000, STRIKE], atol=0.1)
    assert_allclose(frequencies, 1 / PERIODS, rtol=1e-6)
    assert [row[-1] for row in receivers] == ["a", "b"]
    places = np.array([row[:3] for row in receivers], float)
    assert_allclose(places, [[0, -9000 * 0.9996, 910], [0, 9000 * 0.9996, 1090]], atol=1)
    expected = {
        123: (np.log10(ALONG), 0.04 / np.log(10)),
        104: (45, np.degrees(0.02)),
        125: (np.log10(across), 0.04 / np.log(10)),
        106: (45, np.degrees(0.02)),
        133: (0.3, 0.03),
        134: (0.1, 0.03),
    }
    assert len(data) == 6 * 2 * len(PERIODS)
    for code, _, transmitter, receiver, *values in data:
        assert transmitter == receiver
        assert_allclose(values, expected[code], rtol=1e-4)


def test_the_strike_in_the_header_counts_from_the_grids_north(tmp_path):
    """At 60 degrees north and 2 east of the central meridian, that is 2 sin 60 east of true."""
    export([station(position=(60, 5))], path := tmp_path / "m", "mare2dem", strike=STRIKE)
    assert float(mare2dem_parts(path)[0][-1]) == pytest.approx(STRIKE - np.sqrt(3), abs=0.01)


def test_other_periods_are_interpolated_and_holes_are_not_filled(tmp_path):
    periods = np.delete(np.geomspace(2, 1500, 15), 7)
    export([station(), station("b", 1e3, periods)], path := tmp_path / "m", "modem", strike=STRIKE)
    found, _, _, _, y, _, real, imaginary, _ = modem_rows(path, "ZXY").T
    assert_allclose(real + 1j * imaginary, half_space(ALONG, found), rtol=1e-5)
    grid = 10 ** (np.arange(3, 26) / 8)
    assert_allclose(found[y > 0], grid[(grid < periods[6]) | (grid > periods[7])], rtol=1e-6)


def test_what_is_masked_or_not_reliable_is_left_out(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    station(notes_for={"ex": ["a line"] + [""] * 20}).write("a.json")
    edits = ["--rotate", "30", "--mask", "10", "yx", "--mask", "tipper", "0.01Hz", "1000"]
    assert main(["edit", "a.json", *edits, "-o", "b.edi"]) == 0
    assert main(["export", "b.edi", "--format", "mare2dem", "--error-floor", "5", "-o", "m"]) == 0
    _, frequencies, _, data = mare2dem_parts(tmp_path / "m")

    def periods_of(code):
        return 1 / frequencies[data[data[:, 0] == code, 1].astype(int) - 1]

    # The turn has mixed the row that is not reliable into both.
    assert_allclose(periods_of(123), PERIODS[1:], rtol=1e-6)
    assert_allclose(periods_of(106), np.delete(PERIODS, [0, 4]), rtol=1e-6)
    assert_allclose(periods_of(133), PERIODS[PERIODS < 99], rtol=1e-6)


def test_a_station_with_nothing_reliable_is_named(tmp_path):
    with pytest.warns(MtsiftWarning, match="b has nothing that is reliable"):
        export([station(), station("b", 1e3, reliable=[False] * 21)], tmp_path / "m", "modem")


@pytest.mark.parametrize("code", ["modem", "mare2dem"])
@pytest.mark.parametrize(
    ("results", "keywords", "message"),
    [
        ([station(), station("lost", position=None)], {}, "no position for lost.*--position"),
        ([station(), station(metres=5)], {}, "several results are named a"),
        ([station(error=0)], {"error_floor": 0}, "no errors"),
        ([station()], {"periods": (1e4, 1e5)}, "nothing is reliable"),
        ([], {}, "list of results"),
    ],
)
def test_bad_input_is_refused(tmp_path, code, results, keywords, message):
    with pytest.raises(MtsiftError, match=message):
        export(results, tmp_path / "m", code, **keywords)
    assert not list(tmp_path.iterdir())


def test_the_strikes_error_holds_and_a_layered_earth_has_none():
    random = np.random.default_rng(0)

    def noisy(earth):
        z = earth.impedance(PERIODS)
        errors = np.broadcast_to(0.03 * np.abs(z[:, :1, 1:]), z.shape)
        noise = errors * (random.normal(size=(*z.shape, 2)) @ [1, 1j]) / np.sqrt(2)
        return mtsift.dimensionality(TransferFunction(PERIODS, z + noise, errors**2).rotate(50))

    earth = mtsift.simulate.Earth([100, 10], [9000], across=[100, 300], strike=25)
    found = [noisy(earth) for _ in range(60)]
    assert 0.6 < np.std([(own.strike - 25) / own.strike_err for own in found]) < 1.3
    assert np.median([own.skew for own in found]) < 0.3
    layered = [noisy(mtsift.simulate.Earth([100], [])) for _ in range(20)]
    assert np.median([own.strike_err for own in layered]) > 20
    assert np.median([own.ellipticity for own in layered]) < 0.02 < found[0].ellipticity


def test_skew_and_ellipticity_are_those_that_were_put_in():
    cos, sin = np.cos(np.radians(2 * 6)), np.sin(np.radians(2 * 6))
    tensor = np.diag([1.5, 0.5]) @ [[cos, sin], [-sin, cos]]
    real = np.array([[0.2, 1], [-1.3, 0.1]])
    found = mtsift.dimensionality(TransferFunction([1, 2], [real + 1j * real @ tensor] * 2))
    assert (found.skew, found.ellipticity) == pytest.approx((6, 0.5))


def test_rho_plus_follows_a_layered_earth_and_not_a_stray_band():
    true = mtsift.simulate.Earth([300, 5, 1000], [4000, 3000]).impedance(PERIODS)
    stray = true * np.where(np.arange(21) == 9, 1.15, 1)[:, None, None]
    curves = mtsift.rho_plus(TransferFunction(PERIODS, stray)).z
    assert_allclose(curves[:, [0, 1], [1, 0]], true[:, [0, 1], [1, 0]], rtol=0.03)


def test_frequencies_can_be_given_and_drawn(tmp_path, capsys):
    station().write(path := tmp_path / "a.json")
    assert main(["edit", str(path), "--periods", "0.1Hz", "10mHz", "--hertz"]) == 0
    rows = capsys.readouterr().out.split("frequency/Hz")[1].splitlines()[1:10]
    assert [row.split()[0] for row in (rows[0], rows[-1])] == ["0.1", "0.01"]
    with mtsift.in_hertz():
        axis = station().plot(tmp_path / "a.png", rho_plus=True).axes[-1].xaxis
    labels = dict(zip(axis.get_ticklocs(), axis.get_ticklabels(), strict=True))
    assert (axis.get_label_text(), labels[100].get_text()) == ("Frequency (Hz)", "0.01")
