"""Whatever befalls a station, each row of Z is right or flagged, and advice does no harm."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import altered

import mtsift
from mtsift import process, simulate

pytestmark = pytest.mark.filterwarnings("ignore::mtsift.MtsiftWarning")
SAMPLES = 2**15


def in_one_channel(change, names=("ex", "ey", "bx", "by")):
    def trouble(local, remotes, rng):
        name = str(rng.choice(names))
        series = local[name].copy()
        first = int(rng.uniform(0.2, 0.8) * len(series))
        return altered(local, **{name: change(series, first, rng)}), remotes

    return trouble


def dead(series, first, rng):
    series[first:] = series[first] + 0.02 * np.diff(series).std() * rng.normal(size=SAMPLES - first)
    return series


def switched(series, first, rng):
    series[first:] = series[first] + rng.choice([0.25, 2, 8]) * (series[first:] - series[first])
    return series


def noisy(series, first, rng):
    return series + np.cumsum(
        rng.uniform(0.3, 3) * np.diff(series).std() * rng.normal(size=SAMPLES)
    )


def weak_coils(local, remotes, rng):
    """Only two remotes can show that."""
    gain = rng.choice([0.1, 0.5, 2]) if len(remotes) == 2 else 1
    return altered(local, **{name: gain * local[name] for name in ("bx", "by", "bz")}), remotes


def late_clock(local, remotes, rng):
    lag = int(rng.integers(5, 400))
    return altered(local, **{name: np.roll(local[name], lag) for name in local.channels}), remotes


def shared_source(local, remotes, rng):
    """A grounded source, whose current varies from hour to hour, and which the remotes see too."""
    current = np.cumsum(
        rng.normal(size=SAMPLES) * np.repeat(rng.lognormal(0, 1, 32), SAMPLES // 32)
    )
    e, b = (rng.uniform(0.5, 2) * np.diff(local[name]).std() * current for name in ("ex", "by"))
    local = altered(local, ex=local["ex"] + 2 * e, by=local["by"] + b)
    return local, [altered(own, by=own["by"] + 0.5 * b) for own in remotes]


TROUBLES = {
    "none": lambda local, remotes, rng: (local, remotes),
    "dead": in_one_channel(dead),
    "switched": in_one_channel(switched),
    "noisy": in_one_channel(noisy),
    "reversed": in_one_channel(lambda series, first, rng: -series, ("ex", "ey")),
    "late clock": late_clock,
    "shared source": shared_source,
}


def station(seed, trouble, remotes):
    case = simulate.survey(samples=SAMPLES, seed=seed)
    local, remotes = trouble(case.local, case.remotes[:remotes], np.random.default_rng([7, seed]))
    return case, [local, *remotes]


def row_errors(case, result):
    """The distances from the truth and the stated errors, as shares of each true row."""
    true = case.truth(result.periods).z
    sizes = np.linalg.norm(true, axis=2)
    return np.linalg.norm(result.z - true, axis=2) / sizes, result.z_var.sum(axis=2) ** 0.5 / sizes


@pytest.mark.parametrize("name", TROUBLES)
@settings(max_examples=6, derandomize=True, deadline=None)
@given(seed=st.integers(0, 10**6), remotes=st.integers(0, 2))
def test_each_row_is_right_or_flagged(name, seed, remotes):
    case, stations = station(seed, TROUBLES[name], max(remotes, name == "shared source"))
    result = process(*stations)
    error, stated = row_errors(case, result)
    reliable = np.column_stack([result.reliable_for[row] for row in ("ex", "ey")])
    assert (reliable & (error > 0.1) & (error > 3 * stated)).sum() < 2
    if name == "none":
        assert reliable[stated < 0.05].mean() > 0.9


def test_no_remedy_makes_z_worse():
    applied = set()
    for seed, trouble in enumerate([*TROUBLES.values(), weak_coils] * 3):
        case, stations = station(seed, trouble, 2 - seed // 16)
        result = process(*stations, periods=(4, 300))
        before = np.nanmedian(row_errors(case, result)[0].max(axis=1))
        # A step's remedy only undoes a choice.
        for finding in (own for own in result.findings if own.severity == "warning" and own.remedy):
            mended = process(*stations, periods=(4, 300), **finding.remedy)
            after = np.nanmedian(row_errors(case, mended)[0].max(axis=1))
            assert after < 1.1 * before + 0.005, (seed, finding)
            applied.add(finding.code)
    assert applied >= {"reversed", "offset", "gain"}


def test_noise_that_the_remote_shares_shows_in_the_parts_of_the_record():
    case, stations = station(3, shared_source, 1)
    unchecked, checked = (process(*stations, check=check) for check in (False, True))
    error, stated = row_errors(case, unchecked)
    is_far_off = (error[:, 0] > 0.1) & (error[:, 0] > 3 * stated[:, 0])
    assert (is_far_off & unchecked.reliable).sum() > 4
    assert all(
        "parts of the record disagree" in note for note in np.array(checked.notes)[is_far_off][:4]
    )
    assert not checked.reliable[is_far_off].any()


def test_with_no_remote_the_errors_hold_the_bias_of_a_noisy_b(quiet):
    other = simulate.survey(samples=2**16, seed=9).local
    noisy_b = {name: quiet.local[name] + 0.3 * other[name] for name in ("bx", "by")}
    result = mtsift.Adaptive(bands=mtsift.Bands(longest=100)).fit(altered(quiet.local, **noisy_b))
    error, stated = row_errors(quiet, result)
    assert np.median(error) > 0.03
    assert np.mean(error < 2 * stated) > 0.9


def test_an_offset_just_beyond_the_first_search_is_named(quiet):
    local = altered(
        quiet.local, **{name: np.roll(quiet.local[name], 200) for name in quiet.local.channels}
    )
    result = process(local, quiet.remotes[0], clock=False)
    (offset,) = (own.values["offset"] for own in result.findings if own.code == "offset")
    assert abs(offset) == pytest.approx(200, abs=0.5)
    assert not result.reliable[result.periods < 1000].any()


@pytest.mark.parametrize(("offset", "drift"), [(300, 0), (-45, 0), (0, 25), (200, -12)])
def test_a_remote_is_set_by_the_local_clock(quiet, offset, drift):
    wrong = mtsift.clock.correct(quiet.remotes[0], drift, offset)
    wrong.steps = ()
    stations = [quiet.local, wrong, quiet.remotes[1]]
    result = process(*stations, choose_remotes=False)
    (ahead, gained, _), sound = result.recipe.steps[-2].remotes
    assert (ahead, gained, sound) == (
        pytest.approx(-offset, abs=3),
        pytest.approx(-drift, abs=1),
        (0, 0, 0),
    )
    (warning, *_) = result.warnings
    assert f"the clock of station {wrong.name} is at fault" in warning
    assert (result.recipe.run(*stations).z == result.z).all()


def test_an_offset_against_the_only_remote_costs_nothing(quiet):
    late = mtsift.clock.correct(quiet.remotes[0], 0, 300)
    right, mended = (process(quiet.local, remote) for remote in (quiet.remotes[0], late))
    assert "offset by 300 s" in mended.warnings[0]
    assert np.allclose(mended.z[:10], right.z[:10], rtol=0, atol=1e-3 * np.abs(right.z[:10]).max())
    assert mended.reliable[:10].all()


def test_a_slow_remote_says_what_it_costs(quiet):
    remote = quiet.remotes[0]
    means = {name: remote[name].reshape(-1, 16).mean(axis=1) for name in ("bx", "by")}
    slow = mtsift.Recording(means, 1 / 16, remote.start + np.timedelta64(7500, "ms"))
    result = process(quiet.local, slow)
    (finding,) = (own for own in result.findings if own.code == "slow_remote")
    assert f"no band shorter than {result.periods[0]:.3g} s" in finding.text


@pytest.mark.parametrize(("reach", "is_flagged"), [(0.3, True), (0, False)])
def test_a_steady_source_that_the_remote_sees_shows_in_their_tensor(reach, is_flagged, quiet):
    source = 2 * simulate.survey(samples=2**16, seed=9).local["bx"]
    local = altered(quiet.local, bx=quiet.local["bx"] + source)
    remote = altered(quiet.remotes[0], by=quiet.remotes[0]["by"] + reach * source)
    result = process(local, remote, periods=(4, 100))
    assert ("the remote shares the noise" in result.notes[5]) == is_flagged
