"""The check of each channel through time."""

import numpy as np
import pytest
from support import altered, misfit

import mtsift
from mtsift import Recording, process

pytestmark = pytest.mark.filterwarnings("ignore::mtsift.MtsiftWarning")
BANDS = mtsift.Bands(longest=300)
FIELDS = ("ex", "ey", "bx", "by")


def found(result, code):
    return [finding for finding in result.findings if finding.code == code]


def dying(series, first):
    noise = np.random.default_rng([7, 0]).normal(size=len(series) - first)
    return np.append(series[:first], series[first] + 0.05 * np.diff(series).std() * noise)


def switching(series, first, factor):
    return np.append(series[:first], series[first] + factor * (series[first:] - series[first]))


@pytest.mark.parametrize("remotes", [0, 1])
@pytest.mark.parametrize("name", FIELDS)
def test_a_channel_that_dies_is_cut_out_from_then_on(name, remotes, quiet):
    local = altered(quiet.local, **{name: dying(quiet.local[name], 20_000)})
    result = process(local, *quiet.remotes[:remotes], bands=BANDS)
    (finding,) = found(result, "dead")
    ((start, end),) = finding.values["seconds"]
    assert finding.values["channel"] == name
    assert 15_000 < start <= 20_000
    assert end == pytest.approx(2**16)
    assert misfit(quiet, result) < 0.05


def test_without_the_check_the_dead_part_wins(quiet):
    local = altered(quiet.local, ey=dying(quiet.local["ey"], 20_000))
    assert misfit(quiet, process(local, quiet.remotes[0], bands=BANDS, check_channels=False)) > 0.3


@pytest.mark.parametrize("dated", [True, False])
def test_a_long_record_is_judged_by_an_excerpt(dated):
    case = mtsift.simulate.survey(samples=2**20)
    local, remote = (
        Recording({name: own[name] for name in own.channels}, 1, own.start if dated else None)
        for own in (altered(case.local, ex=dying(case.local["ex"], 700_000)), case.remotes[0])
    )
    cleaned = mtsift.Recipe.default(steps=["channels"]).clean(local, remote).local
    assert 600_000 < np.isnan(cleaned["ex"]).argmax() <= 700_000
    assert np.isfinite(cleaned["ey"]).all()


@pytest.mark.parametrize(("azimuth", "sound"), [(0, ["ex", "bz"]), (30, ["bz"])])
def test_a_dipole_with_no_field_costs_the_rows_that_it_enters(azimuth, sound, quiet):
    local = altered(quiet.local, ey=dying(quiet.local["ey"], 1))
    result = process(local.orient(ex=azimuth, ey=azimuth + 90), quiet.remotes[0], bands=BANDS)
    assert [finding.values for finding in found(result, "no_field")] == [{"channel": "ey"}]
    assert [name for name, own in result.reliable_for.items() if own.any()] == sound


@pytest.mark.parametrize(
    ("name", "factor", "sound"),
    [("ex", 2, ["ey", "bz"]), ("ey", 0.25, ["ex", "bz"]), ("by", 0.5, []), ("bx", 10, [])],
)
def test_a_gain_switch_is_named_with_its_time_and_factor(name, factor, sound, quiet):
    local = altered(quiet.local, **{name: switching(quiet.local[name], 50_000, factor)})
    result = process(local, quiet.remotes[0], bands=BANDS)
    (finding,) = found(result, "gain_switch")
    assert finding.values["channel"] == name
    assert finding.values["seconds"] == pytest.approx(50_000, abs=2500)
    assert finding.values["factor"] == pytest.approx(factor, rel=0.15)
    spared = [key for key, notes in result.notes_for.items() if "faulty" not in notes[0]]
    assert spared == sound


def test_a_storm_in_all_channels_is_no_fault(quiet):
    stations = [
        altered(own, **{name: switching(own[name], 30_000, 5) for name in own.channels})
        for own in (quiet.local, quiet.remotes[0])
    ]
    assert process(*stations, bands=BANDS).warnings == ()


def test_a_burst_of_noise_is_left_to_the_weights(quiet):
    burst = np.random.default_rng([7, 1]).normal(size=2**16) * (np.arange(2**16) % 2**15 < 2**13)
    local = altered(
        quiet.local, bx=quiet.local["bx"] + 100 * np.diff(quiet.local["bx"]).std() * burst
    )
    result = process(local, quiet.remotes[0], bands=BANDS)
    assert not any(found(result, code) for code in ("dead", "no_field", "gain_switch"))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_saturated_stretch_becomes_a_gap(sign, quiet):
    ex = sign * quiet.local["ex"]
    swell = 10 * np.ptp(ex) * np.clip(1 - np.abs(np.arange(2**16) - 30_000) / 5000, 0, None)
    clipped = np.minimum(ex + swell, ex.max())
    local = altered(quiet.local, ex=sign * clipped)
    cleaned = mtsift.Recipe.default(steps=["channels"]).clean(local).local
    is_gap = np.isnan(cleaned["ex"])
    assert is_gap[(clipped == ex.max()) & (swell > 0)].all()
    assert not is_gap[:24_000].any()
    assert "ex of station simulated is saturated" in cleaned.warnings[0]


def test_a_channel_that_saturates_and_later_dies_has_both_gaps(quiet):
    series = dying(quiet.local["ex"], 45_000)
    series[10_000:18_000] = series.max() + 1
    result = process(altered(quiet.local, ex=series), quiet.remotes[0], bands=BANDS)
    assert found(result, "saturated")
    assert found(result, "dead")
    assert misfit(quiet, result) < 0.05


def test_coarse_counts_are_no_rail(quiet):
    steps = {name: np.round(quiet.local[name] / quiet.local[name].std()) for name in FIELDS}
    assert not found(process(altered(quiet.local, **steps), bands=BANDS), "saturated")
