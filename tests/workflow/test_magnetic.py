"""The magnetic tensor between two stations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import altered, gapped

from mtsift import MtsiftError, MtsiftWarning, Recording, clock, magnetic_tensor


def coverage(found, true):
    return np.mean(np.abs(found.tensor - true) ** 2 <= -np.log(0.05) * found.tensor_var)


@pytest.mark.parametrize(("remotes", "error"), [(1, 0.004), (0, 0.04)])
def test_it_holds_the_separation_of_an_independent_simulation(scenarios, remotes, error):
    case = scenarios.clean(n=2**19)
    stations = [Recording(own, 1.0) for own in (case.local, *case.remotes)]
    found = magnetic_tensor(*stations[: 2 + remotes])
    true = case.separation(found.periods)
    assert coverage(found, true) > 0.9
    assert np.median(np.abs(found.tensor - true)[found.periods < 100]) < error


def test_the_bases_own_e_is_a_reference(quiet):
    found = magnetic_tensor(quiet.remotes[0], quiet.local)
    assert "E of station simulated" in found.steps[-1]
    assert coverage(found, np.linalg.inv(quiet.separation(found.periods))) > 0.88


def test_remotes_need_not_cover_the_same_time(quiet):
    far = quiet.remotes[1]
    halves = [
        altered(far, bx=gapped(far["bx"], part), by=gapped(far["by"], part))
        for part in (slice(2**15), slice(2**15, None))
    ]
    both, whole = (magnetic_tensor(quiet.local, quiet.remotes[0], *own) for own in (halves, [far]))
    assert_allclose(both.tensor[:8], whole.tensor[:8], atol=0.003)
    assert_allclose(both.tensor_var[:8].mean(), whole.tensor_var[:8].mean(), rtol=0.2)


def test_faults_between_the_two_are_told(quiet, tmp_path):
    base, far = quiet.remotes
    late = altered(base, {"start": base.start + np.timedelta64(18, "s")})
    with pytest.warns(MtsiftWarning, match="offset by"):
        magnetic_tensor(quiet.local, late)
    noise = Recording(
        dict(zip(("bx", "by"), np.random.default_rng(9).normal(size=(2, 2**16)), strict=True)),
        1.0,
        far.start,
    )
    with pytest.warns(MtsiftWarning, match="hardly predict"):
        magnetic_tensor(quiet.local, base, noise)
    with pytest.raises(MtsiftError, match="has no bx or by"):
        magnetic_tensor(quiet.local.keep("ex", "ey"), base)


def test_table_and_plot_show_every_band(quiet):
    found = magnetic_tensor(quiet.local, *quiet.remotes, bands=4)
    assert len(found.table().splitlines()) == len(found) + 1
    assert_allclose(found.plot().axes[0].lines[0].get_ydata(), found.tensor[:, 0, 0].real)


def test_a_line_that_all_stations_share_is_removed_first(quiet):
    hum = 30 * np.std(np.diff(quiet.local["bx"])) * np.sin(2 * np.pi * np.arange(2**16) / 11.3)
    stations = [
        altered(own, bx=own["bx"] + hum, by=own["by"] - hum)
        for own in (quiet.local, *quiet.remotes)
    ]
    found = magnetic_tensor(*stations)
    assert np.abs(found.tensor - quiet.separation(found.periods))[found.periods < 30].max() < 0.015


def test_a_swinging_station_is_corrected_and_its_e_bounds_the_bias(seafloor):
    found = magnetic_tensor(seafloor.local, seafloor.remotes[0])
    assert coverage(found, seafloor.separation(found.periods)) > 0.9
    assert np.median(found.tensor_var) < 0.03**2


def test_a_drifting_clock_is_corrected_and_what_is_left_is_in_the_errors(quiet):
    found = magnetic_tensor(clock.correct(quiet.local, 4), *quiet.remotes)
    assert coverage(found, quiet.separation(found.periods)) > 0.9
    assert found.tensor_var[found.periods < 100].max() < 0.1**2


def test_a_drift_of_under_a_sample_is_in_the_errors(quiet):
    found = magnetic_tensor(clock.correct(quiet.local, 0.6), *quiet.remotes)
    assert coverage(found, quiet.separation(found.periods)) > 0.9


def test_an_offset_of_one_sample_is_told(quiet):
    late = altered(quiet.local, {"start": quiet.local.start + np.timedelta64(1, "s")})
    with pytest.warns(MtsiftWarning, match=r"are (0\.99|1) s apart"):
        magnetic_tensor(late, *quiet.remotes)
