import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal
from support import altered, band_passed, coverage, gapped, misfit, through

from mtsift import (
    Bands,
    Channel,
    MtsiftError,
    MtsiftWarning,
    Recording,
    RemoteReference,
    Response,
    motion,
)
from mtsift.motion import Tiltmeter

MAGNETIC = ("bx", "by", "bz")
fit = RemoteReference(bands=Bands(longest=1000)).fit


@pytest.fixture(scope="module")
def local(seafloor):
    return seafloor.local


@pytest.fixture(scope="module")
def remote(seafloor):
    return seafloor.remotes[0]


def swing(station, case, name):
    return band_passed(station[name] - case.natural[name], 5.5, 6.5).std()


def test_appendix_a_an_exact_field_rerotates_to_a_constant_and_an_offset_does_not():
    tilt = 0.2 * np.sin(np.arange(2000))
    cos, sin, h, z = np.cos(np.radians(tilt)), np.sin(np.radians(tilt)), 23_000, 26_000

    def levelled(offset):
        channels = {
            "bx": cos * h + sin * z + offset * h,
            "by": 0 * tilt,
            "bz": cos * z - sin * h - offset * z,
        }
        return motion.rerotate(Recording(channels | {"tilt_x": tilt, "tilt_y": 0 * tilt}, 1))

    assert_allclose([levelled(0)["bx"] / h, levelled(0)["bz"] / z], 1, rtol=1e-14)
    assert np.polyfit(np.radians(tilt), levelled(0.01)["bx"], 1)[0] == pytest.approx(
        0.01 * z, rel=1e-3
    )


@pytest.mark.parametrize(
    "how",
    [
        {},
        {"method": "rerotation"},
        {"method": "tilt-response"},
        {"method": "tilt-response", "by_period": True},
    ],
    ids=str,
)
@pytest.mark.parametrize("referenced", [True, False])
def test_every_method_removes_the_swing(how, referenced, seafloor, local, remote):
    corrected = motion.correct(local, remote if referenced else None, **how)
    assert swing(corrected, seafloor, "bx") < swing(local, seafloor, "bx") / 100
    assert misfit(seafloor, fit(corrected, remote)) < 0.03
    assert corrected.channels == ("ex", "ey", *MAGNETIC)


@pytest.mark.filterwarnings("ignore:the robust fit")
def test_uncorrected_the_station_is_useless(seafloor, local, remote):
    assert misfit(seafloor, fit(local, remote)) > 0.15


def test_the_combined_method_cleans_e_too(seafloor, local, remote):
    corrected = motion.correct(local, remote)
    assert swing(corrected, seafloor, "ey") < swing(local, seafloor, "ey") / 5
    assert coverage(seafloor, fit(corrected, remote)) > 0.85
    assert_allclose(
        [corrected[name].mean() for name in MAGNETIC], [17_000, 12_000, 38_000], atol=200
    )


def test_blocks_have_no_seams(local):
    for name, channel in motion.correct(local).runs[0].channels.items():
        pieces = [channel.samples[first : first + 1001] for first in range(0, 2**17, 1001)]
        assert_allclose(
            np.concatenate(pieces), np.asarray(channel.samples), rtol=0, atol=1e-9, err_msg=name
        )


def test_tilt_conventions(local):
    x, y = np.radians([local["tilt_x"], local["tilt_y"]])
    expected = motion.rerotate(local)["by"]
    for tiltmeter, tilts in (
        (Tiltmeter(units="radians", signs=(-1, 1)), (-x, y)),
        (Tiltmeter("pitch-roll"), np.degrees([x, np.arcsin(np.sin(y) / np.cos(x))])),
    ):
        assert_allclose(
            motion.rerotate(altered(local, tilt_x=tilts[0], tilt_y=tilts[1]), tiltmeter=tiltmeter)[
                "by"
            ],
            expected,
        )


