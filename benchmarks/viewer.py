"""Times `mtsift view` in headless Chromium, on a seafloor station of 48 days at 1 Hz in MTH5."""

import argparse
import os
import tempfile
import time
from collections import defaultdict
from contextlib import contextmanager
from pathlib import Path

import browser
import numpy as np
from common import marine, print_table

ROUNDS = 5


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("picture", nargs="?", help="a .png file for a picture of the page")
    picture = parser.parse_args().picture
    seconds = defaultdict(list)

    @contextmanager
    def timed(what):
        started = time.perf_counter()
        yield
        seconds[what].append(time.perf_counter() - started)

    def use(viewer):
        viewer.choose_drag("Exclude")
        with timed("Excluding a stretch"), viewer.estimating():
            viewer.drag("series ex", (0.2, 0.5), (0.3, 0.5))
        with timed("Another estimator"), viewer.estimating():
            viewer.page.get_by_label("Estimator").select_option("rr")
        viewer.choose_drag("Zoom")
        for _ in range(4):  # from 48 days to single samples
            with timed("A zoom"), viewer.changing("as used ex", "data"):
                viewer.drag("series ex", (0.5, 0.5), (0.55, 0.5))
        with timed("A second remote, with the motion corrected anew"), viewer.estimating():
            viewer.page.get_by_label("other").click()

    with tempfile.TemporaryDirectory() as name, browser.chromium() as page:
        for station, file in zip(marine()[:3], ("m05", "far", "other"), strict=True):
            station.name = file
            station.write(Path(name, f"{file}.h5"))
        os.sync()
        Path(name, "survey.toml").write_text(
            '[remotes]\nfar = "far.h5"\nother = "other.h5"\n'
            '[stations.m05]\npath = "m05.h5"\nremotes = ["far"]\n'
        )
        for _ in range(ROUNDS):
            started = time.perf_counter()
            with browser.command(name, "survey.toml") as address:
                viewer = browser.Viewer(page, address)
                seconds["From the command to the series and the curves"].append(
                    time.perf_counter() - started
                )
                use(viewer)
                page.goto("about:blank")
        if picture:
            with browser.command(name, "survey.toml") as address:
                pose(browser.Viewer(page, address))
                page.screenshot(path=picture)
    print_table(
        ["Until it is drawn", "Median, s", "Range"],
        [
            (what, f"{np.median(own):.2f}", f"{min(own):.2f} to {max(own):.2f}")
            for what, own in seconds.items()
        ],
    )


def pose(viewer):
    for _ in range(3):
        with viewer.changing("as used ex", "data"):
            viewer.drag("series ex", (0.5, 0.5), (0.555, 0.5))
    viewer.choose_drag("Exclude")
    with viewer.estimating():
        viewer.drag("series ex", (0.6, 0.5), (0.75, 0.5))
    viewer.choose_drag("Exclude")  # takes the focus off the plot


if __name__ == "__main__":
    main()
