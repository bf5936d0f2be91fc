import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import altered, coverage, distance, misfit, through

from mtsift import Bands, RemoteReference, SignalNoiseSeparation, Spectra, simulate
from mtsift._results.transfer_function import amended

BANDS = Bands(longest=1000)


@pytest.fixture(scope="module")
def spectra(railway):
    return Spectra(railway.local, *railway.remotes)


def test_plain_ls_ls_is_remote_reference(railway):
    stations = railway.local, railway.remotes[0]
    separated = SignalNoiseSeparation("ls-ls", smooth=False, weights="none", bands=BANDS).fit(
        *stations
    )
    expected = RemoteReference(weights="none", bands=BANDS).fit(*stations)
    assert distance(separated, expected) < 2e-5
    assert_allclose(separated.tipper, expected.tipper, atol=1e-6)
    assert_allclose(separated.z_var, expected.z_var, rtol=0.1)


def test_the_separated_parts_are_orthogonal(railway):
    spectra = Spectra(railway.local, railway.remotes[0])
    result = SignalNoiseSeparation("ls-ls", smooth=False, weights="none", bands=BANDS).fit(spectra)
    for tensor, band in zip(
        result.separation,
        spectra.coefficients(["bx", "by", "remote1.bx", "remote1.by"], BANDS),
        strict=True,
    ):
        natural = tensor @ band.values[2:]
        noise = band.values[:2] - natural
        assert np.abs((natural * band.weights) @ noise.conj().T).max() < 1e-6 * np.linalg.norm(
            natural
        ) * np.linalg.norm(noise)


def test_a_noisy_remote_biases_t_only_under_ls_ls(quiet):
    noisy = [
        altered(
            remote,
            **{
                name: remote[name] + simulate.survey(samples=2**16, seed=seed).remotes[0][name] / 2
                for name in remote.channels
            },
        )
        for seed, remote in enumerate(quiet.remotes, 1)
    ]

    def gain(mode):
        result = SignalNoiseSeparation(
            mode, smooth=False, weights="none", bands=Bands(longest=50)
        ).fit(quiet.local, *noisy)
        return (
            np.mean(
                np.trace(
                    result.separation @ np.linalg.inv(quiet.separation(result.periods)),
                    axis1=1,
                    axis2=2,
                ).real
            )
            / 2
        )

    assert gain("ls-ls") == pytest.approx(0.8, abs=0.06)
    assert [gain("rr-ls"), gain("rr-rr")] == pytest.approx([1, 1], abs=0.01)


@pytest.mark.parametrize("mode", ["ls-ls", "rr-rr"])
def test_a_smooth_t_beats_remote_reference_with_errors_that_hold(mode, railway, spectra):
    result = SignalNoiseSeparation(mode, bands=BANDS).fit(spectra)
    assert misfit(railway, result) < 0.4 * misfit(
        railway, RemoteReference(bands=BANDS).fit(spectra)
    )
    assert coverage(railway, result) > 0.85


def test_the_textbook_variance_leaves_out_the_error_of_t(railway, spectra):
    result = SignalNoiseSeparation(smooth=False, bands=BANDS).fit(spectra)
    assert (
        coverage(railway, result)
        > 0.85
        > 0.4
        > coverage(railway, amended(result, covariance=result.textbook_covariance))
    )
    assert (result.z_var_textbook < result.z_var).all()


def test_the_noise_is_described(railway, spectra, tmp_path):
    result = SignalNoiseSeparation(bands=BANDS).fit(spectra)
    added = {
        name: railway.local[name] - simulate.survey(samples=2**18).local[name]
        for name in railway.local.channels
    }
    true = np.linalg.lstsq(
        np.transpose([added["bx"], added["by"]]),
        np.transpose([added["ex"], added["ey"]]),
        rcond=None,
    )[0].T
    assert result.mode == "rr-rr"
    assert np.abs(np.median(result.z_cn.real, axis=0) - true).max() < 0.05 * np.abs(true).max()
    assert np.median(result.noise_azimuth) == pytest.approx(60, abs=1)
    assert np.median(result.rotate(20).noise_azimuth) == pytest.approx(40, abs=1)
    assert result.near_field.mean() > 0.9
    assert_allclose(result.partial_coherence.sum(axis=2), 1)
    assert (result.partial_coherence[5:, :2, 1] > 0.5).all()
    assert len(result.plot_separation(tmp_path / "separation.png").axes) == 6


def test_structure_in_t_is_followed(railway):
    def resonance(f):
        return np.exp(-1j * np.pi * f) * (1 + 0.5 / (1 + 3j * (30 * f - 1 / (30 * f + 1e-9))))

    remotes = [
        altered(r, **{name: through(r[name], lambda f: 1 / resonance(f)) for name in r.channels})
        for r in railway.remotes
    ]
    result = SignalNoiseSeparation(bands=BANDS).fit(railway.local, *remotes)
    true = railway.separation(result.periods) * resonance(result.frequencies)[:, None, None]
    smooth, rough = (
        np.linalg.norm((t - true)[result.periods < 100])
        for t in (result.separation, result.separation_unsmoothed)
    )
    assert smooth < 1.5 * rough
    assert coverage(railway, result) > 0.8


@pytest.mark.parametrize("mode", ["ls-ls", "rr-rr"])
def test_z_is_stable_with_no_noise_or_one_polarisation(mode, quiet, pipeline):
    result = SignalNoiseSeparation(mode, bands=BANDS).fit(quiet.natural, *quiet.remotes)
    assert misfit(quiet, result) < 0.005
    assert not result.near_field.any()
    result = SignalNoiseSeparation(mode, bands=BANDS).fit(pipeline.local, *pipeline.remotes)
    assert misfit(pipeline, result) < 0.1 * misfit(
        pipeline,
        RemoteReference(weights="huber", bands=BANDS).fit(pipeline.local, pipeline.remotes[0]),
    )


def test_the_unresolved_part_of_z_cn_is_reported(pipeline):
    result = SignalNoiseSeparation("rr-rr", bands=Bands(shortest=40, longest=300)).fit(
        pipeline.local, *pipeline.remotes
    )
    across = np.array([-np.sin(np.radians(60)), np.cos(np.radians(60))])
    assert_allclose(
        np.median(result.z_cn_unresolved.real, axis=0), np.outer(across, across), atol=0.01
    )


def test_the_station_itself_as_remote_leaves_nothing_to_separate(quiet):
    result = SignalNoiseSeparation(bands=BANDS).fit(quiet.natural, quiet.natural.keep("bx", "by"))
    assert misfit(quiet, result) < 0.005


def test_the_second_reference_may_be_the_remotes_e_and_the_quieter_one_leads(railway):
    first, second = railway.remotes
    with_e = altered(first, ex=railway.natural["ex"], ey=railway.natural["ey"])
    assert (
        "rr-rr, smooth T) with station remote1 and E of"
        in SignalNoiseSeparation(bands=BANDS).fit(railway.local, with_e).steps[-1]
    )
    noisy = altered(
        first,
        **{
            name: first[name] + simulate.survey(seed=4).remotes[0][name] / 2
            for name in first.channels
        },
    )
    assert SignalNoiseSeparation("rr-rr", bands=BANDS).fit(railway.local, noisy, second).remote == 1
