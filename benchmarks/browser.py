"""Starts `mtsift view` and drives its page in headless Chromium, for tests and the benchmark."""

import re
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
_MODEL = "Bokeh.documents[0].get_model_by_name"


@contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM)
        yield browser.new_page(viewport={"width": 1500, "height": 900})
        browser.close()


@contextmanager
def command(folder, *arguments):
    """Gives the page's address, and ends the command as a user would."""
    line = [sys.executable, "-m", "mtsift", "view", "--no-browser", *map(str, arguments)]
    with subprocess.Popen(line, cwd=folder, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield re.search(r"http\S+", process.stdout.readline())[0]
        finally:
            process.send_signal(signal.SIGTERM)
            process.wait(30)


class Viewer:
    """What a user does and sees. Each action waits until its outcome has been drawn."""

    def __init__(self, page, address):
        self.page = page
        page.goto(address)
        page.wait_for_function("() => window.Bokeh?.documents[0]?.is_idle")
        self.settle()

    def value(self, name, path):
        return self.page.evaluate(f"{_MODEL}({name!r}).{path}")

    def numbers(self, name, path):
        return self.page.evaluate(f"Array.from({_MODEL}({name!r}).{path})")

    def status(self):
        return self.value("status", "text")

    @contextmanager
    def changing(self, name, path):
        """Waits for that property of that model to be replaced."""
        now = f"{_MODEL}({name!r})?.{path}"
        self.page.evaluate(f"() => {{ window.before = {now} }}")
        yield
        self.page.wait_for_function(f"() => {now} !== window.before")
        self.settle()

    def settle(self):
        self.page.wait_for_function(f"() => {_MODEL}('status').text !== 'Estimating…'")
        frame = "new Promise(requestAnimationFrame)"
        self.page.evaluate(f"async () => {{ await {frame}; await {frame} }}")

    def estimating(self):
        return self.changing("points rho", "data")

    def click(self, label):
        self.page.get_by_text(label, exact=True).click()

    def choose_drag(self, label):
        self.click(label)
        self.settle()

    def open_tab(self, title, plot):
        self.click(title)
        view = f"Bokeh.index.query_one((view) => view.model.name === {plot!r})"
        self.page.wait_for_function(f"() => {view}?.has_finished()")
        self.settle()

    def point(self, name, across, down):
        return self.page.evaluate(
            f"""() => {{
              const view = Bokeh.index.find_one({_MODEL}({name!r}));
              const box = view.el.getBoundingClientRect(), frame = view.frame.bbox;
              return [box.x + frame.x + {across} * frame.width,
                      box.y + frame.y + {down} * frame.height];
            }}"""
        )

    def tap(self, name, across):
        self.page.mouse.click(*self.point(name, across, 0.5))

    def drag(self, name, *corners):
        """Through these points of a plot, each as shares of its width and height."""
        first, *rest = [self.point(name, *corner) for corner in corners]
        self.page.mouse.move(*first)
        self.page.mouse.down()
        for point in rest:
            self.page.mouse.move(*point, steps=2)
        self.page.mouse.up()
