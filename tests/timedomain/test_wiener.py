"""The kernels of the Wiener filter, against plain NumPy and known answers."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from mtsift import _core
from mtsift._timedomain.wiener_moments import moments


def complex_noise(random, *shape):
    return random.normal(size=(*shape, 2)).view(complex)[..., 0]


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.sampled_from([0, 2, 8]), st.integers(0, 2**32))
def test_taps_are_found_from_their_response_in_any_units_and_no_more_of_them(reach, seed):
    random = np.random.default_rng(seed)
    units = 10 ** random.uniform(-9, 9, 3)
    taps = random.choice([-1, 1], (3, 2 * reach + 1)) / units[:, None]
    taps[1] = 0
    frequencies = np.arange(3, 257) / 512
    response = np.exp(-2j * np.pi * np.outer(frequencies, np.arange(-reach, reach + 1))) @ taps.T
    rows = complex_noise(random, len(frequencies), 3, 40) * units[:, None]
    among = rows @ rows.conj().swapaxes(1, 2)
    # The response is held below the lowest octave, which a weak one there makes harmless.
    among[:3] *= 1e-6
    cross = (among @ response[..., None])[..., 0]
    (found,) = _core.wiener_taps([(among, cross, 128)], 512, 0, [np.inf] * 3)
    np.testing.assert_allclose(found * units[:, None], taps * units[:, None], atol=1e-4)
    assert not any(found[1])


def test_outputs_that_are_fitted_together_keep_their_own_gaps_and_responses():
    random = np.random.default_rng(0)
    tilt, remote, *noise = complex_noise(random, 5, 200, 60)
    responses = {"ex": 2 + 1j, "ey": -3j, "bx": 0.5}
    outputs = {
        name: response * tilt + 5 * remote + 0.01 * own
        for (name, response), own in zip(responses.items(), noise, strict=True)
    }
    outputs["ey"][:50] = np.nan
    outputs["bx"][7] += 1e4
    found = moments(outputs | {"bz": 0 * tilt}, [tilt], [remote])
    assert {name: own.windows for name, own in found.items()} == {"ex": 200, "ey": 150, "bx": 200}
    for name, own in found.items():
        np.testing.assert_allclose(
            own.cross[:, 0] / own.among[:, 0, 0], responses[name], atol=0.005
        )


def plain_sums(references, remote, output):
    """For one group of bins, from channels of (windows, bins)."""

    def usual(powers):
        return np.sort(powers, axis=0)[len(powers) // 2]

    def levels(values):
        summed = (np.abs(values) ** 2 / usual(np.abs(values) ** 2)).sum(axis=1)
        return summed / usual(summed)

    weights = 1 / np.maximum(1, levels(output))
    for own in map(levels, references):
        weights /= np.maximum(1, own / (10 * np.sort(own)[9 * len(own) // 10]))
    rows = np.stack([*references, *remote, output], axis=2)
    for _ in range(3):
        powers = np.einsum("w,wbi,wbk->bik", weights, rows.conj(), rows)
        fit = np.linalg.solve(powers[:, :-1, :-1], powers[:, :-1, -1:])[..., 0]
        residual = output - (rows[..., :-1] * fit).sum(axis=2)
        left = weights @ np.abs(residual) ** 2
        weights = 1 / np.maximum(1, levels(residual))
    own = [*range(len(references)), -1]
    return np.linalg.inv(np.linalg.inv(powers)[:, own][:, :, own]), left


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(1, 4), st.sampled_from([0, 2]), st.integers(20, 60), st.integers(0, 2**32))
def test_the_kernels_sums_are_those_of_plain_numpy(count, remotes, windows, seed):
    random = np.random.default_rng(seed)
    rows = complex_noise(random, count + remotes + 1, windows, 7)
    rows[-1] += rows[:-1].sum(axis=0)
    rows[0, 3] *= 100
    rows = rows.astype(np.complex64).astype(complex)
    references, remote = list(rows[:count]), list(rows[count:-1])
    partial, _, left = _core.wiener_sums(references, remote, [rows[-1]], range(windows), [0, 7])
    expected = plain_sums(references, remote, rows[-1])
    np.testing.assert_allclose(partial, expected[0].ravel(), 1e-5)
    np.testing.assert_allclose(left, expected[1], 1e-5)
