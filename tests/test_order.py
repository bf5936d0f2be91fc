import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mtsift._base.order import median, quantile


@given(st.integers(0, 2**32), st.integers(1, 9), st.floats(0, 1), st.sampled_from([0, 1]))
def test_quantiles_are_numpys_also_with_gaps(seed, length, share, axis):
    values = np.random.default_rng(seed).normal(size=(3, length))
    values[0, 0] = np.nan
    expected = np.quantile(values, share, axis)
    np.testing.assert_allclose(quantile(values, share, axis), expected, atol=1e-14)
    np.testing.assert_allclose(median(values[1]), np.median(values[1]), atol=1e-14)
