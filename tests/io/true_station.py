"""A station with a known Z, as sensors in any direction would see it."""

import numpy as np
from numpy.testing import assert_allclose
from support import through

from mtsift import (
    Bands,
    RemoteReference,
    SingleSite,
)

COUNT = 4096
TRUE = np.array([[0.3, 2], [-0.5, -0.2], [0.3, -0.1]])  # Z at 10 s, and the tipper
B = np.random.default_rng(0).normal(size=(2, COUNT))
FIELDS = TRUE @ B + 1e-4 * np.random.default_rng(1).normal(size=(3, COUNT))
FIELDS[:2] = [through(row, lambda f: np.sqrt(10 * f)) for row in FIELDS[:2]]
USUAL = {"ex": 0, "ey": 90, "hx": 0, "hy": 90}
BANDS = Bands(4, 5, 40)


def sensed(azimuths=USUAL, tilts=None):
    """By channel, in mV/km and nT."""
    vectors = {"e": [*FIELDS[:2], 0 * B[0]], "h": [*B, FIELDS[2]]}
    tilts = {"hz": 90, **(tilts or {})}
    series = {}
    for name in (*azimuths, "hz"):
        a, t = np.radians([azimuths.get(name, 0), tilts.get(name, 0)])
        series[name] = np.array(
            [np.cos(t) * np.cos(a), np.cos(t) * np.sin(a), np.sin(t)]
        ) @ np.array(vectors[name[0]])
    return series


def channels(azimuths=USUAL, stated=None, tilts=None):
    stated = azimuths if stated is None else stated
    return {
        name: (
            samples,
            {
                "measurement_azimuth": stated.get(name, 0),
                "measurement_tilt": (tilts or {}).get(name, 0),
                "units": "mV/km" if name[0] == "e" else "nT",
            },
            [],
        )
        for name, samples in sensed(azimuths, tilts).items()
    }


def assert_true(*stations, tolerance=0.015):
    found = (RemoteReference if stations[1:] else SingleSite)(bands=BANDS).fit(*stations)
    z = found.z * np.sqrt(found.periods / 10)[:, None, None]
    assert_allclose(z, [TRUE[:2]] * len(found), atol=tolerance)
    assert_allclose(found.tipper, [TRUE[2]] * len(found), atol=tolerance)


def coil(f):
    return 300j * f / (0.05 + 1j * f)
