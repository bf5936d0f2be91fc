"""Runs the tutorials as a reader would, and puts their pictures into docs/img."""

import os
import re
import shlex
import shutil
import tempfile
from importlib.util import find_spec
from pathlib import Path

from mtsift._cli import main

HERE = Path(__file__).resolve().parent
_BLOCK = re.compile(
    r"(?:<!-- ([^\n]*) -->\n)?^```(python|console|toml|csv)\n(.*?)^```", re.M | re.S
)


def examples(page):
    """Each one's language and code, but for those that are marked "not run" or that "need" a
    package which is missing."""
    return [
        (language, code)
        for mark, language, code in _BLOCK.findall(page.read_text("utf-8"))
        if not mark or (mark.startswith("needs ") and find_spec(mark.split()[1]))
    ]


def follow(page):
    """In the working folder."""
    names = {}
    for language, code in examples(page):
        if language == "python":
            exec(compile(code, str(page), "exec"), names)
        elif language == "toml":
            Path("survey.toml").write_text(code)
        elif language == "csv":
            Path("deployment.csv").write_text(code)
        else:
            for line in code.splitlines():
                assert main(shlex.split(line.removeprefix("$ mtsift "))) == 0, line


if __name__ == "__main__":
    for page in sorted(HERE.glob("*.md")):
        with tempfile.TemporaryDirectory() as folder:
            os.chdir(folder)
            follow(page)
            for picture in Path().glob(f"{page.stem}-*.png"):
                shutil.copy(picture, HERE.parent / "img")
            if page.stem == "seafloor":
                shutil.copy("demo.png", HERE.parent / "img")
            os.chdir(HERE)
