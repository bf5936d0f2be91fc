"""The cases of `mtsift.simulate` on which the README's figures stand, and their scores."""

import numpy as np
from common import misfit

import mtsift

SEEDS = range(5)
SAMPLES = 2**19
# The range of periods that is scored, in samples.
SCORED = 5, 1000
# By noise: what it is, and its sample rate.
CASES = {
    "clean": ("Gaussian noise alone", 1),
    "marine": ("A swinging seafloor station", 1),
    "spikes": ("Spikes and steps", 1),
    "pipeline": ("A switched pipeline", 1),
    "railway": ("A railway that never stops", 1),
    "trains": ("Moving trains that rest at night", 1),
    "fence": ("An electric fence", 128),
    "mains": ("The mains, at the remote too", 1024),
    "fluxgates": ("Noisy fluxgates at both stations", 1),
    "shared": ("A railway that reaches the remote", 1),
}


def scores(noise, estimate):
    """Over the seeds: the mean misfit and coverage in per cent, and the numbers of bands that are
    reliable and mislead, that are reliable, that are good and reliable, and that are good."""
    rate = CASES[noise][1]
    shortest, longest = (period / rate for period in SCORED)
    means, counts = [], np.zeros(4, int)
    for seed in SEEDS:
        case = mtsift.simulate.survey(noise, samples=SAMPLES, sample_rate=rate, seed=seed)
        found = estimate(case.local, case.remotes[0])
        true = case.truth(found.periods).z
        scored = (found.periods >= shortest) & (found.periods <= longest)
        inside = np.abs(found.z - true) ** 2 <= -np.log(0.05) * found.z_var
        error = misfit(case.earth.impedance, found.periods, found.z, shortest, longest)
        means.append((error, inside[scored].mean()))

        size, off, stated = (
            np.linalg.norm(own, axis=(1, 2)) for own in (true, found.z - true, found.z_var**0.5)
        )
        good = off < 0.05 * size
        misleads = off > np.clip(2 * stated, 0.2 * size, 0.5 * size)
        trusted = found.reliable
        counts += np.sum([misleads & trusted, trusted, good & trusted, good], axis=1)
    return 100 * np.mean(means, axis=0), counts
