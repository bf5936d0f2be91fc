"""What the figures show, read back from them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import altered

import mtsift
from mtsift import TransferFunction
from mtsift._cli import main

PERIODS = np.geomspace(1, 1e4, 33)


def sounding(xy=45.0, yx=-135.0, **more):
    z = np.zeros((len(PERIODS), 2, 2), complex)
    z[:, 0, 1] = np.exp(1j * np.radians(xy)) / np.sqrt(PERIODS)
    z[:, 1, 0] = np.exp(1j * np.radians(yx)) / np.sqrt(PERIODS)
    return TransferFunction(PERIODS, z, np.full(z.shape, 1e-9), **more)


def drawn(axes):
    return [np.asarray(own.lines[0].get_ydata(), float) for own in axes.containers]


def test_a_reversed_dipoles_phase_stays_in_one_piece():
    phases = drawn(sounding(xy=np.linspace(-160, -110, 33)).plot().axes[1])
    assert np.abs(np.diff(phases[0])).max() < 2


def test_points_off_the_scale_are_marked():
    result = sounding(reliable=np.arange(33) != 7)
    result.z[7] *= 1e3
    marks = [line for line in result.plot().axes[0].lines if line.get_gid() == "beyond"]
    assert {float(period) for line in marks for period in line.get_xdata()} == {PERIODS[7]}


def test_the_least_phase_keeps_its_sign():
    axes = sounding(xy=-20).plot_phase_tensor().axes[1]
    assert_allclose([own for own in drawn(axes) if own.size], [[45] * 33, [-20] * 33])
    assert axes.get_ylim()[0] < -20


def test_arrows_point_away_from_the_tipper_whatever_the_axes():
    result = sounding(tipper=np.tile([0.3, 0.1j], (33, 1))).rotate(70)
    imaginary, real = result.plot_arrows().axes[0].collections[:2]
    assert_allclose(
        [real.U[0], real.V[0], imaginary.U[0], imaginary.V[0]], [0, -0.3, -0.1, 0], atol=1e-12
    )
    with pytest.raises(mtsift.MtsiftError, match="need a tipper"):
        sounding().plot_arrows()


def test_no_legend_covers_a_panel():
    figure = sounding(tipper=np.full((33, 2), 0.1)).plot(diagonal=True)
    figure.draw_without_rendering()
    legends = [axes.get_legend().get_window_extent() for axes in figure.axes if axes.get_legend()]
    assert len(legends) == 4
    for axes in figure.axes:
        assert not any(axes.get_window_extent().padded(-1).overlaps(box) for box in legends)


def test_a_spike_at_the_end_makes_no_cliff_in_the_spectrum():
    values = np.random.default_rng(0).normal(size=50_000)
    values[-900] = 1e4
    (line,) = mtsift.Recording({"ex": values}, 1).plot().axes[1].lines
    assert_allclose(line.get_ydata(), np.sqrt(2), rtol=0.5)


def test_before_and_after_are_both_drawn(quiet):
    after = quiet.local.keep("ex")
    before = altered(after, ex=3 * after["ex"])
    grey, blue = after.plot(before=before).axes[1].lines
    assert_allclose(grey.get_ydata(), 3 * blue.get_ydata(), rtol=1e-4)


def test_info_plots_a_result(tmp_path):
    sounding().write(tmp_path / "a.edi")
    assert main(["info", str(tmp_path / "a.edi"), "--plot", str(tmp_path / "a.png")]) == 0
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_despiking_has_no_passband(quiet, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    quiet.local.between(end=4096).write("a.csv")
    assert main(["filter", "a.csv", "--despike", "-o", "b.csv"]) == 0
    assert "90 %" not in capsys.readouterr().out
    assert main(["filter", "a.csv", "--despike", "--savgol", "9", "2", "-o", "b.csv"]) == 0
    assert "90 %" in capsys.readouterr().out
