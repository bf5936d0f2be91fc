import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import altered, gapped

from mtsift import Bands, MtsiftError, Recording, filters, process, simulate

RATE = 1 / 60


def lines(samples):
    hours = np.arange(samples) / RATE / 3600
    return 10 * np.sin(2 * np.pi * hours / 12.4206 + 1) + 4 * np.cos(2 * np.pi * hours / 8)


def test_lines_go_through_gaps_steps_and_runs():
    tide = lines(2**15)
    values = gapped(tide + 5000 * (np.arange(2**15) > 9000), slice(3000, 4000), slice(0, None, 97))
    whole = Recording({"bx": values}, RATE, "2024-01-01")
    parts = Recording.from_runs([whole.between(0, 1.2e6), whole.between(1.26e6)])
    cleaned = filters.tides(parts)["bx"]
    known = np.isfinite(cleaned)
    assert np.array_equal(known, np.isfinite(parts["bx"]))
    assert_allclose(cleaned[known], (values - tide)[known], atol=0.05)


def test_a_short_record_is_refused():
    with pytest.raises(MtsiftError, match="three days"):
        filters.tides(lines(3000), RATE)


def test_process_recovers_the_bands_that_tides_spoil():
    case = simulate.survey(samples=2**16, sample_rate=RATE, remotes=1)
    shared = 30 * lines(2**16)
    local = altered(case.local, ex=case.local["ex"] + shared, by=case.local["by"] + 3 * shared)
    remote = altered(case.remotes[0], by=case.remotes[0]["by"] + shared)
    result = process(local, remote, bands=Bands(shortest=20_000, longest=60_000))
    assert sum("tides" in step for step in result.steps) == 2
    errors = np.abs(result.z - case.earth.impedance(result.periods)) ** 2
    assert result.reliable.all()
    assert np.mean(errors < 3 * result.z_var) > 0.85
    assert not any("tides" in step for step in process(case.local, *case.remotes).steps)
