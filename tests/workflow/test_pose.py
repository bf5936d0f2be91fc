"""Receivers that lie at any heading and tilt, and borrow each other's B."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import altered, coverage, gapped, misfit, quietly

from mtsift import Bands, MtsiftError, MtsiftWarning, process

BANDS = Bands(longest=300)
MAIN_FIELD = np.array([[20_000.0], [0], [40_000]])


def lying(station, heading, pitch=0, roll=0, *, main_field=0, name="site"):
    """As a frame records it whose x dips by the pitch, and whose y the roll takes down."""
    axes = Rotation.from_euler("ZYX", [heading, -pitch, roll], degrees=True).as_matrix().T
    electric = axes[:2, :2] @ [station["ex"], station["ey"]]
    magnetic = axes @ (np.array([station[name] for name in ("bx", "by", "bz")]) + main_field)
    names = ("ex", "ey", "bx", "by", "bz")
    return altered(station, {"name": name}, **dict(zip(names, [*electric, *magnetic], strict=True)))


def with_tiltmeter(station, pitch, roll):
    noise = np.random.default_rng(99).normal(0, 1e-4, (2, len(station["ex"])))
    return altered(station, tilt_x=pitch + noise[0], tilt_y=roll + noise[1])


@pytest.fixture(scope="module")
def level(quiet):
    return process(quiet.local, quiet.remotes[0], bands=BANDS)


def test_a_stated_pose_gives_the_result_of_a_level_station(quiet, level):
    site = lying(quiet.local, 130, 14, -9)
    result = process(site, quiet.remotes[0], heading=130, pitch=14, roll=-9, bands=BANDS)
    assert np.abs(result.z - level.z).max() < 0.01 * np.abs(level.z).max()
    assert np.abs(result.tipper - level.tipper).max() < 0.01
    assert "heading_checked" in [finding.code for finding in result.findings]


def test_a_pose_in_other_units_is_refused(quiet):
    with pytest.raises(MtsiftError, match="too steep"):
        process(quiet.local, pitch=240)


@pytest.mark.parametrize("stated", [{"heading": 119}, {"declination": 0}])
def test_a_heading_that_is_off_is_caught_by_the_remote(quiet, stated):
    iron = Rotation.from_euler("Z", 11, degrees=True).as_matrix()
    site = lying(quiet.local, 130, main_field=iron @ MAIN_FIELD)
    with pytest.warns(MtsiftWarning, match=r"put x at 1[23]\d\.\d .* puts it at 119"):
        result = process(site, quiet.remotes[0], bands=BANDS, **stated)
    (finding,) = (own for own in result.findings if own.code == "heading")
    mended = process(site, quiet.remotes[0], bands=BANDS, **stated, **finding.remedy)
    assert misfit(quiet, mended) < 0.02 < 0.07 < misfit(quiet, result)


def test_the_errors_hold_whether_or_not_the_dipoles_tilt(quiet):
    tilted = with_tiltmeter(lying(quiet.local, 0, 15, -12, main_field=MAIN_FIELD), 15, -12)
    flat = altered(tilted, ex=quiet.local["ex"], ey=quiet.local["ey"])
    options = {"tilt_kind": "pitch-roll", "bands": BANDS}
    for site, do_tilt in ((tilted, True), (flat, False)):
        assert coverage(quiet, process(site, quiet.remotes[0], **options)) > 0.9
        told = process(site, quiet.remotes[0], tilt_dipoles=do_tilt, **options)
        assert misfit(quiet, told) < 0.015


def test_a_gap_in_ey_costs_ex_nothing_on_a_tilted_frame(quiet):
    site = lying(quiet.local, 0, 8, 8)
    site = altered(site, ey=gapped(site["ey"], slice(20_000, None)))
    result = process(site, quiet.remotes[0], pitch=8, roll=8, bands=BANDS)
    assert (result.counts["ex"] > 2 * result.counts["ey"]).all()
    assert misfit(quiet, result) < 0.03


@pytest.mark.parametrize(
    ("has_own_b", "lender_is_oriented", "options"),
    [
        (True, False, {"declination": 0}),
        (True, False, {"heading": 250}),
        (True, True, {}),
        (True, True, {"heading": 250}),
        (False, False, {"heading": 250}),
        (False, True, {"heading": 250}),
    ],
)
def test_a_borrowed_field_does_not_turn_the_dipoles(quiet, has_own_b, lender_is_oriented, options):
    site = lying(quiet.local, 250)
    site = site if has_own_b else site.keep("ex", "ey")
    lender = lying(quiet.natural, 20, name="near")
    lender = lender.orient(bx=20, by=110) if lender_is_oriented else lender
    result = process(site, quiet.remotes[0], lender, magnetic_from="near", bands=BANDS, **options)
    assert misfit(quiet, result) < 0.03


def test_dipoles_of_unknown_heading_are_warned_of(quiet):
    site, lender = lying(quiet.local, 250).keep("ex", "ey"), lying(quiet.natural, 20, name="near")
    with quietly():
        result = process(site, quiet.remotes[0], lender, magnetic_from="near", declination=0)
    assert any("give heading=" in warning for warning in result.warnings)


def test_borrow_takes_the_horizontal_field_by_default(quiet):
    site = quiet.local.keep("ex", "ey")
    assert site.borrow(quiet.remotes[0]).channels == ("ex", "ey", "bx", "by")
