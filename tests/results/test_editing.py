"""Results merged, masked, and handed to pandas and xarray."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from support import coverage, misfit

from mtsift import (
    Bands,
    MtsiftError,
    MtsiftWarning,
    RemoteReference,
    TransferFunction,
    merge,
    read_result,
)
from mtsift._cli import main

Z = np.array([[0.1, 1 + 1j], [-1 - 1j, -0.2j]])


def flat(periods, scale=1.0, variance=1e-2, day=None, **more):
    count = len(periods)
    if day:
        more |= {"start": f"2024-01-{day:02}", "end": f"2024-01-{day + 1:02}"}
    return TransferFunction(periods, [scale * Z] * count, np.full((count, 2, 2), variance), **more)


@given(st.floats(1e-3, 1), st.floats(1e-3, 1))
def test_overlaps_go_by_their_variances(first, second):
    both = merge(flat([1, 10], 1, first, day=1), flat([10, 100], 1.04, second, day=3))
    share = first / (first + second)
    assert_array_equal(both.periods, [1, 10, 100])
    assert_allclose(both.z, np.multiply.outer([1, 1 + 0.04 * share, 1.04], Z))
    assert_allclose(both.z_var[:, 0, 1], [first, share * second, second])


def test_a_result_merged_with_itself_gains_nothing():
    one = flat([1, 10], day=1)
    assert_allclose(merge(one, one).z_var, one.z_var)


def test_merged_halves_are_as_good_as_the_whole(quiet):
    fit = RemoteReference(bands=Bands(longest=300)).fit
    parts = (quiet.local.between(end=2**15), quiet.local.between(2**15), quiet.local)
    *halves, whole = (fit(part, quiet.remotes[0]) for part in parts)
    both = merge(halves[0], halves[1].rotate(40))
    assert misfit(quiet, both) < 1.3 * misfit(quiet, whole)
    assert np.median(both.z_var / whole.z_var) == pytest.approx(1, abs=0.15)
    assert coverage(quiet, both) > 0.85


def test_ranges_and_verdicts_decide_before_variances():
    first, second = flat([1, 10, 100]), flat([1, 10, 100], 2, reliable=[False] * 3)
    assert_allclose(merge(first, second).z, first.z)
    joined = merge(first, second, ranges=[(None, 30), (30, None)])
    assert_allclose(joined.z[:, 0, 0], [0.1, 0.1, 0.2])
    assert joined.reliable.tolist() == [True, True, False]


def test_results_that_disagree_are_flagged():
    with pytest.warns(MtsiftWarning, match="disagree at 10 s"):
        both = merge(flat([1, 10], variance=1e-4), flat([10, 100], 2, 1e-4))
    assert both.reliable.tolist() == [True, False, True]
    with pytest.warns(MtsiftWarning, match="different places"):
        merge(flat([1], position=(10, 20)), flat([2], position=(10, 21)))


def test_a_tipper_joins_an_impedance():
    tipper = TransferFunction([10], tipper=[[0.1, 0.2j]], tipper_var=[[1e-4, 1e-4]])
    both = merge(flat([1, 10]), tipper)
    assert_allclose(both.z, [Z, Z])
    assert_allclose(both.tipper, [[np.nan, np.nan], [0.1, 0.2j]])


@pytest.mark.parametrize(
    ("results", "ranges", "error"),
    [
        ([[flat([1])]], None, "separate arguments"),
        ([flat([1]), flat([2])], [(1, 2)], "each of the 2 results"),
        ([flat([1]), flat([2])], [(None, 1), (5, 9)], "no band from 5 to 9"),
    ],
)
def test_merge_refuses(results, ranges, error):
    with pytest.raises(MtsiftError, match=error):
        merge(*results, ranges=ranges)


def test_tables_hold_the_results_values(quiet):
    result = RemoteReference(bands=2).fit(quiet.local, quiet.remotes[0])
    frame, dataset = result.to_dataframe(), result.to_xarray()
    assert_array_equal(frame.index, result.periods)
    assert_array_equal(frame["rho_yx"], result.rho[:, 1, 0])
    assert tuple(frame["notes"]) == result.notes
    assert_array_equal(dataset.z.sel(output="ex", input="by"), result.z[:, 0, 1])
    assert_array_equal(dataset.tipper_var.sel(input="by"), result.tipper_var[:, 1])
    assert frame.attrs["name"] == dataset.attrs["name"] == "simulated"
    dataset.z[:] = 0
    assert result.z.all()


def two_dimensional(first_phase, second_phase, strike):
    across, along = np.exp(1j * np.radians([first_phase, second_phase]))
    z = TransferFunction([1], [[[0, along], [-across, 0]]], np.full((1, 2, 2), 2e-4))
    return z.rotate(-strike).to_dataframe().iloc[0]


@given(st.floats(50, 80), st.floats(-30, 40), st.floats(1, 179))
def test_the_phase_tensor_of_a_two_dimensional_earth(greatest, least, strike):
    row = two_dimensional(greatest, least, strike)
    angles = row[["phi_max", "phi_min", "skew", "strike"]].to_numpy(float)
    assert_allclose(angles, [greatest, least, 0, strike], atol=1e-6)
    # The radial error is a hundredth of |Z|.
    assert row["phi_max_err"] == pytest.approx(np.degrees(0.01), rel=0.15)


def test_a_tipper_alone_is_printed_with_its_errors():
    table = TransferFunction([10], tipper=[[0.1, 0.2j]], tipper_var=[[2e-4, 8e-4]]).table()
    assert "+- 0.0100" in table
    assert "+- 0.0200" in table


def test_the_edit_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    flat([1, 3, 10, 30], name="a").write("a.edi")
    flat([10, 30, 100, 300, 1000], 2).write("b.json")
    line = "edit a.edi b.json --join-at 20 --mask 3 --mask 90 400 --rotate 90 --name c -o c.json"
    assert main(line.split()) == 0
    edited = read_result("c.json")
    assert (edited.name, edited.rotation) == ("c", 90)
    assert_allclose(edited.periods, [1, 10, 30, 1000], rtol=1e-5)
    assert_allclose(edited.z[:, 0, 1], np.array([1, 1, 2, 2]) * (1 + 1j), rtol=1e-5)
    assert main(["edit", "a.edi", "--mask", "5", "--periods", "2", "20", "-o", "d.edi"]) == 0
    assert "the mask at 5 s has no effect" in capsys.readouterr().err
    assert len(read_result("d.edi")) == 2
    assert main(["edit", "a.edi", "-o", "a.edi"]) == 2
