"""Selection of windows."""

import numpy as np
import pytest
from support import altered, distance, gapped, misfit

from mtsift import (
    Adaptive,
    Bands,
    MtsiftError,
    MtsiftWarning,
    RemoteReference,
    Selection,
    SingleSite,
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


def test_ranges_may_be_in_hours_and_days(quiet):
    in_words = selected(quiet.local, quiet.remotes[0], exclude=[("90min", "6h"), ("0.5d", None)])
    in_seconds = selected(quiet.local, quiet.remotes[0], exclude=[(5400, 21600), (43200, None)])
    assert distance(in_words, in_seconds) == 0
    assert quiet.local.between("1h", "2h").duration == 3600


@pytest.mark.parametrize(
    ("selection", "warning"),
    [
        ({"exclude": [(2, 6)]}, "write hours as 2h"),
        ({"exclude": [("3d", "4d")]}, "holds no data"),
        ({"exclude": [("2023-01-01", "2023-01-02")]}, "from 2024-01-01"),
        ({"reject": [(1e6, 0, 5000)]}, "no band at that period"),
    ],
)
def test_a_range_that_does_nothing_warns(quiet, selection, warning):
    with pytest.warns(MtsiftWarning, match=warning):
        selected(quiet.local, quiet.remotes[0], **selection)


@pytest.mark.parametrize("estimator", [RemoteReference, Adaptive])
def test_a_rejection_takes_windows_from_its_band_alone(quiet, estimator):
    stations = quiet.local, quiet.remotes[0]
    whole = estimator(bands=BANDS).fit(*stations)
    select = Selection(reject=[(float(f"{whole.periods[5]:.3g}"), 0, 2**15)])
    share = estimator(bands=BANDS, select=select).fit(*stations).counts["ex"] / whole.counts["ex"]
    assert share[5] == pytest.approx(0.5, abs=0.05)
    assert np.delete(share, 5) == pytest.approx(1, abs=0.02)
