"""Imperfect tiltmeters."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import altered, band_passed, coverage, gapped, misfit, quietly

from mtsift import Bands, Channel, MtsiftError, MtsiftWarning, Recording, clock, motion, process
from mtsift.simulate import Instrument, survey


def deployed(level=1, samples=2**16, **faults):
    return survey(
        "motion", level=level, samples=samples, instrument=Instrument(**faults), remotes=1
    )


def noise(station, case, shortest, longest):
    errors = [station[name] - case.natural[name] for name in ("bx", "by")]
    return np.std([band_passed(error[500:-500], shortest, longest) for error in errors])


def test_the_tiltmeter_is_calibrated_within_its_errors():
    truth = {"lag": 0.7, "arm": 1.5, "gain": 0.9, "misalignment": -6}
    case = deployed(yaw=0.3, **truth)
    corrected = motion.correct(case.local, *case.remotes)
    diagnostics = motion.diagnose(case.local, corrected, *case.remotes)
    found = diagnostics.calibration
    # The offsets add 0.3 % to the main field, which passes for a gain.
    truth["gain"] *= 1.003
    for name, limit in (("lag", 0.03), ("arm", 0.2), ("gain", 0.005), ("misalignment", 0.5)):
        error = getattr(found, f"{name}_err")
        assert abs(getattr(found, name) - truth[name]) < 4 * error < 4 * limit, name
    assert_allclose(found.yaw, [0.15, 0], atol=0.02)
    assert "a misalignment of -6.0 degrees" in corrected.steps[0]
    assert "misalignment/degrees" in diagnostics.table()
    # Levelled by the true static tilt, the vertical is right to within the offsets.
    assert corrected["bz"].mean() == pytest.approx(38_000, abs=200)


def test_the_offsets_and_the_noise_floor():
    case = deployed(samples=2**17)
    noisy = altered(
        case.local,
        **{
            name: case.local[name] + np.random.default_rng(seed).normal(0, 1e-3, 2**17)
            for seed, name in enumerate(("tilt_x", "tilt_y"))
        },
    )
    found = motion.diagnose(noisy, motion.correct(noisy), *case.remotes).calibration
    assert_allclose(found.noise, 1e-3 * np.sqrt(2), rtol=0.2)
    along = np.array([noisy[name].mean() for name in ("bx", "by", "bz")])
    along /= np.linalg.norm(along)
    offsets = np.array([150, -90, 120])
    assert (
        np.abs(found.offsets - (offsets - along * (along @ offsets))) < 4 * found.offsets_err
    ).all()
    assert found.offsets_err.max() < 150
    swing = np.argmin(np.abs(found.periods - 6))
    assert found.real_share[swing].min() > 0.95 > 0.6 > found.real_share[0, 1]


def test_a_still_instrument_tells_nothing_of_its_tiltmeter():
    case = deployed(level=0)
    found = motion.diagnose(case.local, motion.correct(case.local), *case.remotes).calibration
    assert np.isinf([found.lag_err, found.gain_err, found.misalignment_err]).all()
    assert "unknown" in found.table()


@pytest.mark.parametrize(
    ("level", "faults"),
    [
        (1, {"resolution": 0.01}),
        (0.02, {"resolution": 0.002}),
        (1, {"lag": 2, "arm": 1}),
        (1, {"yaw": 0.5}),
    ],
    ids=str,
)
def test_combined_is_no_worse_than_any_other_correction_at_any_period(level, faults):
    case = deployed(level, **faults)
    with quietly():
        others = [
            motion.correct(case.local, *case.remotes, method)
            for method in ("rerotation", "tilt-response")
        ]
    combined = motion.correct(case.local, *case.remotes)
    for periods in ((4, 5), (5, 7), (7, 20), (20, 100), (100, 1000)):
        best = min(noise(other, case, *periods) for other in (*others, motion.level(case.local)))
        assert noise(combined, case, *periods) < 1.1 * best, periods


def test_the_main_field_is_not_taken_from_a_band_that_tilt_noise_biases():
    case = deployed(samples=2**17, resolution=0.02, lag=0.5)
    found = motion.tilt_response(case.local, *case.remotes)
    true = found.measured_field - [150, -90, 120]
    assert (np.abs(found.main_field - true) < 3 * found.main_field_err).all()
    assert np.linalg.norm(found.main_field - true) < 0.05 * np.linalg.norm(true)


@pytest.mark.parametrize("form", ["held", "stored late", "with gaps", "a slow channel"])
def test_aliased_tilt_still_clears_the_periods_that_it_reaches(form):
    case = deployed()
    tilts = {name: case.local[name][::8] for name in ("tilt_x", "tilt_y")}
    make = {
        "held": lambda x: np.repeat(x, 8),
        "stored late": lambda x: np.roll(np.repeat(x, 8), 3),
        "with gaps": lambda x: np.where(np.arange(2**16) % 8, np.nan, np.repeat(x, 8)),
        "a slow channel": lambda x: Channel(x, sample_rate=1 / 8),
    }[form]
    slow = altered(case.local, **{name: make(values) for name, values in tilts.items()})
    corrected = motion.correct(slow, *case.remotes)
    assert any("read every 8 s" in step for step in corrected.steps)
    assert noise(corrected, case, 25, 60) < noise(case.local, case, 25, 60) / 15
    # The alias is taken from B, and must bring none of the signal with it.
    result = process(corrected, *case.remotes, bands=Bands(shortest=25, longest=300))
    assert misfit(case, result) < 0.03
    assert coverage(case, result) > 0.85


def test_process_says_what_it_cannot_do_without_tilt():
    case = deployed(level=3, tilt_every=None)
    with quietly():
        assert any("no tilt record" in step for step in process(case.local, *case.remotes).steps)


def turning(heading, channel):
    turn = np.radians(heading)
    flat = np.zeros(len(heading))
    field = {"bx": 2e4 * np.cos(turn), "by": -2e4 * np.sin(turn), "bz": flat + 4e4}
    return Recording(field | {"tilt_x": flat, "tilt_y": flat, "heading": channel}, 1)


@pytest.mark.parametrize(("units", "circle"), [("degrees", 360), ("radians", 2 * np.pi)])
@pytest.mark.parametrize("lowest", [0, -0.5])
def test_a_slow_heading_passes_through_its_seam(units, circle, lowest):
    heading = 360 * lowest + 2 * np.sin(np.arange(8000) / 200)
    read = ((heading[::10] / 360 - lowest) % 1 + lowest) * circle
    station = turning(heading, Channel(read, sample_rate=0.1))
    corrected = motion.rerotate(station, tiltmeter=motion.Tiltmeter(units=units))
    assert np.ptp(corrected["by"][200:-200]) < 0.1


def test_a_heading_passes_through_north_when_the_clock_is_corrected():
    heading = 2 * np.sin(np.arange(8000) / 200)
    corrected = motion.rerotate(clock.correct(turning(heading, heading % 360), 1.5))
    assert np.ptp(corrected["by"][200:-200]) < 0.1


def test_a_compass_that_follows_the_natural_field_is_warned_of():
    case = deployed()
    levelled = motion.rerotate(case.local)
    compass = -np.degrees(np.arctan2(levelled["by"], levelled["bx"])) % 360
    with pytest.warns(MtsiftWarning, match="magnetic compass"):
        motion.correct(altered(case.local, heading=compass), *case.remotes)


def test_gaps_in_the_tilt_stay_as_they_are():
    case = deployed(resolution=0.01, lag=0.5)
    local = altered(case.local, tilt_x=gapped(case.local["tilt_x"], slice(9000, 15_000)))
    corrected = motion.correct(local, *case.remotes)
    assert np.array_equal(np.isnan(corrected["bx"]), np.isnan(local["tilt_x"]))
    assert np.isfinite(corrected["ex"]).all()


def test_faults_are_checked():
    for make in (
        lambda: Instrument(lag=-1),
        lambda: Instrument(tilt_every=0),
        lambda: survey(instrument=Instrument()),
    ):
        with pytest.raises(MtsiftError):
            make()
