import dataclasses
import pickle
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from support import altered, coverage, distance, gapped, misfit, quietly, through

import mtsift
from mtsift import (
    Adaptive,
    Admittance,
    Bands,
    MtsiftError,
    MtsiftWarning,
    MultiStation,
    Recording,
    RemoteReference,
    SignalNoiseSeparation,
    SingleSite,
    Spectra,
    simulate,
)

ALL = [
    SingleSite(),
    RemoteReference(),
    SignalNoiseSeparation(),
    Admittance(),
    MultiStation(),
    Adaptive(),
]


def test_a_half_space_has_its_resistivity_and_45_degrees():
    bx, by = np.random.default_rng(0).normal(size=(2, 2**17)).cumsum(axis=1)
    bx, by = (b - np.linspace(0, b[-1] - b[0], len(b)) for b in (bx, by))

    def impedance(frequencies):
        return np.sqrt(5j * frequencies * 100)

    result = SingleSite(bands=Bands(longest=1000)).fit(
        Recording(
            {"ex": through(by, impedance), "ey": -through(bx, impedance), "bx": bx, "by": by}, 1
        )
    )
    assert_allclose(result.rho[:, [0, 1], [1, 0]], 100, rtol=0.015)
    assert_allclose(np.median(result.rho[:, 0, 1]), 100, rtol=0.002)
    assert_allclose(result.phase[:, [0, 1], [1, 0]] - [45, -135], 0, atol=0.5)
    assert result.tipper is None


def test_the_simulated_earth_has_the_textbook_limits():
    earth = simulate.Earth((100, 1), (1000,))
    rho = 0.2 * np.array([1e-4, 1e8]) * np.abs(earth.impedance([1e-4, 1e8])[:, 0, 1]) ** 2
    assert_allclose(rho, [100, 1], rtol=2e-3)


@pytest.mark.parametrize("estimator", ALL[1:], ids=repr)
def test_estimators_find_z_and_tipper_within_their_errors(estimator, quiet):
    result = estimator.fit(quiet.local, *quiet.remotes)
    assert misfit(quiet, result) < 0.01
    assert coverage(quiet, result) > 0.85
    assert (
        np.mean(
            np.abs(result.tipper - quiet.truth(result.periods).tipper) ** 2 < 3 * result.tipper_var
        )
        > 0.85
    )
    assert np.linalg.eigvalsh(result.covariance).min() > -1e-12
    assert result.converged.all()


def test_error_bars_hold_on_short_records_too():
    cases = [simulate.survey(samples=3000, level=3, seed=seed) for seed in range(40)]
    with quietly():
        assert (
            0.88
            < np.mean(
                [
                    coverage(case, RemoteReference().fit(case.local, case.remotes[0]))
                    for case in cases
                ]
            )
            < 0.98
        )


def test_noise_in_b_biases_only_the_single_site_estimate(quiet):
    noisy = simulate.survey(samples=2**16, level=5).local
    local = altered(quiet.natural, bx=noisy["bx"], by=noisy["by"])
    assert misfit(quiet, SingleSite().fit(local)) > 0.1
    for result in (
        Admittance().fit(local),
        RemoteReference(reference="electric").fit(local),
        RemoteReference().fit(local, *quiet.remotes),
    ):
        assert misfit(quiet, result) < 0.05


def test_a_remote_with_only_e_serves_as_a_reference(quiet):
    result = RemoteReference().fit(quiet.local, quiet.natural.keep("ex", "ey"))
    assert misfit(quiet, result) < 0.01
    assert "E of" in result.steps[-1]


def test_robust_weights_survive_spikes():
    case = simulate.survey("spikes", samples=2**17)
    errors = [
        misfit(case, RemoteReference(weights=w).fit(case.local, case.remotes[0]), 100)
        for w in ("none", "huber", "bounded")
    ]
    assert errors[0] > 5 * errors[1] > 5 * errors[2]
    assert errors[2] < 0.007


def test_multi_station_counts_the_sources(quiet, railway):
    assert np.median(MultiStation().fit(quiet.local, *quiet.remotes).sources) == 2
    result = MultiStation().fit(railway.local, *railway.remotes)
    assert np.median(result.sources) > 2
    assert coverage(railway, result) > 0.85


def test_several_remotes_may_cover_different_times_or_be_useless(quiet):
    first, second = quiet.remotes
    whole = RemoteReference().fit(quiet.local, first)
    halves = RemoteReference().fit(quiet.local, first.between(end=32768), second.between(32768))
    assert_allclose(halves.counts["ex"][:8], whole.counts["ex"][:8], rtol=0.02)
    unrelated = simulate.survey(samples=2**16, seed=9).remotes[0]
    assert misfit(quiet, RemoteReference().fit(quiet.local, unrelated, first)) < 1.2 * misfit(
        quiet, whole
    )


