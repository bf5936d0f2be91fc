"""Selection, the choice of a remote, `process` and `compare`."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import altered, distance, gapped, misfit

import mtsift
from mtsift import (
    Bands,
    MtsiftError,
    MtsiftWarning,
    RemoteReference,
    Selection,
    SingleSite,
    TransferFunction,
    compare,
    process,
    rank_remotes,
    simulate,
)

BANDS = Bands(longest=300)
BURSTS = np.arange(2**18) % 20_000 < 12_000


@pytest.fixture(scope="module")
def calm():
    return simulate.survey(samples=2**18)


@pytest.fixture(scope="module")
def bursty(calm):
    noisy = simulate.survey("railway", level=3, samples=2**18).local
    noise = {name: np.diff(noisy[name] - calm.local[name], prepend=0) for name in noisy.channels}
    return altered(
        calm.local,
        **{name: calm.local[name] + np.cumsum(BURSTS * steps) for name, steps in noise.items()},
    )


def selected(local, remote, **selection):
    return RemoteReference(bands=BANDS, select=Selection(**selection)).fit(local, remote)


def test_selection_by_time_is_like_a_gap(quiet):
    local, remote = quiet.local, quiet.remotes[0]
    wrecked = altered(local, ex=np.where(np.arange(2**16) >= 20_000, 3 * local["ex"], local["ex"]))
    expected = RemoteReference(bands=BANDS).fit(
        altered(local, bx=gapped(local["bx"], slice(20_000, None))), remote
    )
    for choice in ({"include": [(None, 20_000)]}, {"exclude": [("2024-01-01T05:33:20", None)]}):
        result = selected(wrecked, remote, **choice)
        assert distance(result, expected) < 0.005
        assert (result.usage.kept[:, 40:-5] == 0).all()
        assert np.nanmean(result.usage.kept[:8, :30]) == pytest.approx(1)
    with pytest.raises(MtsiftError, match="leaves nothing"):
        selected(local, remote, include=[(1e6, 2e6)])


@pytest.mark.parametrize("choice", [{"auto": True}, {"coherence": 0.8}], ids=str)
def test_selection_survives_bursts_in_most_of_the_record(choice, calm, bursty, tmp_path):
    remote, plain = calm.remotes[0], RemoteReference(bands=BANDS)
    alone = misfit(
        calm, plain.fit(altered(calm.local, bx=gapped(calm.local["bx"], BURSTS)), remote)
    )
    result = selected(bursty, remote, **choice)
    assert misfit(calm, result) < 2 * alone
    assert "of the windows by Selection(" in result.steps[0]
    assert len(result.plot_usage(tmp_path / "usage.png").axes) == 4


@pytest.mark.parametrize(
    "choice", [{"power": 0.3}, {"polarisation": (35, 85)}, {"polarisation": "auto"}], ids=str
)
def test_power_and_polarisation_find_the_bursts_without_a_remote(choice, bursty):
    usage = SingleSite(bands=[5, 7], select=Selection(**choice), weights="huber").fit(bursty).usage
    during = BURSTS[((usage.times[1:] + usage.times[:-1]) / 2).astype(int)]
    assert usage.kept[:, during].mean() < 0.15 < 0.55 < usage.kept[:, ~during].mean()


def test_automatic_selection_keeps_a_clean_record(calm):
    assert np.nanmean(selected(calm.local, calm.remotes[0], auto=True).usage.kept) > 0.97


@pytest.fixture(scope="module")
def candidates(railway):
    first, second = railway.remotes
    other = simulate.survey(seed=3).remotes[0]
    noisy = altered(
        first,
        {"name": "noisy"},
        **{name: first[name] + 1.5 * other[name] for name in first.channels},
    )
    near = altered(
        first,
        {"name": "near"},
        **{
            name: first[name] + 0.4 * (railway.local[name] - railway.natural[name])
            for name in first.channels
        },
    )
    return noisy, near, second


def test_the_clean_remote_ranks_first_and_the_near_one_is_flagged(railway, candidates, tmp_path):
    with pytest.warns(MtsiftWarning, match="station near seems to share"):
        ranking = rank_remotes(railway.local, *candidates)
    assert (ranking.order, ranking.shares_noise) == ((2, 0, 1), (False, True, False))
    assert np.mean(ranking.best_by_period == 2) > 0.8
    assert ranking.table().splitlines()[1].lstrip().startswith("station remote2")
    assert len(ranking.plot(tmp_path / "ranking.png").axes[0].lines) == 3


def test_process_leaves_out_a_remote_that_shares_the_noise(railway, candidates):
    with pytest.warns(MtsiftWarning, match="left out station near"):
        assert misfit(railway, process(railway.local, *candidates[1:], bands=BANDS)) < 0.08


@pytest.mark.parametrize(
    ("case", "step", "limit"),
    [
        ("quiet", "remote reference", 0.01),
        ("railway", "signal-noise separation", 0.08),
        ("pipeline", "kept the repair", 0.01),
        ("seafloor", "corrected motion", 0.02),
    ],
)
def test_process_chooses_and_says_so(case, step, limit, request):
    case = request.getfixturevalue(case)
    result = process(case.local, *case.remotes, bands=BANDS)
    assert any(line.startswith(step) for line in result.steps)
    assert misfit(case, result) < limit
    assert result.warnings == ()


def test_process_without_a_remote(quiet, seafloor):
    assert process(quiet.local).steps[-1].startswith("single site")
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
        (lambda s: mtsift.clock.correct(s, 12), "drift apart by -12.0 s"),
        (lambda s: altered(s, {"start": "2024-01-01T01:00"}), "offset by 3600 s"),
        (lambda s: altered(s, {"sample_rate": 2}), "clocks, start times and sample rates"),
    ],
)
def test_process_warns_of_what_field_crews_get_wrong(change, expected, quiet):
    assert expected in faults(change(quiet.local), quiet.remotes[0])


class LeastSquares:
    def fit(self, spectra):
        bands = spectra.coefficients(["ex", "ey", "bx", "by"], BANDS)
        rows = [(band.values * np.sqrt(band.weights)).T for band in bands]
        return TransferFunction(
            [band.period for band in bands],
            [np.linalg.lstsq(x[:, 2:], x[:, :2], rcond=None)[0].T for x in rows],
        )


def test_compare_computes_the_spectra_once(quiet, monkeypatch, tmp_path):
    made, make = [], mtsift._core.Spectra
    monkeypatch.setattr(
        mtsift._core, "Spectra", lambda *arguments: made.append(1) or make(*arguments)
    )
    estimators = [
        SingleSite(weights="none", bands=BANDS),
        RemoteReference(),
        mtsift.SignalNoiseSeparation(),
        mtsift.Admittance(),
        mtsift.MultiStation(),
        LeastSquares(),
    ]
    quiet.truth(np.geomspace(4, 400, 30)).rotate(40).write(tmp_path / "other.edi")
    found = compare(
        estimators,
        quiet.local,
        *quiet.remotes,
        truth=quiet.truth,
        others=[tmp_path / "other.edi"],
        periods=(4, 300),
    )
    assert made == [1]
    assert_allclose(found["LeastSquares"].z, next(iter(found.values())).z, rtol=1e-3)
    assert found.scores["RemoteReference"].misfit == pytest.approx(
        misfit(quiet, found["RemoteReference"])
    )
    assert found.scores["RemoteReference"].coverage > 0.85
    assert found.scores["other.edi"].misfit < 1e-8
    assert len(found.table().splitlines()) == 8
    assert len(found.plot(tmp_path / "all.png").axes[0].get_legend().get_texts()) == 8
