"""The motion corrections side by side, with one fault of the instrument at a time.

    tiltmeters.py [PLOT]

It needs the independent simulations at ../shared.
"""

import itertools
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from common import independent_scenarios, print_table, stations_of
from matplotlib.figure import Figure

import mtsift
from mtsift import motion
from mtsift._plot.canvas import COLOURS, MARKERS, dress

FAULTS = {
    "lag": ("s", (0.1, 0.4, 2)),
    "arm": ("m", (0.2, 0.5, 3)),
    "misalignment": ("degrees", (1, 3, 10)),
    "resolution": ("degrees", (0.001, 0.01, 0.1)),
    "tilt_every": ("samples", (2, 10, 60)),
    "yaw": ("share of the tilt", (0.05, 0.2, 1)),
    "settling": ("degrees", (0.5, 2, 8)),
    "disk": ("nT", (1, 5, 50)),
    "tides": ("nT", (1, 5, 50)),
    "drift": ("s", (1, 4, 20)),
}
# In Hz, with the samples of a record: 6 and 3 days.
RECORDS = {1: 2**19, 4: 2**20}
MAIN_FIELDS = {"north": (5483, -22875, 26571), "south": (20_000, 8000, -42_000)}
METHODS = {
    "combined": {},
    "re-rotation": {"method": "rerotation"},
    "tilt response": {"method": "tilt-response"},
    "tilt response by period": {"method": "tilt-response", "by_period": True},
    "levelling alone": None,
}
CASES = list(itertools.product(FAULTS, range(3), RECORDS, MAIN_FIELDS))


def misfits(number):
    """In per cent, by method. Each case has its own seed."""
    warnings.simplefilter("ignore", mtsift.MtsiftWarning)
    fault, size, rate, hemisphere = CASES[number]
    case = independent_scenarios("field_noise").seafloor(
        number,
        RECORDS[rate],
        rate,
        main_field=MAIN_FIELDS[hemisphere],
        **{fault: FAULTS[fault][1][size]},
    )
    local, remote = stations_of(case)
    estimator = mtsift.RemoteReference(bands=mtsift.Bands(shortest=30, longest=5000), threads=1)
    found = []
    for how in METHODS.values():
        corrected = (
            motion.level(local) if how is None else motion.correct(local, remote, threads=1, **how)
        )
        result = estimator.fit(corrected, remote)
        found.append(independent_scenarios().misfit(case, result.periods, result.z))
    return found


def draw(table, path):
    figure = Figure(figsize=(12, 5.5), layout="constrained")
    panels = figure.subplots(2, 5, sharey=True).flat
    for axes, (fault, (unit, sizes)), own in zip(panels, FAULTS.items(), table, strict=True):
        means = np.exp(np.log(own).mean(axis=1))
        for style, name in enumerate(METHODS):
            width = 1 if style else 2.5
            axes.loglog(
                sizes,
                means[:, style],
                marker=MARKERS[style],
                ms=4,
                lw=width,
                color=COLOURS[style],
                label=name,
            )
        first = axes.get_subplotspec().is_first_col()
        dress(axes, f"{fault} ({unit})", "Misfit at 30 to 5000 s (%)" if first else "")
        axes.set_xticks(sizes, [f"{size:g}" for size in sizes])
        axes.set_xticks([], minor=True)
    title = "Simulated data: geometric means over 1 and 4 Hz and both hemispheres"
    figure.legend(
        *axes.get_legend_handles_labels(),
        loc="outside upper center",
        ncols=5,
        frameon=False,
        title=title,
    )
    figure.savefig(path, dpi=90)


def main(path):
    if not independent_scenarios("field_noise"):
        sys.exit("the simulations are not at ../shared")
    with ProcessPoolExecutor() as pool:
        table = np.array(list(pool.map(misfits, range(len(CASES)))))
    table = table.reshape(len(FAULTS), 3, -1, len(METHODS))
    ratios = table[..., 0] / table[..., 1:].min(axis=-1)
    rows = [
        (fault, f"{np.median(own):.2f}", f"{own.max():.2f}")
        for fault, own in zip(FAULTS, ratios, strict=True)
    ]
    print_table(("Fault", "Combined over the best other: median", "Worst"), rows)
    for number in np.flatnonzero(ratios.ravel() > 1.2):
        print(CASES[number], table.reshape(len(CASES), -1)[number].round(2))
    draw(table, path)


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "tiltmeters.png")
