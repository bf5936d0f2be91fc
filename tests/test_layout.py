"""The package's shape, beyond the order of its layers, which import-linter holds."""

import ast
import graphlib
import importlib
import inspect
import pickle
import pickletools
from pathlib import Path

import pytest

import mtsift

PACKAGE = Path(mtsift.__file__).parent
TREES = {
    path.relative_to(PACKAGE).with_suffix("").parts: ast.parse(path.read_text("utf-8"))
    for path in PACKAGE.rglob("*.py")
}


def module_at(parts):
    return next((key for key in (parts, (*parts, "__init__")) if key in TREES), None)


def is_one_line_method(node):
    """An import and a call, after the docstring."""
    body = node.body[1:] if ast.get_docstring(node) else node.body
    return len(body) == 2 and isinstance(body[0], ast.ImportFrom)


def imports_of(module):
    excepted = {
        method.body[-2]
        for node in ast.walk(TREES[module])
        if isinstance(node, ast.ClassDef)
        for method in node.body
        if isinstance(method, ast.FunctionDef) and is_one_line_method(method)
    }
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.ImportFrom) and node.level and node not in excepted:
            source = (*module[: -node.level], *filter(None, (node.module or "").split(".")))
            for alias in node.names:
                if alias.name != "_core":
                    yield module_at((*source, alias.name)) or module_at(source)


def test_no_modules_import_each_other():
    graph = {module: set(imports_of(module)) for module in TREES}
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(TREES)


def test_modules_leave_each_others_private_attributes_alone():
    foreign = []
    for module, tree in TREES.items():
        nodes = list(ast.walk(tree))
        own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
        attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
        own |= {node.attr for node in attributes if isinstance(node.ctx, ast.Store)}
        foreign += [
            f"{'.'.join(module)}: {ast.unparse(node)}"
            for node in attributes
            if node.attr.startswith("_")
            and not node.attr.endswith("__")
            and node.attr not in own
            and ast.unparse(node.value) not in ("self", "super()", "sys")
        ]
    assert foreign == []


@pytest.mark.parametrize("name", ["", ".clock", ".filters", ".kernels", ".motion", ".simulate"])
def test_public_classes_report_public_modules(name):
    module = importlib.import_module(f"mtsift{name}")
    members = [getattr(module, key) for key in module.__all__]
    assert {member.__module__ for member in members if inspect.isclass(member)} == {module.__name__}


def test_new_pickles_hold_no_private_path(quiet):
    estimator = mtsift.SignalNoiseSeparation(bands=4, select="auto")
    stored = pickle.dumps((estimator, quiet, estimator.fit(quiet.local, *quiet.remotes)))
    texts = {text for _, text, _ in pickletools.genops(stored) if isinstance(text, str)}
    assert {text for text in texts if text.startswith("mtsift")} == {"mtsift", "mtsift.simulate"}


@pytest.mark.parametrize(
    ("former", "name"),
    [
        ("_bands", "Bands"),
        ("_compare", "Comparison"),
        ("_errors", "MtsiftError"),
        ("_io.mth5", "DatasetSamples"),
        ("_io.reader", "read"),
        ("_linear_filter", "LinearFilter"),
        ("_process", "process"),
        ("_ranking", "Ranking"),
        ("_recording", "Position"),
        ("_response", "_Table"),
        ("_run", "Channel"),
        ("_samples", "_Output"),
        ("_selection", "Selection"),
        ("_separated", "SeparatedTransferFunction"),
        ("_spectra", "Coefficients"),
        ("_transfer_function", "Usage"),
    ],
)
def test_pickles_of_the_first_release_find_their_classes(former, name):
    assert pickle.loads(f"cmtsift.{former}\n{name}\n.".encode()).__name__ == name