@pytest.mark.parametrize("estimator", ALL, ids=repr)
def test_threads_and_shared_spectra_change_nothing(estimator, railway):
    stations = (railway.local, *railway.remotes)
    with quietly():
        first = dataclasses.replace(estimator, threads=1).fit(*stations)
        for other in (
            dataclasses.replace(estimator, threads=5).fit(*stations),
            estimator.fit(Spectra(*stations)),
        ):
            assert_array_equal(other.z, first.z)
            assert_array_equal(other.covariance, first.covariance)


def test_all_instruction_sets_agree(instruction_set, quiet):
    result = RemoteReference().fit(quiet.local, *quiet.remotes)
    mtsift._core.use_instruction_set("baseline")
    assert distance(result, RemoteReference().fit(quiet.local, *quiet.remotes)) < 1e-4


@given(st.floats(-8, 6), st.floats(-8, 6))
def test_z_scales_with_the_channels(quiet, e_power, b_power):
    local = quiet.local.between(end=8000)
    scaled = altered(
        local,
        **{
            name: local[name] * 10 ** (e_power if name[0] == "e" else b_power)
            for name in local.channels
        },
    )
    estimator = SingleSite(bands=Bands(longest=100))
    assert_allclose(
        estimator.fit(scaled).z, estimator.fit(local).z * 10 ** (e_power - b_power), rtol=2e-3
    )


def test_default_bands_are_on_one_grid_from_four_samples(quiet):
    periods = SingleSite().fit(quiet.local).periods
    assert_allclose(periods, 10 ** (np.arange(5, 5 + len(periods)) / 8))
    assert periods[-1] > 2**16 / 30


def test_own_bands(quiet, tmp_path):
    spectra = Spectra(quiet.local, *quiet.remotes)
    (tmp_path / "bands.cfg").write_text("2\n1 25 30\n2 5 5\n")
    for bands, periods in (
        ([10, 100], [10, 100]),
        ([(8, 12)], [9.6]),
        (tmp_path / "bands.cfg", [128 / 27.5, 102.4]),
        (Bands(1, 9, 101), [10, 100]),
    ):
        result = RemoteReference(bands=bands).fit(spectra)
        assert_allclose(result.periods, periods)
        assert misfit(quiet, result) < 0.02
    with pytest.warns(MtsiftWarning, match="1e\\+06 s"):
        RemoteReference(bands=[10, 1e6]).fit(spectra)


@pytest.mark.parametrize(("window", "taper"), [(64, "hann"), (512, "hann"), (128, "slepian")])
def test_other_windows(window, taper, quiet):
    assert (
        misfit(
            quiet,
            RemoteReference().fit(Spectra(quiet.local, *quiet.remotes, window=window, taper=taper)),
        )
        < 0.012
    )


def test_the_spectral_density_of_white_noise():
    white = Recording({"bx": np.random.default_rng(0).normal(0, 3, 2**18)}, 50.0)
    _, density = Spectra(white).density("bx", Bands(longest=2))
    assert_allclose(density, 3 * np.sqrt(2 / 50), rtol=0.05)


def test_streaming_and_spilling_give_the_in_memory_result(railway, tmp_path, monkeypatch):
    local = altered(
        railway.local,
        ex=gapped(
            railway.local["ex"], slice(8180, 8200), slice(16000, 16900), slice(None, None, 1013)
        ),
    )
    with quietly():
        expected = RemoteReference().fit(local, *railway.remotes)
        local.write(tmp_path / "local.h5")
        monkeypatch.setattr("mtsift._spectral.transformation.BLOCK", 3000)
        monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
        spectra = Spectra(
            mtsift.read(tmp_path / "local.h5"), *railway.remotes, memory_limit="100kB"
        )
        result = RemoteReference().fit(spectra)
    assert "on disk" in repr(spectra)
    assert_array_equal(result.z, expected.z)
    assert_array_equal(result.covariance, expected.covariance)
    assert [path.name for path in tmp_path.iterdir()] == ["local.h5"]


def run_python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=300)


@pytest.mark.skipif(sys.platform == "win32", reason="it limits the size of files with setrlimit")
def test_a_full_disk_gives_a_clear_error():
    code = """
import resource, mtsift
case = mtsift.simulate.survey()
resource.setrlimit(resource.RLIMIT_FSIZE, (10**5, 10**5))
mtsift.SingleSite(memory_limit=0).fit(case.local)
"""
    assert "MtsiftError: cannot keep Fourier coefficients in" in run_python(code).stderr


