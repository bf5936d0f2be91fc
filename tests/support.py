"""Measures and alterations that the tests share."""

import warnings
from contextlib import contextmanager

import numpy as np

from mtsift import MtsiftWarning, Recording


@contextmanager
def quietly():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MtsiftWarning)
        yield


def scored(case, result, longest=300):
    keep = result.periods * case.local.sample_rate <= longest
    true = case.earth.impedance(result.periods[keep])
    return result.z[keep] - true, true, result.z_var[keep]


def misfit(case, result, longest=300):
    """The rms error of Z as a share of sqrt|det Z|, up to a period in samples."""
    error, true, _ = scored(case, result, longest)
    return np.sqrt(np.mean(np.abs(error) ** 2 / np.abs(np.linalg.det(true))[:, None, None]))


def coverage(case, result, longest=np.inf):
    error, _, variance = scored(case, result, longest)
    return np.mean(np.abs(error) ** 2 <= -np.log(0.05) * variance)


def distance(first, second, longest=np.inf):
    """The greatest relative difference in Z at the periods that both have."""
    periods, i, k = np.intersect1d(first.periods, second.periods, return_indices=True)
    sizes = np.linalg.norm(first.z[i] - second.z[k], axis=(1, 2)) / np.linalg.norm(
        second.z[k], axis=(1, 2)
    )
    return sizes[periods <= longest].max()


def altered(recording, keywords=None, **channels):
    """The same station with some channels' samples replaced, or left out for None."""
    series = {name: recording[name] for name in recording.channels} | channels
    given = {
        "sample_rate": recording.sample_rate,
        "start": recording.start,
        "name": recording.name,
    } | (keywords or {})
    return Recording(
        {name: values for name, values in series.items() if values is not None}, **given
    )


def gapped(values, *slices):
    values = np.array(values, float)
    for part in slices:
        values[part] = np.nan
    return values


def through(values, response, sample_rate=1.0):
    """A periodic series as a sensor with this response records it."""
    frequencies = np.fft.rfftfreq(len(values), 1 / sample_rate)
    return np.fft.irfft(np.fft.rfft(values) * response(frequencies), len(values))


def band_passed(values, shortest, longest):
    window = np.hanning(len(values)) ** 0.25
    return through(
        (values - values.mean()) * window, lambda f: (f > 1 / longest) & (f < 1 / shortest)
    )


def likeness(first, second):
    return np.corrcoef(band_passed(first, 5, 300), band_passed(second, 5, 300))[0, 1]
