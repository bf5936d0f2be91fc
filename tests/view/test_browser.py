"""`mtsift view` as a user meets it, in headless Chromium."""

import socket
import urllib.error
import urllib.request
from urllib.parse import urlsplit

import browser
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from support import altered, misfit

import mtsift
from mtsift._cli import main

NAME = "<img src=x onerror=document.title=1> $$a$$"
SAVED = "edited/_img src_x onerror_document_title_1_ __a__"


@pytest.fixture(scope="module")
def folder(quiet, tmp_path_factory):
    """From 30 to 90 % of the record, E is half as large again, as with a bad electrode."""
    folder = tmp_path_factory.mktemp("view")
    share = np.linspace(0, 1, 2**16)
    gain = np.where((share > 0.3) & (share < 0.9), 1.5, 1)
    noisy = {name: gain * quiet.local[name] for name in ("ex", "ey")}
    altered(quiet.local, **noisy).write(folder / "site.h5")
    quiet.remotes[0].write(folder / "far.h5")
    quiet.remotes[1].write(folder / "other.h5")
    return folder


@pytest.fixture(scope="module")
def address(folder):
    arguments = "site.h5", "-r", "far.h5", "-r", "other.h5", "--name", NAME
    with browser.command(folder, *arguments) as address:
        yield address


def shown_misfit(viewer, case):
    """The median error of the resistivity xy that is drawn, up to 100 s."""
    periods, values = (
        np.reshape(viewer.numbers("points rho", f"data.{key}"), (2, -1))[0]
        for key in ("period", "value")
    )
    return np.median(np.abs(values / case.truth(periods).rho[:, 0, 1] - 1)[periods < 100])


@pytest.mark.skipif(not browser.CHROMIUM, reason="it needs Chromium on the PATH")
def test_a_station_is_edited_and_saved_and_a_survey_repeats_it(address, folder, quiet):
    with browser.chromium() as page:
        requests, errors = [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", errors.append)
        viewer = browser.Viewer(page, address)
        assert shown_misfit(viewer, quiet) > 0.3

        viewer.choose_drag("Exclude")
        with viewer.estimating():
            viewer.drag("series ex", (0.29, 0.5), (0.91, 0.5))
        assert shown_misfit(viewer, quiet) < 0.03
        with viewer.estimating():
            viewer.click("Undo")
        assert shown_misfit(viewer, quiet) > 0.3
        with viewer.estimating():
            viewer.click("Redo")
        with viewer.estimating():
            page.get_by_label("remote2").click()
        with viewer.estimating():
            page.get_by_label("Estimator").select_option("rr")

        viewer.open_tab("Windows", "windows rho")
        with viewer.changing("windows", "data"):
            viewer.tap("sounding rho", 0.2)
        with viewer.changing("windows", "selected.indices"):
            viewer.drag("windows weight", (0.1, 0.02), (0.2, 0.02), (0.2, 0.98), (0.1, 0.98))
        with viewer.estimating():
            viewer.click("Reject the lassoed windows")
        with viewer.changing("windows", "data"):
            viewer.tap("sounding rho", 0.4)
        masked = float(viewer.value("band", "value"))
        with viewer.estimating():
            viewer.click("Mask band")

        viewer.open_tab("Spectra", "spectrum")
        viewer.click("Steps and warnings")
        page.get_by_text("remote reference to station remote1").wait_for()
        with viewer.changing("status", "text"):
            viewer.click("Save")
        assert page.title() == NAME
        assert page.get_by_text(NAME, exact=True).is_visible()
        assert page.locator("img").count() == 0
        assert errors == []
        assert [url for url in requests if not url.startswith((address, "data:"))] == []

    saved = mtsift.read_result(folder / f"{SAVED}.json")
    assert saved.name == NAME
    assert masked not in saved.periods
    assert "reject=" in saved.settings["select"]
    assert misfit(quiet, saved, 100) < 0.02
    assert main(["survey", str(folder / f"{SAVED}.toml")]) == 0
    again = mtsift.read_result(folder / f"{SAVED.replace('/', '/results/')}.json")
    for attribute in ("periods", "z", "tipper", "covariance", "reliable"):
        assert_array_equal(getattr(again, attribute), getattr(saved, attribute))


def status_of(url):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with opener.open(url) as response:
            return response.status
    except urllib.error.HTTPError as error:
        with error:
            return error.code


def test_only_the_page_is_served_and_only_with_the_token(address):
    parts = urlsplit(address)
    root = f"http://{parts.netloc}/"
    assert parts.hostname == "127.0.0.1"
    assert [status_of(address + path) for path in ("", "static/js/bokeh.min.js")] == [200, 200]
    refused = [root, f"{root}ws", f"{root}static/js/bokeh.min.js", f"{address[:-2]}/"]
    refused += [address + path for path in ("site.h5", "static/../site.h5", "autoload.js")]
    assert {status_of(url) for url in refused} == {403}


@pytest.mark.parametrize(("host", "status"), [("localhost:8800", 200), ("example.org", 403)])
def test_a_request_that_names_another_host_is_refused(address, host, status):
    assert status_of(urllib.request.Request(address, headers={"Host": host})) == status


@pytest.mark.skipif(not browser.CHROMIUM, reason="it needs Chromium on the PATH")
def test_in_a_narrow_window_nothing_is_covered_and_one_mode_is_masked(folder):
    arguments = "site.h5", "-r", "far.h5", "--hertz"
    with browser.command(folder, *arguments) as address, browser.chromium() as page:
        page.set_viewport_size({"width": 1024, "height": 768})
        viewer = browser.Viewer(page, address)
        curves = viewer.point("sounding rho", 0, 0)[0]
        assert viewer.point("series ex", 1, 0)[0] < curves
        assert viewer.point("sounding rho", 1, 0)[0] < 1024
        button = page.get_by_text("Whole record", exact=True).bounding_box()
        assert button["x"] + button["width"] < curves - 60
        assert viewer.value("band", "options")[0][1].endswith(" Hz")

        page.get_by_label("Part").select_option("yx")
        with viewer.estimating():
            viewer.click("Mask yx")
        xy, yx = np.reshape(viewer.numbers("points rho", "data.verdict"), (2, -1)) == "masked"
        assert (xy.sum(), yx.sum()) == (0, 1)


def test_a_port_that_is_taken_is_an_error(folder, capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = str(taken.getsockname()[1])
        assert main(["view", str(folder / "site.h5"), "--port", port, "--no-browser"]) == 2
    assert f"cannot listen on port {port}" in capsys.readouterr().err
