"""Writes the manual's page of options from the library's table: python docs/tables.py"""

from pathlib import Path

from mtsift._workflow.options import OPTIONS

PAGE = Path(__file__).with_name("options.md")
HEAD = """# Options

Each row is a keyword of `process`, `monitor` and `Recipe.default`, a key of a
[survey file](surveys.md), and a flag of `mtsift process`. The last column names the
[step](recipes.md) that it steers. `--all-remotes` and the flags with `--no-` mean `False`.
The options for reading files are on the page of the [command line](command-line.md).

| Keyword and key | Flag | Meaning | Step |
| --- | --- | --- | --- |
"""


def cells(option):
    flag = "" if option.name == "tiltmeter" else f"`{option.flag}`"
    step = option.step or (option.entry and OPTIONS[option.entry[0]].step)
    meaning = option.help[0].upper() + option.help[1:]
    return f"`{option.name}`", flag, meaning, step.name if step else ""


def page():
    return HEAD + "".join(f"| {' | '.join(cells(option))} |\n" for option in OPTIONS.values())


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
