"""A frame that falls, slips or turns, and its heading."""

import numpy as np
import pytest
from support import altered, coverage, misfit, quietly, through

from mtsift import (
    Bands,
    MtsiftError,
    MtsiftWarning,
    Recording,
    RemoteReference,
    Response,
    motion,
    process,
)
from mtsift.simulate import Earth, Instrument, survey

LENGTH = 2**17
# Over a layered earth, Z is the same in any axes.
ANISOTROPIC = Earth((5,), (), across=(60,), strike=20)
SLIP = int(0.55 * LENGTH)
fit = RemoteReference(bands=Bands(longest=300)).fit


def deployed(**faults):
    return survey(
        "motion", samples=LENGTH, earth=ANISOTROPIC, instrument=Instrument(**faults), remotes=1
    )


@pytest.fixture(scope="module")
def slipped():
    return deployed(slip=4)


def turned(station, degrees, pairs=("e", "b")):
    channels = {}
    for field in pairs:
        pair = (station[f"{field}x"] + 1j * station[f"{field}y"]) * np.exp(
            -1j * np.radians(degrees)
        )
        channels |= {f"{field}x": pair.real, f"{field}y": pair.imag}
    return altered(station, **channels)


def assert_right(case, corrected, remote=None):
    result = fit(corrected, remote or case.remotes[0])
    result = result.keep(result.periods > 4)  # the same bands with a coil as without
    assert misfit(case, result) < 0.012
    assert coverage(case, result) > 0.85


def test_a_slip_is_found_and_undone(slipped):
    corrected = motion.correct(slipped.local, *slipped.remotes)
    assert_right(slipped, corrected)
    assert np.isnan(corrected["bx"]).sum() < 100
    (slip,) = motion.diagnose(slipped.local, corrected, *slipped.remotes).slips
    assert slip.seconds == pytest.approx(SLIP, abs=2)
    assert (*slip.tilt, slip.turn) == pytest.approx((3.2, 2.4, 6), abs=0.05)


def test_a_slip_that_is_left_biases_z(slipped):
    corrected = motion.correct(slipped.local, *slipped.remotes, slips=False)
    assert misfit(slipped, fit(corrected, *slipped.remotes)) > 0.02


def test_a_slip_in_stations_without_a_start(slipped):
    local, remote = (altered(s, {"start": None}) for s in (slipped.local, *slipped.remotes))
    corrected = motion.correct(local, remote, "rerotation")
    assert corrected.start is None
    assert_right(slipped, corrected, remote)
    assert len(motion.diagnose(local, corrected, remote).slips) == 1


def test_a_slip_between_runs(slipped):
    runs = Recording.from_runs(
        [slipped.local.between(0, SLIP - 50), slipped.local.between(SLIP + 50)]
    )
    assert_right(slipped, motion.correct(runs, *slipped.remotes))


def test_without_a_main_field_the_remote_gives_the_turn(slipped):
    coil = Response(1, (0,), (-0.003,))
    names = ("bx", "by", "bz")
    coils = altered(
        slipped.local,
        {"responses": dict.fromkeys(names, coil)},
        **{name: through(slipped.local[name], coil) for name in names},
    )
    assert_right(slipped, motion.correct(coils, *slipped.remotes))
    with pytest.warns(MtsiftWarning, match="cannot be told how far it turned"):
        motion.correct(coils)


def test_a_lone_dipole_is_not_used_where_it_has_turned(slipped):
    with pytest.warns(MtsiftWarning, match="ex of .* is left out"):
        ex = motion.correct(slipped.local.drop("ey"))["ex"]
    assert np.isfinite(ex[: SLIP - 50]).all()
    assert np.isnan(ex[SLIP:]).all()


def test_a_jump_in_one_channel_is_no_turn():
    seafloor = deployed()
    jumped = altered(seafloor.local, by=seafloor.local["by"] + 900 * (np.arange(LENGTH) > SLIP))
    assert_right(seafloor, motion.correct(jumped, seafloor.remotes[0]))


@pytest.mark.parametrize(("relaxation", "slips"), [(400, 0), (np.inf, 1)])
def test_a_push_from_which_the_frame_comes_back_is_no_slip(relaxation, slips):
    still = motion.rerotate(deployed().local)
    since = np.arange(LENGTH) - SLIP
    tilt = 0.4 * (since > 0) * np.exp(-np.abs(since) / relaxation)
    field = (still["bx"] + 1j * still["bz"]) * np.exp(1j * np.radians(tilt))
    pushed = altered(still, bx=field.real, bz=field.imag, tilt_x=tilt, tilt_y=0 * tilt)
    with quietly():
        steps = motion.correct(pushed, method="rerotation").steps
    assert sum("the frame moved" in step for step in steps) == slips


def test_the_descent_and_the_ascent_are_cut_off():
    case = deployed(descent=2400)
    corrected = motion.correct(case.local, *case.remotes)
    known = np.flatnonzero(np.isfinite(corrected["bx"]))
    assert 2400 <= known[0] < 2700
    assert 2400 <= LENGTH - known[-1] < 2700
    assert sum("not at rest" in step for step in corrected.steps) == 2


def test_a_frame_that_turns_slowly_is_oriented_piece_by_piece():
    case = survey("motion", samples=2**16, sample_rate=1 / 30, earth=ANISOTROPIC, remotes=1)
    levelled = turned(motion.rerotate(case.local), np.linspace(0, 12, 2**16))
    flat = np.zeros(2**16)
    corrected = motion.correct(altered(levelled, tilt_x=flat, tilt_y=flat), *case.remotes)
    errors = [
        misfit(case, RemoteReference().fit(station, *case.remotes))
        for station in (corrected, levelled)
    ]
    assert errors[0] < errors[1] / 2


def test_a_slip_with_no_tilt_is_warned_of(slipped):
    with quietly():
        result = process(slipped.local.drop("tilt_x", "tilt_y"), *slipped.remotes)
    assert any("mixes two sets of axes" in message for message in result.warnings)


@pytest.mark.parametrize("azimuth", [0, 100, 215])
def test_the_heading_from_a_remotes_variations(azimuth, quiet):
    local = turned(quiet.local, azimuth)
    found, error = motion.heading_from_remote(local, quiet.remotes[0])
    assert abs((found - azimuth + 180) % 360 - 180) < 2 * error < 3
    result = process(local, quiet.remotes[0], declination=0, bands=Bands(longest=300))
    assert any("oriented by the variations" in step for step in result.steps)
    assert misfit(quiet, result) < 0.03


def test_a_mirrored_station_has_no_heading(quiet):
    with pytest.raises(MtsiftError, match="mirror image"):
        motion.heading_from_remote(altered(quiet.local, bx=-quiet.local["bx"]), quiet.remotes[0])
