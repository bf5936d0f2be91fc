import numpy as np

from mtsift import Recording, read
from mtsift._cli import main


def test_the_flags_remove_lines_and_then_pulses(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    n = np.arange(2**15)
    natural = np.random.default_rng(0).normal(size=n.size).cumsum()
    noisy = natural + 300 * np.sin(n) + 100.0 * (n % 300 == 50)
    Recording({"ex": noisy}, 1, "2024-01-01").write("a.h5")
    assert main(["filter", "a.h5", "--pulses", "--lines", "-o", "b.h5"]) == 0
    steps = capsys.readouterr().out
    assert steps.index("lines at 0.159") < steps.index("pulses every 300 s")
    cleaned = read("b.h5")
    assert np.diff(cleaned["ex"] - natural).std() < 0.5
