"""The parts of the Wiener filter that stand in for plain NumPy, against that."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from mtsift._timedomain.wiener_moments import moments, solved


def complex_noise(random, *shape):
    return random.normal(size=(*shape, 2)).view(complex)[..., 0]


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(1, 8), st.integers(0, 2**32))
def test_many_systems_in_any_units_are_solved_as_lapack_solves_them(size, seed):
    random = np.random.default_rng(seed)
    rows = complex_noise(random, 3, 2, size, 40) * 10 ** random.uniform(-9, 9, (size, 1))
    matrices = rows @ rows.conj().swapaxes(-1, -2)
    right = rows @ complex_noise(random, 3, 2, 40, 2)
    np.testing.assert_allclose(solved(matrices, right), np.linalg.solve(matrices, right), 1e-6)


def test_outputs_that_are_fitted_together_keep_their_own_gaps_and_responses():
    random = np.random.default_rng(0)
    tilt, remote, *noise = complex_noise(random, 5, 60, 200)
    responses = {"ex": 2 + 1j, "ey": -3j, "bx": 0.5}
    outputs = {
        name: response * tilt + 5 * remote + 0.01 * own
        for (name, response), own in zip(responses.items(), noise, strict=True)
    }
    outputs["ey"][:, :50] = np.nan
    outputs["bx"][:, 7] += 1e4
    found = moments(outputs | {"bz": 0 * tilt}, [tilt], [remote])
    assert {name: own.windows for name, own in found.items()} == {"ex": 200, "ey": 150, "bx": 200}
    for name, own in found.items():
        np.testing.assert_allclose(
            own.cross[:, 0] / own.among[:, 0, 0], responses[name], atol=0.005
        )