@pytest.mark.skipif(sys.platform == "win32", reason="it interrupts with setitimer")
def test_an_interrupt_stops_a_kernel():
    # Left alone, the kernel would run for hours.
    code = """
import signal, numpy, mtsift
signal.signal(signal.SIGALRM, signal.default_int_handler)
signal.setitimer(signal.ITIMER_REAL, 0.3)
mtsift.kernels.windowed_fft(numpy.arange(3e7), 65536, 1, bins=range(1))
"""
    assert run_python(code).stderr.strip().endswith("KeyboardInterrupt")


def test_importing_loads_nothing_heavy_and_fitting_prints_nothing():
    code = """
import sys, mtsift
assert not {"scipy", "matplotlib", "h5py", "pandas", "distributed"} & set(sys.modules)
case = mtsift.simulate.survey(samples=2**15)
mtsift.process(case.local, *case.remotes)
"""
    done = run_python(code)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")


def test_estimators_are_immutable_and_everything_pickles(seafloor):
    estimator = SignalNoiseSeparation("rr-rr", weights="huber", bands=4, select="auto")
    with pytest.raises(dataclasses.FrozenInstanceError):
        estimator.weights = "none"
    local = mtsift.filters.notch(mtsift.motion.correct(seafloor.local), 0.4)
    result = estimator.fit(local, *seafloor.remotes)
    copies = pickle.loads(pickle.dumps((estimator, local, result)))
    assert copies[0] == estimator
    assert_array_equal(copies[0].fit(copies[1], *seafloor.remotes).z, result.z)
    assert_array_equal(copies[2].z_cn, result.z_cn)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda c: RemoteReference(weights="tukey"), "'huber'.*not 'tukey'"),
        (lambda c: RemoteReference(threads=0), "threads"),
        (lambda c: RemoteReference(bands=[-1]), "above zero"),
        (lambda c: RemoteReference(memory_limit="lots"), "500MB"),
        (lambda c: RemoteReference().fit(c.local), "needs a remote"),
        (lambda c: RemoteReference().fit(c.local, list(c.remotes)), "separate arguments"),
        (lambda c: RemoteReference().fit(Spectra(c.local), c.remotes[0]), "already hold"),
        (lambda c: SingleSite().fit(c.local.drop("by")), "needs by"),
        (lambda c: SingleSite().fit(c.remotes[0]), "no ex, ey or bz"),
        (lambda c: SingleSite().fit(altered(c.local, by=2 * c.local["bx"])), "collinear"),
        (lambda c: SignalNoiseSeparation("rr-rr").fit(c.local, c.remotes[0]), "second reference"),
        (lambda c: Admittance().fit(c.local.drop("ex", "ey")), "needs ex"),
    ],
)
def test_bad_requests(call, message, quiet):
    with pytest.raises(MtsiftError, match=message):
        call(quiet)


@pytest.mark.parametrize("value", [2**31 - 1, -1e30, 1e300])
@pytest.mark.parametrize(("station", "name"), [(0, "bx"), (0, "ey"), (1, "by")])
def test_one_wild_sample_costs_no_band(value, station, name, quiet):
    stations = [own.between(0, 2**13) for own in (quiet.local, quiet.remotes[0])]
    whole = RemoteReference().fit(*stations)
    samples = np.where(np.arange(2**13) == 2749, value, stations[station][name])
    stations[station] = altered(stations[station], **{name: samples})
    found = RemoteReference().fit(*stations)
    assert found.reliable.sum() == whole.reliable.sum()
    assert (np.abs(found.z - whole.z) ** 2 < whole.z_var).all()


def test_bands_reach_four_tenths_of_the_rate_on_request(quiet):
    usual = RemoteReference().fit(quiet.local, quiet.remotes[0])
    estimator = RemoteReference(bands=Bands(shortest=2.5))
    found = estimator.fit(quiet.local, quiet.remotes[0])
    assert_allclose(found.periods[:2], [3.162, 4.217], rtol=1e-3)
    assert_allclose(found.z[1:], usual.z, rtol=1e-6)
    assert_allclose(estimator.fit(Spectra(quiet.local, quiet.remotes[0])).z, found.z, rtol=1e-6)
    highest = RemoteReference(bands=[2.5, 2.8]).fit(quiet.local, quiet.remotes[0])
    assert_allclose(highest.periods, [2.5, 2.8])
    assert misfit(quiet, highest) < 0.01


def test_rates_that_ran_side_by_side_count_once(quiet):
    fields = {name: quiet.local[name] for name in ("ex", "ey", "bx", "by")}
    slower = {name: through(x, lambda f: f < 0.24)[::2] for name, x in fields.items()}
    start = "2024-01-01"
    runs = [Recording(fields, 1, start), Recording(slower, 0.5, start)]
    one, both = (
        SingleSite(bands=[20, 40, 80]).fit(x) for x in (runs[0], Recording.from_runs(runs))
    )
    assert_allclose(np.median(both.z_var / one.z_var), 1, atol=0.15)