def test_tilt_that_is_sampled_more_slowly(seafloor, local):
    fast = {name: signal.resample(local[name], 2**19) for name in MAGNETIC}
    slow = {name: Channel(local[name], sample_rate=1) for name in ("tilt_x", "tilt_y")}
    corrected = motion.correct(Recording(fast | slow, 4, local.start))["bx"][::4]
    assert (
        band_passed((corrected - seafloor.natural["bx"])[50:-50], 5.5, 6.5).std()
        < swing(local, seafloor, "bx") / 100
    )


def test_a_heading_channel_takes_out_the_twist_and_gives_the_azimuth():
    heading = np.radians(359 + 3 * np.sin(np.arange(4000)))
    flat = np.zeros(4000)
    channels = {
        "bx": 2e4 * np.cos(heading),
        "by": -2e4 * np.sin(heading),
        "bz": flat + 4e4,
        "tilt_x": flat,
        "tilt_y": flat,
    }
    run = motion.rerotate(Recording(channels | {"heading": np.degrees(heading) % 360}, 1)).runs[0]
    assert np.ptp(run["by"]) < 1e-8
    assert run.channels["bx"].azimuth == pytest.approx(-1, abs=0.01)


def test_the_response_gives_the_main_field_without_seeing_it(local, remote):
    seen = motion.tilt_response(local, remote)
    assert_allclose(seen.main_field, seen.measured_field - [150, -90, 120], atol=60)
    centred = motion.tilt_response(
        altered(local, **{name: local[name] - local[name].mean() for name in MAGNETIC}),
        weights="none",
    )
    assert_allclose(centred.main_field, seen.main_field, atol=30)
    assert centred.measured_field is None
    assert f"{seen.main_field[2]:.0f}" in seen.table()


def test_induction_coils_are_corrected_through_their_responses(seafloor, local, remote):
    coils = {
        name: Response(gain, (0,), (-pole,))
        for name, gain, pole in zip(MAGNETIC, (2, 2.2, 5), (0.3, 0.33, 0.1), strict=True)
    }
    recorded = altered(
        local,
        {"responses": coils},
        **{name: through(local[name], coil) for name, coil in coils.items()},
    )
    assert misfit(seafloor, fit(motion.correct(recorded, remote), remote)) < 0.03
    with pytest.raises(MtsiftError, match="no main field"):
        motion.correct(recorded, remote, "rerotation")


def test_a_fluxgate_in_counts_is_rerotated(local):
    counts = altered(
        local, {"responses": {"bx": 40, "by": -7}}, bx=40 * local["bx"], by=-7 * local["by"]
    )
    assert_allclose(motion.rerotate(counts)["bz"], motion.rerotate(local)["bz"])


def test_levelling_and_heading(seafloor, local, remote):
    assert np.mean(motion.level(local)["bz"]) == pytest.approx(38_000, abs=200)
    expected = 5 - np.degrees(np.arctan2(12, 17)) + 360
    assert motion.heading(local, declination=5) == pytest.approx(expected, abs=0.7)
    assert (
        misfit(
            seafloor,
            fit(motion.orient(motion.correct(local), 5), remote).rotate(motion.heading(local, 5)),
        )
        < 0.03
    )


def test_each_deployment_gets_its_own_correction(seafloor, local):
    second = altered(
        local,
        {"start": "2025-01-01"},
        bx=-local["bx"],
        by=-local["by"],
        tilt_x=-local["tilt_x"],
        tilt_y=-local["tilt_y"],
    )
    first, other = motion.correct(Recording.from_runs([local, second]), method="tilt-response").runs
    assert_allclose(other["bx"], -first["bx"], atol=0.01)


