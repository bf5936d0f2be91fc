"""Z-files in the fixed columns that EMTF's two programs write."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mtsift import MtsiftWarning, read_result

ROWS = np.array([[0.25, 0.125j], [0.5, 7 + 7j], [-6 - 6j, -0.75]])  # of Hz, Ex and Ey
USUAL = ("Hx", "Hy", "Hz", "Ex", "Ey")


def numbers(values):
    return "".join(f"{part:12.4E}" for v in map(complex, values) for part in (v.real, v.imag))


def block(period="4.65455", rows=ROWS, rate="  1.000", residual=4):
    lines = [
        f"period : {period:>12}    decimation level   1    freq. band from   25 to   30",
        f"number of data point ****** sampling freq. {rate} Hz",
        " Transfer Functions",
        *map(numbers, rows),
        " Inverse Coherent Signal Power Matrix",
        numbers([0.01]),
        numbers([0, 0.01]),
        " Residual Covaraince",
        *(numbers([0] * i + [residual]) for i in range(len(rows))),
    ]
    return "\n".join([*lines, ""])


@pytest.fixture
def load(tmp_path):
    def save_and_read(*blocks, names=USUAL, station="AB1", title="station    :AB1", end=""):
        lines = [
            " TRANSFER FUNCTIONS IN MEASUREMENT COORDINATES",
            " ********** WITH FULL ERROR COVARINCE*********",
            " " * 80,
            title,
            "coordinate    37.996   249.190  declination     0.00",
            f"number of channels {len(names):3}   number of frequencies{len(blocks):4}",
            " orientations and tilts of each channel ",
            *(
                f"{i:5} {90 * (name[1] in 'yY'):8.2f} {0:8.2f} {station:3}  {name:6}"
                for i, name in enumerate(names, 1)
            ),
        ]
        (tmp_path / "a.zmm").write_text("\n".join([*lines, "", "".join(blocks) + end]))
        return read_result(tmp_path / "a.zmm")

    return save_and_read


@pytest.mark.parametrize("station", ["AB1", "", "EX1", "H1", "long_07"])
@pytest.mark.parametrize("spelling", ["{}", "{}AB1", "{}_01", "{}1"])
def test_two_letters_name_a_channel(load, station, spelling):
    result = load(block(), names=[spelling.format(name) for name in USUAL], station=station)
    assert_allclose(result.z[0], ROWS[1:], atol=1e-12)
    assert_allclose(result.tipper[0], ROWS[0], atol=1e-12)
    assert_allclose(result.z_var, 0.04)


def test_minus_999_is_a_missing_number(load):
    missing = -999 - 999j
    result = load(
        block("1.0", [[missing] * 2, *ROWS[1:]]),
        block("2.0", [[missing] * 2] * 3),
        block("3.0", residual=-999),
    )
    assert_allclose(result.periods, [1, 3])
    assert_allclose(result.z, [ROWS[1:]] * 2, atol=1e-12)
    assert np.isnan(result.tipper[0]).all()
    assert np.isnan(result.z_var[1]).all()


def test_further_channels_are_named_and_left_out(load):
    result = load(block(rows=[*ROWS, [1, 2], [3, 4]]), names=[*USUAL, "Ex2", "Temp"])
    assert_allclose(result.z[0], ROWS[1:], atol=1e-12)
    assert "left out Ex2, Temp" in " ".join(result.steps)


def test_periods_that_do_not_fit_their_field(load):
    with pytest.warns(MtsiftWarning, match="2 of its bands"):
        assert_allclose(load(block("0.00000"), block(), block("*" * 12)).periods, [4.65455])
    with pytest.warns(MtsiftWarning, match="five decimals"):
        assert_allclose(load(block("0.00012")).periods, [0.00012])


def test_a_thousand_periods_in_any_order_and_notes(load):
    blocks = [block(f"{period:.5f}") for period in range(1000, 0, -1)]
    result = load(*blocks, end="       1\nrotated by 0.0 degrees\n")
    assert_allclose(result.periods, range(1, 1001))


def test_a_name_with_no_label(load):
    assert load(block(), title="north7".ljust(20)).name == "north7"


@pytest.mark.parametrize(
    ("rate", "expected"), [("256.000", 256), ("  0.004", None), ("*" * 7, None)]
)
def test_a_sample_rate_must_fit_the_periods(load, rate, expected):
    assert load(block("0.01587", rate=rate)).sample_rate == expected
