"""Where each estimator breaks down, as each kind of simulated noise grows: breakdown.py PLOT."""

import sys
import warnings

import numpy as np
from common import misfit
from matplotlib.figure import Figure

import mtsift
from mtsift._plot.canvas import COLOURS, MARKERS, dress

LEVELS = 10.0 ** np.arange(-2, 1.1, 0.5)
NOISES = ("none", "spikes", "railway", "pipeline", "motion")
BANDS = mtsift.Bands(longest=500)
ESTIMATORS = {
    "single site": mtsift.SingleSite(bands=BANDS),
    "admittance": mtsift.Admittance(bands=BANDS),
    "remote reference, unweighted": mtsift.RemoteReference(weights="none", bands=BANDS),
    "remote reference": mtsift.RemoteReference(bands=BANDS),
    "multi-station": mtsift.MultiStation(bands=BANDS),
    "separation": mtsift.SignalNoiseSeparation(bands=BANDS),
}


def misfits(noise, level):
    case = mtsift.simulate.survey(noise, level=level)
    chosen = mtsift.process(case.local, *case.remotes, bands=BANDS, check=False)
    found = mtsift.compare(ESTIMATORS, case.local, *case.remotes, others={"process": chosen})
    return [
        misfit(case.earth.impedance, result.periods, result.z, 5, 500) for result in found.values()
    ]


def main(path):
    warnings.simplefilter("ignore", mtsift.MtsiftWarning)
    figure = Figure(figsize=(10, 6), layout="constrained")
    *panels, last = figure.subplots(2, 3, sharey=True).flat
    for axes, noise in zip(panels, NOISES, strict=True):
        curves = np.transpose([misfits(noise, level) for level in LEVELS])
        for style, (name, curve) in enumerate(zip([*ESTIMATORS, "process"], curves, strict=True)):
            axes.loglog(
                LEVELS,
                100 * curve,
                marker=MARKERS[style],
                ms=3.5,
                lw=2 if name == "process" else 1,
                color=COLOURS[style],
                label=name,
            )
        axes.set_title("Gaussian" if noise == "none" else noise, fontsize="medium")
        dress(
            axes, "Noise level", "Misfit at 5 to 500 s (%)" * axes.get_subplotspec().is_first_col()
        )
    last.axis("off")
    last.legend(
        *panels[0].get_legend_handles_labels(), loc="center", frameon=False, title="Simulated data"
    )
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "breakdown.png")
