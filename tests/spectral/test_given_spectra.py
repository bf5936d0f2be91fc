"""Other codes' Fourier coefficients and crosspowers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

import mtsift
from mtsift import MtsiftError, Spectra, Stft


def series_of(case):
    series = {name: case.local[name] for name in case.local.channels}
    return series | {f"remote1.{name}": case.remotes[0][name] for name in ("bx", "by")}


def stft_of(case, window):
    found = {
        name: signal.stft(own, nperseg=window, detrend="linear", boundary=None, padded=False)
        for name, own in series_of(case).items()
    }
    return Stft({name: own[2].T for name, own in found.items()}, *found["ex"][:2])


def errors_of(case, tf, longest=200):
    """Return the misfit and the coverage."""
    scored = tf.periods < longest
    true = case.truth(tf.periods[scored]).z
    squares = np.abs(tf.z[scored] - true) ** 2
    misfit = np.sqrt(np.mean(squares / np.abs(np.linalg.det(true))[:, None, None]))
    return misfit, np.mean(squares < 3 * tf.z_var[scored])


def test_scipys_transform_serves_as_well_as_the_series():
    case = mtsift.simulate.survey("railway", samples=2**17, remotes=1, seed=2)
    spectra = Spectra.from_stft([stft_of(case, window) for window in (128, 512, 2048)])
    misfit, coverage = errors_of(case, mtsift.Adaptive().fit(spectra))
    assert misfit < 1.5 * errors_of(case, mtsift.Adaptive().fit(case.local, case.remotes[0]))[0]
    assert coverage > 0.85


@pytest.mark.parametrize(
    "estimator",
    [
        mtsift.SingleSite(),
        mtsift.RemoteReference(),
        mtsift.SignalNoiseSeparation(),
        mtsift.MultiStation(),
        mtsift.Admittance(),
    ],
    ids=lambda estimator: type(estimator).__name__,
)
def test_every_estimator_works_on_them(estimator):
    case = mtsift.simulate.survey(samples=2**15, remotes=1)
    tf = estimator.fit(Spectra.from_stft([stft_of(case, 256)]))
    assert errors_of(case, tf, 30)[0] < 0.025


def test_a_transform_that_is_not_transposed_is_refused():
    level = stft_of(mtsift.simulate.survey(samples=4096, remotes=1), 128)
    turned = {name: own.T for name, own in level.values.items()}
    with pytest.raises(MtsiftError, match="transpose"):
        Spectra.from_stft([Stft(turned, level.frequencies, level.times)])


def test_each_column_tells_its_time_and_frequency():
    site = mtsift.simulate.survey(samples=2**14, level=0.01).local
    burst = np.zeros(2**14)
    burst[8000:8400] = 1e4 * np.hanning(400) * np.sin(2 * np.pi * 0.1 * np.arange(400))
    series = {name: site[name] + burst * (name == "ex") for name in site.channels}
    bands = Spectra(mtsift.Recording(series, 1)).coefficients()
    band = min(bands, key=lambda band: abs(band.period - 10))
    loudest = np.argmax(np.abs(band["ex"]))
    assert abs(band.times[loudest] - 8200) < 100
    assert band.frequencies[loudest] == pytest.approx(0.1, abs=0.01)
    assert (np.diff(band.windows) >= 0).all()
    assert len(set(band.times)) == len(set(band.windows))


def stacked(seed, stacks=20, count=50):
    """Return the crosspowers of ex = 2 bx + 3j by, with noise in all five channels."""
    rows = np.random.default_rng(seed).normal(size=(stacks, 7, count, 2)) @ [1, 1j]
    field, noise = rows[:, :2], 0.3 * rows[:, 2:]
    rows = noise + np.array([[2, 3j], [1, 0], [0, 1], [1, 0], [0, 1]]) @ field
    return rows @ rows.conj().swapaxes(1, 2) / count


CHANNELS = ["ex", "bx", "by", "remote1.bx", "remote1.by"]


def test_crosspowers_give_the_textbook_estimate_with_errors_that_hold():
    powers = np.array([stacked(seed).mean(axis=0) for seed in range(300)])
    tf = mtsift.from_crosspowers(np.arange(1, 301), powers, CHANNELS, 1000)
    assert_allclose(tf.z[:, :1], powers[:, :1, 3:] @ np.linalg.inv(powers[:, 1:3, 3:]))
    assert np.mean(np.abs(tf.z[:, 0] - [2, 3j]) ** 2 / tf.z_var[:, 0]) == pytest.approx(1, abs=0.15)


def test_a_bad_stack_is_weighted_down():
    powers, spoiled = stacked(0), np.diag([30, 1, 1, 1, 1])
    powers[3] = spoiled @ powers[3] @ spoiled
    robust, plain = (
        mtsift.from_crosspowers([10], [powers], CHANNELS, 50, weights=weights).z[0, 0]
        for weights in ("bounded", "none")
    )
    assert np.abs(robust - [2, 3j]).max() < 0.15 < 1 < np.abs(plain - [2, 3j]).max()


def test_the_spectra_of_a_makers_edi_give_the_z_that_mt_metadata_finds():
    metadata = pytest.importorskip("mt_metadata")
    from mt_metadata.transfer_functions import TF

    theirs = TF(metadata.TF_EDI_SPECTRA)
    theirs.read()
    with pytest.warns(mtsift.MtsiftWarning, match="x axis"):
        powers = mtsift.read_crosspowers(metadata.TF_EDI_SPECTRA)
    ours = mtsift.from_crosspowers(*powers)
    assert_allclose(ours.z, theirs.impedance.values[np.argsort(theirs.period)], rtol=1e-4)


def test_selection_and_compare_work_on_them():
    case = mtsift.simulate.survey(samples=2**15, remotes=1)
    level = stft_of(case, 256)
    level.values["ex"][level.times < 20_000] *= 2
    later = mtsift.Selection(exclude=[(0, 20_500)])
    estimators = {"all": mtsift.RemoteReference(), "later": mtsift.RemoteReference(select=later)}
    scores = mtsift.compare(
        estimators, Spectra.from_stft([level]), truth=case.truth, periods=(4, 20)
    ).scores
    assert scores["later"].misfit < 0.03 < 0.1 < scores["all"].misfit
