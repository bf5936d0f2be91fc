"""Estimators side by side."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import misfit

import mtsift
from mtsift import Bands, RemoteReference, SingleSite, TransferFunction, compare

BANDS = Bands(longest=300)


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
    legend = found.plot(tmp_path / "all.png").axes[0].get_legend()
    assert [text.get_text() for text in legend.get_texts() if text.get_text() in found] == [*found]
    assert len(legend.get_texts()) == 9  # with the truth, and the hollow point