def test_stretches_out_of_range_are_masked(seafloor, local, remote):
    railed = {"tilt_x": local["tilt_x"].copy(), "by": local["by"].copy()}
    railed["tilt_x"][5000:9000], railed["by"][70_000:70_020] = 10.0, 65_000
    masked = motion.mask_out_of_range(altered(local, **railed))
    assert_array_equal(masked["by"], gapped(local["by"], slice(70_000, 70_020)))
    assert "20 in by, 4000 in tilt_x" in masked.steps[0]
    assert misfit(seafloor, fit(motion.correct(altered(local, **railed)), remote)) < 0.03
    assert motion.mask_out_of_range(altered(local, tilt_x=local["tilt_x"].round(2))).steps == ()


def test_a_still_instrument_is_only_levelled(quiet):
    still = altered(
        quiet.local, bz=quiet.local["bz"] + 45_000, tilt_x=np.zeros(2**16), tilt_y=np.zeros(2**16)
    )
    assert_allclose(motion.correct(still, quiet.remotes[0])["bx"], still["bx"], atol=1e-9)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda x, y: (-x, y), "worse.*sign of tilt_x is reversed"),
        (lambda x, y: (-x, -y), "sign of tilt_x and tilt_y"),
        (lambda x, y: np.radians([x, y]), "radians"),
        (lambda x, y: (5 * x, 5 * y), "worse.*unit or gain"),
        (lambda x, y: (y, x), "swapped"),
    ],
)
def test_a_wrong_tilt_is_named(change, cause, local):
    x, y = change(local["tilt_x"], local["tilt_y"])
    with pytest.warns(MtsiftWarning, match=cause):
        assert motion.correct(altered(local, tilt_x=x, tilt_y=y), method="rerotation").warnings


def test_one_channels_gaps_leave_the_other_diagnostic_curves_as_they_are(local, remote):
    gappy = altered(local, ex=np.where(np.arange(len(local["ex"])) < 9000, local["ex"], np.nan))
    whole, found = (motion.diagnose(own, motion.level(own), remote) for own in (local, gappy))
    assert len(found.reduction["ex"][0]) < len(whole.reduction["ex"][0])
    np.testing.assert_allclose(found.reduction["ey"], whole.reduction["ey"], 1e-4)
    for name in ("bx with tilt", "raw by with the remote"):
        np.testing.assert_allclose(found.coherence[name], whole.coherence[name], atol=1e-4)


def test_diagnostics(local, remote, tmp_path):
    found = motion.diagnose(local, motion.correct(local, remote), remote)
    periods, gains = found.reduction["bx"]
    assert 5 < periods[gains.argmax()] < 7
    assert gains.max() > 100
    assert found.coherence["bx with tilt"][1].max() > 0.99
    assert found.total_field[1].max() > 0.5
    assert (
        np.median(found.coherence["corrected by with the remote"][1])
        > 0.9
        > np.median(found.coherence["raw by with the remote"][1])
    )
    _, periods, amplitudes = found.spectrogram
    assert 5 < periods[np.nanmean(amplitudes[:8], axis=1).argmax()] < 7
    for figure in (
        found.plot(tmp_path / "all.png"),
        found.response.plot(tmp_path / "response.svg"),
    ):
        assert any("Tilt response" in axes.get_ylabel() for axes in figure.axes)


def test_the_diagnostics_of_a_long_record_are_those_of_all_its_windows(local, remote, monkeypatch):
    corrected = motion.correct(local, remote)
    whole = motion.diagnose(local, corrected, remote)
    monkeypatch.setattr("mtsift.motion._diagnostics._MOST_WINDOWS", len(local["bx"]) // 256)
    thinned = motion.diagnose(local, corrected, remote)
    assert not np.array_equal(thinned.reduction["bx"], whole.reduction["bx"])
    np.testing.assert_allclose(thinned.reduction["bx"], whole.reduction["bx"], rtol=0.25)
    np.testing.assert_allclose(thinned.total_field, whole.total_field, atol=0.1)
    amplitudes = (np.nanmean(own.spectrogram[2] ** 2, axis=1) ** 0.5 for own in (thinned, whole))
    np.testing.assert_allclose(*amplitudes, rtol=0.15)
