import numpy as np
import pytest
from scipy import signal
from support import altered, band_passed, distance, misfit, quietly, through

from mtsift import Bands, MtsiftError, MtsiftWarning, Recording, Response, clock, process, simulate

BANDS = Bands(longest=300)


@pytest.mark.parametrize(("offset", "drift"), [(0, 9), (-4.5, -30), (3600, 0)])
def test_clock_errors_are_found_and_corrected(offset, drift, quiet):
    source, remote = quiet.remotes
    dense = {name: signal.resample(source[name], 2**20) for name in source.channels}
    true_times = np.arange(2**16) * (1 - drift / 2**16) - offset
    wrong = altered(
        source,
        **{
            name: np.interp(true_times * 16, np.arange(2**20), x, period=2**20)
            for name, x in dense.items()
        },
    )
    found = clock.estimate(wrong, remote)
    assert (found.offset, found.drift) == pytest.approx((offset, drift), abs=0.1)
    mended, true = (
        clock.correct(wrong, drift, offset).between("2024-01-01T02:00", "2024-01-01T16:00"),
        source.between(7200, 57_600),
    )
    assert np.std(band_passed(mended["bx"] - true["bx"], 4, 100)) < 0.003 * np.std(
        band_passed(true["bx"], 4, 100)
    )


def test_unrelated_stations_give_no_clock_error(quiet):
    with pytest.raises(MtsiftError, match="not coherent"):
        clock.estimate(
            quiet.local,
            altered(quiet.remotes[0], bx=quiet.local["bx"][::-1], by=quiet.local["by"][::-1]),
        )


@pytest.mark.parametrize("drift", [-12, 90])
def test_process_corrects_a_certain_drift_and_says_so(drift, quiet):
    result = process(clock.correct(quiet.local, -drift), *quiet.remotes, bands=BANDS)
    (step,) = [step for step in result.steps[1:] if step.startswith("corrected a clock")]
    assert float(step.split()[-2]) == pytest.approx(drift, abs=1)
    assert misfit(quiet, result) < 0.02


def test_the_drift_can_be_left_and_is_then_warned_of(quiet):
    with pytest.warns(MtsiftWarning, match=r"drift apart by -1[12]\.\d s"):
        process(clock.correct(quiet.local, 12), quiet.remotes[0], bands=BANDS, clock=False)


def test_one_remotes_drift_is_not_put_on_the_station(quiet):
    first, second = quiet.remotes
    with pytest.warns(MtsiftWarning, match="remote2 drift apart"):
        result = process(quiet.local, first, clock.correct(second, 12), bands=BANDS)
    assert not any(step.startswith("corrected a clock") for step in result.steps)


def test_a_clock_that_jumps_is_not_said_to_drift(quiet):
    jumped = {
        name: np.concatenate([quiet.local[name][: 2**15], quiet.local[name][2**15 - 3 : -3]])
        for name in quiet.local.channels
    }
    with pytest.warns(MtsiftWarning, match="not evenly"):
        result = process(altered(quiet.local, **jumped), quiet.remotes[0], bands=BANDS)
    assert not any(step.startswith("corrected a clock") for step in result.steps)


@pytest.mark.parametrize(
    "response", [Response(delay=7.3), Response(0.01, (), (-0.1, -0.1))], ids=["delay", "poles"]
)
def test_a_sensors_delay_is_no_clock_error(response, quiet):
    names = quiet.local.channels
    late = altered(
        quiet.local,
        {"responses": dict.fromkeys(names, response)},
        **{name: through(quiet.local[name], response) for name in names},
    )
    found = clock.estimate(late, quiet.remotes[0])
    assert (found.offset, found.drift) == pytest.approx((0, 0), abs=0.5)
    results = [process(own, quiet.remotes[0], bands=BANDS) for own in (late, quiet.local)]
    assert distance(*results) < 0.02


@pytest.mark.parametrize("tilt_every", [7, None])
@pytest.mark.parametrize("drift", [0, 5])
def test_a_swing_neither_makes_nor_hides_a_drift(drift, tilt_every):
    instrument = simulate.Instrument(tilt_every=tilt_every, drift=drift)
    case = simulate.survey("motion", level=3, samples=2**16, instrument=instrument, remotes=1)
    assert clock.estimate(case.local, *case.remotes).drift == pytest.approx(drift, abs=0.3)


def test_a_bow_moves_each_sample_as_the_parabola_says():
    seconds = np.arange(100_000.0)
    share = seconds / len(seconds)
    ahead = 6 * share + 4 * 2 * share * (1 - share)
    logged = Recording({"bx": np.sin((seconds - ahead) / 20)}, 1, "2024-01-01")
    corrected = clock.correct(logged, 6, bow=2)["bx"]
    assert np.abs(corrected - np.sin(seconds[: len(corrected)] / 20))[100:-100].max() < 1e-3


def test_a_clock_that_ages_is_corrected(quiet):
    result = process(clock.correct(quiet.local, -6, bow=-3), quiet.remotes[0], bands=BANDS)
    (step,) = (step for step in result.recipe.steps if step.name == "clock")
    assert (step.drift, step.bow) == pytest.approx((6, 3), abs=0.2)


@pytest.mark.parametrize(("true_clock", "drift"), [(None, 8), ("odd", -12), ("simulated", 0)])
def test_the_true_clock_is_the_named_one_or_the_majoritys(quiet, true_clock, drift):
    odd = clock.correct(altered(quiet.natural.keep("bx", "by"), {"name": "odd"}), -20)
    stations = clock.correct(quiet.local, -8), odd, *quiet.remotes
    with quietly():
        result = process(*stations, true_clock=true_clock, choose_remotes=False, bands=BANDS)
    (step,) = (step for step in result.recipe.steps if step.name == "clock")
    assert step.drift == pytest.approx(drift, abs=0.5)
    assert misfit(quiet, result) < 0.02
