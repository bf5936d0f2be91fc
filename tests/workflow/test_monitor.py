"""A station's results through time."""

import numpy as np
import pytest
from support import altered, gapped, misfit

from mtsift import MtsiftError, MtsiftWarning, Selection, monitor, simulate
from mtsift._cli import main

EVERY = 2**14


@pytest.fixture(scope="module")
def case():
    return simulate.survey(samples=8 * EVERY, remotes=1)


def changed(local, share, first, stop=8, names=("ex", "ey")):
    stretch = np.arange(8 * EVERY) // EVERY
    gain = np.where((stretch >= first) & (stretch < stop), np.sqrt(1 + share), 1)
    return altered(local, **{name: gain * local[name] for name in names})


def test_each_stretch_has_its_own_result(case):
    found = monitor(case.local, *case.remotes, every=EVERY)
    assert len(found) == 8
    assert found[3].start == case.local.start + np.timedelta64(3 * EVERY, "s") == found[2].end
    assert max(misfit(case, result, 50) for result in found) < 0.03
    assert found.change is None


def test_a_step_of_five_per_cent_is_found(case):
    found = monitor(changed(case.local, 0.05, 5), *case.remotes, every=EVERY)
    assert (found.change.start, found.change.end) == (5 * EVERY, 8 * EVERY)
    assert abs(found.change.size - 0.05) < 3 * found.change.error < 0.015
    history, _ = found.history()
    assert history[5:].mean() - history[:5].mean() == pytest.approx(0.05, abs=0.01)


def test_a_passing_change_of_one_mode_is_found(case):
    change = monitor(changed(case.local, -0.1, 2, 4, ["ey"]), *case.remotes, every=EVERY).change
    assert (change.start, change.end, change.mode) == (2 * EVERY, 4 * EVERY, "yx")


@pytest.mark.parametrize(("noise", "seed"), [("none", 1), ("spikes", 2), ("railway", 3)])
def test_noise_is_no_change(noise, seed):
    case = simulate.survey(noise, level=0.5, samples=8 * EVERY, remotes=1, seed=seed)
    assert monitor(case.local, *case.remotes, every=EVERY).change is None


def test_stretches_without_data_are_left_out(case):
    local = altered(case.local, bx=gapped(case.local["bx"], slice(EVERY, 2 * EVERY)))
    with pytest.warns(MtsiftWarning, match="2 of the 8 stretches"):
        found = monitor(
            local, *case.remotes, every=EVERY, select=Selection(exclude=[(7 * EVERY, None)])
        )
    assert (found.times[:, 0] / EVERY).tolist() == [0, 2, 3, 4, 5, 6]


def test_what_would_mislead_is_told(case):
    with pytest.warns(MtsiftWarning, match="has no remote"):
        monitor(case.local, every="12h")
    deaf = altered(case.local, ex=case.local["ex"][::-1], ey=case.local["ey"][::-1])
    with pytest.warns(MtsiftWarning, match="a change cannot be told"):
        monitor(deaf, *case.remotes, every="12h", check=False)
    with pytest.raises(MtsiftError, match="write hours"):
        monitor(case.local, *case.remotes, every=6)


def test_the_command_tells_and_draws_the_change(case, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    changed(case.local, 0.05, 5).write("a.h5")
    case.remotes[0].write("b.h5")
    assert main(["monitor", "a.h5", "-r", "b.h5", "--every", str(EVERY), "--plot", "a.png"]) == 0
    assert "from 2024-01-01T22:45:20Z on" in capsys.readouterr().out
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
