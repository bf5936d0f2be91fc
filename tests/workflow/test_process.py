"""What `process` chooses, and what it warns of."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from support import altered, misfit

import mtsift
from mtsift import Bands, MtsiftWarning, RemoteReference, process

BANDS = Bands(longest=300)


@pytest.mark.parametrize(
    ("case", "step", "limit"),
    [
        ("quiet", "adaptive, with reference", 0.01),
        ("railway", "signal-noise separation", 0.08),
        ("pipeline", "filtered", 0.01),
        ("seafloor", "corrected motion", 0.02),
    ],
)
def test_process_chooses_and_says_so(case, step, limit, request):
    case = request.getfixturevalue(case)
    result = process(case.local, *case.remotes, bands=BANDS)
    assert any(line.startswith(step) for line in result.steps)
    assert misfit(case, result) < limit
    assert result.warnings == ()


def test_switching_that_is_not_subtracted_is_repaired(pipeline):
    result = process(pipeline.local, *pipeline.remotes, bands=BANDS, pulses=False)
    assert any(step.startswith("kept the repair") for step in result.steps)
    assert misfit(pipeline, result) < 0.01


def test_process_without_a_remote(quiet, seafloor):
    assert process(quiet.local).steps[-1].startswith("adaptive single site")
    assert process(seafloor.local, bands=BANDS).steps[-1].startswith("admittance")


def test_each_choice_can_be_overridden(seafloor):
    stations = seafloor.local, seafloor.remotes[0]
    result = process(
        *stations,
        estimator="rr",
        motion=False,
        repair=False,
        check=False,
        weights="huber",
        bands=BANDS,
    )
    assert_array_equal(result.z, RemoteReference(weights="huber", bands=BANDS).fit(*stations).z)
    steps = " ".join(
        process(
            *stations, estimator=mtsift.Admittance(bands=BANDS), motion="rerotation", repair=True
        ).steps
    )
    assert all(word in steps for word in ("by re-rotation ", "repaired", "admittance"))


def faults(local, *remotes):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = process(local, *remotes, bands=Bands(longest=1000))
    assert [str(warning.message) for warning in caught] == list(result.warnings)
    return " | ".join(result.warnings)


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (lambda s: altered(s, ey=-s["ey"]), "ey of station simulated seems to be reversed"),
        (lambda s: altered(s, by=-s["by"]), "by of station simulated seems to be reversed"),
        (
            lambda s: altered(s, ex=s["ey"], ey=s["ex"]),
            "ex and ey of station simulated seem to be swapped",
        ),
        (
            lambda s: altered(s, bx=s["by"], by=s["bx"]),
            "bx and by of station simulated seem to be swapped",
        ),
        (lambda s: altered(s, bx=s["bx"] / 2, by=s["by"] / 2), "magnetic gain"),
        (lambda s: altered(s, ex=s["ex"] * 1e-6, ey=s["ey"] * 1e-6), "check the units"),
        (lambda s: altered(s, bz=0 * s["bz"]), "bz of station simulated is dead"),
        (lambda s: altered(s, {"start": "2024-01-01T01:00"}), "offset by 3600 s"),
        (lambda s: altered(s, {"sample_rate": 2}), "clocks, start times and sample rates"),
    ],
)
def test_process_warns_of_what_field_crews_get_wrong(change, expected, quiet):
    assert expected in faults(change(quiet.local), quiet.remotes[0])


@pytest.mark.parametrize("case", ["seafloor", "pipeline"])
def test_the_thread_count_reaches_every_kernel(case, request, monkeypatch):
    counts = []

    def count_threads(name, place):
        kernel = getattr(mtsift._core, name)
        monkeypatch.setattr(
            mtsift._core, name, lambda *given: counts.append(given[place]) or kernel(*given)
        )

    for name, place in {"rerotate": 5, "add_filtered": 3, "resample": 4, "regress": 5}.items():
        count_threads(name, place)
    case = request.getfixturevalue(case)
    local = mtsift.clock.correct(case.local, 0.01)
    process(local, case.remotes[0], bands=BANDS, threads=1)
    assert set(counts) == {1}


def test_process_calls_the_fit_of_a_users_subclass(quiet):
    class Turned(RemoteReference):
        def fit(self, local, *remotes):
            return super().fit(local, *remotes).rotate(5)

    assert process(quiet.local, quiet.remotes[0], estimator=Turned(bands=BANDS)).rotation == 5


def test_each_cure_that_a_warning_names_mends_it(quiet):
    local = altered(
        quiet.local, ey=-quiet.local["ey"], bx=quiet.local["bx"] / 2, by=quiet.local["by"] / 2
    )
    said = faults(local, quiet.remotes[0])
    assert "azimuths={'ey': 270}" in said
    assert "responses=" not in said  # either station may be the wrong one
    assert "responses={'bx': 0.5" in faults(local, *quiet.remotes)
    assert "azimuths={'ey': 90}" in faults(quiet.local.orient(ey=270), quiet.remotes[0])
    mended = process(local.orient(ey=270).calibrate(bx=0.5, by=0.5), quiet.remotes[0], bands=BANDS)
    assert mended.warnings == ()
    assert misfit(quiet, mended) < 0.01
    assert mended.steps[:2] == (
        "set the azimuths by hand: ey at 270 degrees",
        "calibrated bx by a gain of 0.5; by by a gain of 0.5",
    )


def test_a_near_field_is_not_called_a_reversed_dipole(quiet):
    natural = quiet.natural
    said = faults(
        altered(
            quiet.local,
            ex=quiet.local["ex"] - 500 * quiet.local["by"],
            ey=400 * quiet.local["bx"] + natural["ey"],
        )
    )
    assert "near field" in said
    assert "reversed" not in said


def test_a_station_as_its_own_remote_is_named(quiet):
    assert "is a copy of the local B" in faults(quiet.local, quiet.local)


def test_a_curve_that_no_earth_gives_is_warned_of(quiet):
    coils = {name: np.diff(quiet.local[name], prepend=0) for name in ("bx", "by")}
    assert "(no earth gives this): check the calibration" in faults(altered(quiet.local, **coils))


def test_a_repair_that_failed_says_so():
    local = mtsift.simulate.survey("spikes", samples=2**16).local.drop("ey")
    with pytest.warns(MtsiftWarning, match="only ex"):
        steps = " ".join(process(local).steps)
    assert "the repair of spikes and steps failed: station simulated has no ey" in steps
    assert "robust weights deal" not in steps


def test_lines_are_removed_unless_that_is_turned_off(quiet):
    tone = 50 * np.diff(quiet.local["bx"]).std() * np.sin(2 * np.pi * np.arange(2**16) / 7.3)
    local, remote = (altered(s, bx=s["bx"] + tone) for s in (quiet.local, quiet.remotes[0]))
    result = process(local, remote, bands=BANDS)
    assert "lines at 0.137 Hz" in result.steps[0]
    assert misfit(quiet, result) < 0.01
    assert (
        misfit(quiet, process(local, remote, bands=BANDS, lines=False, pulses=False, check=False))
        > 0.1
    )


def test_a_clean_record_is_left_as_it_is(quiet):
    expected = mtsift.Adaptive(bands=BANDS).fit(quiet.local, quiet.remotes[0])
    assert_array_equal(process(quiet.local, quiet.remotes[0], bands=BANDS).z, expected.z)
