"""`help()` is enough to use any public name, and its examples run."""

import doctest
import importlib
import inspect
import re

import pytest

MODULES = [
    "mtsift",
    *(f"mtsift.{name}" for name in ("clock", "filters", "kernels", "motion", "simulate")),
]


def public():
    """By name, each class, function and method."""
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            member = getattr(module, name)
            if callable(member):
                yield f"{module.__name__}.{name}", member
            for key in vars(member) if inspect.isclass(member) else ():
                if not key.startswith("_") and inspect.isroutine(getattr(member, key)):
                    yield f"{module.__name__}.{name}.{key}", getattr(member, key)


PUBLIC = dict(public())
FUNCTIONS = {name: own for name, own in PUBLIC.items() if not inspect.isclass(own)}


def section(member, title):
    found = re.search(rf"^{title}\n-+\n(.*?)(?=^\w+\n-+$|\Z)", inspect.getdoc(member), re.M | re.S)
    return found[1] if found else ""


def test_the_parameters_that_are_described_are_those_of_the_signature():
    for name, member in PUBLIC.items():
        if inspect.isclass(member) and (
            issubclass(member, Exception) or name.endswith("SupportsFit")
        ):
            continue
        headings = re.findall(r"^(\S.*)\n    \S", section(member, "Parameters"), re.M)
        described = set(re.findall(r"\w+", " ".join(headings)))
        assert described == set(inspect.signature(member).parameters) - {"self"}, name


def test_every_function_says_what_it_returns_and_has_an_example():
    for name, function in FUNCTIONS.items():
        returns = inspect.signature(function).return_annotation != "None"
        assert bool(section(function, "Returns")) == returns, name
        assert ">>>" in section(function, "Examples"), name


@pytest.mark.parametrize("name", [name for name, own in PUBLIC.items() if section(own, "Examples")])
def test_example(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), {}, name, None, 0)
    assert doctest.DocTestRunner(verbose=False).run(example).failed == 0
