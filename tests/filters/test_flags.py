from argparse import ArgumentParser

import numpy as np

from mtsift import Recording
from mtsift._cli import options


def test_the_flags_remove_lines_and_then_pulses():
    n = np.arange(2**15)
    natural = np.random.default_rng(0).normal(size=n.size).cumsum()
    site = Recording({"ex": natural + 300 * np.sin(n) + 100.0 * (n % 300 == 50)}, 1)
    parser = ArgumentParser()
    options.add_filters(parser)
    cleaned = options.prefilters(parser.parse_args(["--pulses", "--lines"])).applied(site, [], None)
    assert "lines at 0.159" in cleaned.steps[0]
    assert "pulses every 300 s" in cleaned.steps[1]
    assert np.diff(cleaned["ex"] - natural).std() < 0.5
