"""The comparison of a band's halves, against plain NumPy and against chance."""

import numpy as np
import pytest

from mtsift import _core


def halves_in_numpy(powers, outputs):
    """Return the squared differences and their variances (ways, outputs), and the response."""
    count = len(powers)
    field = slice(outputs, outputs + 2)
    guides = slice(outputs + 2, None) if powers.shape[1] > outputs + 2 else field
    own = np.einsum("gii->gi", powers).real
    bounded = 1 / np.maximum(1, (own / np.median(own, axis=0)).max(axis=1))
    mean = np.tensordot(bounded, powers, 1)
    # The reference is B as all the guides predict it.
    predictor = mean[field, guides] @ np.linalg.pinv(mean[guides, guides], 1e-10, hermitian=True)
    across = np.tensordot(powers[:, :, guides], predictor.conj().T, 1)
    reference = np.tensordot(predictor, across[:, guides], (1, 1)).transpose(1, 0, 2)
    whitening = np.linalg.inv(np.tensordot(bounded, reference, 1) / bounded.sum())
    strength = np.einsum("ij,gji->g", whitening, reference).real

    weights = np.tile(bounded, (outputs, 1))
    for _ in range(3):
        with_outputs = np.einsum("og,goj->oj", weights, across[:, :outputs])
        inverses = np.linalg.inv(np.tensordot(weights, across[:, field], 1))
        response = np.einsum("oj,ojk->ok", with_outputs, inverses)
        mix = np.hstack([np.eye(outputs), -response])
        products = (mix[:, :, None] * mix[:, None].conj()).reshape(outputs, -1)
        noise = (products @ powers[:, : outputs + 2, : outputs + 2].reshape(count, -1).T).real
        floor = np.quantile(noise, 0.25, axis=1, keepdims=True)
        weights = 1 / (noise + 2 * floor) / np.maximum(1, strength / (4 * np.median(strength)))

    total = (reference[:, 0, 0] + reference[:, 1, 1]).real
    linear = (reference[:, 0, 0] - reference[:, 1, 1]).real, 2 * reference[:, 0, 1].real
    ways = [np.arange(count), np.arange(count), strength, *(linear / total)]
    keys = np.concatenate([np.repeat(np.array(ways)[:, None], outputs, axis=1), [noise]])
    order = np.argsort(keys, axis=2)
    information = np.take_along_axis((weights * strength)[None], order, axis=2).cumsum(axis=2)
    is_first = np.empty(keys.shape, bool)
    np.put_along_axis(is_first, order, information <= information[..., -1:] / 2, axis=2)
    halves = np.array([is_first, ~is_first]) * weights  # (2, ways, outputs, groups)
    # The weights may all lie to one side of a change, so the second way takes the two ends.
    halves[0, 1], halves[1, 1] = (
        weights * (np.arange(count) < count / 4),
        weights * (np.arange(count) >= 3 * count / 4),
    )

    # What each group adds to its half's departure from the whole.
    moments = np.tensordot(mix, across[:, : outputs + 2], (1, 1))
    inverses = np.linalg.inv(np.tensordot(halves, across[:, field], 1))
    pulls = (halves[..., None] * moments) @ inverses
    departures = pulls.sum(axis=3)
    shares = halves * strength
    pulls -= (shares / shares.sum(axis=3, keepdims=True))[..., None] * departures[..., None, :]
    pulls = pulls[0] - pulls[1]
    # Neighbouring windows overlap.
    neighbours = (pulls[:, :, 1:] * pulls[:, :, :-1].conj()).real.sum(axis=(2, 3))
    variance = (np.abs(pulls) ** 2).sum(axis=(2, 3)) + 2 * np.maximum(neighbours, 0)
    return (np.abs(departures[0] - departures[1]) ** 2).sum(axis=2), variance, response


def group_powers(rng, outputs, references, count=101):
    def noise(rows):
        return rng.normal(size=(count, rows, 8)) + 1j * rng.normal(size=(count, rows, 8))

    field = noise(2) * rng.lognormal(0, 0.5, (count, 1, 1))
    mixes = [rng.normal(size=(outputs, 2)), np.eye(2), rng.normal(size=(references, 2))]
    values = np.vstack(mixes) @ field
    values += 0.1 * noise(values.shape[1]) * (np.arange(values.shape[1]) < outputs)[:, None]
    values[:, outputs + 2 :] += 0.1 * noise(references)
    return values @ values.conj().transpose(0, 2, 1)


@pytest.mark.parametrize(("outputs", "references"), [(3, 0), (3, 2), (1, 4), (2, 6)])
def test_the_kernel_equals_its_twin(outputs, references):
    powers = group_powers(np.random.default_rng(outputs), outputs, references)
    expected = halves_in_numpy(powers, outputs)
    for found, twin in zip(_core.halves_of(powers, outputs), expected, strict=True):
        np.testing.assert_allclose(found, twin, rtol=1e-6)


def test_by_chance_a_squared_difference_is_about_its_variance():
    rng = np.random.default_rng(0)
    squares, variances = np.transpose(
        [_core.halves_of(group_powers(rng, 2, 2), 2)[:2] for _ in range(200)], (1, 0, 2, 3)
    )
    assert np.abs((squares / variances).mean(axis=(0, 2)) - 1).max() < 0.25
