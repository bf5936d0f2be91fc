import importlib.util
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from mtsift import _core, simulate

settings.register_profile(
    "quick",
    max_examples=30,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")

SHARED = Path(__file__).resolve().parents[2] / "shared"


def _shared_module(name):
    if not (SHARED / f"{name}.py").exists():
        pytest.skip("the reference records and scenarios are not at ../shared")
    spec = importlib.util.spec_from_file_location(name, SHARED / f"{name}.py")
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    exec(compile(Path(spec.origin).read_text(), spec.origin, "exec"), module.__dict__)
    return module


@pytest.fixture(scope="session")
def scenarios():
    return _shared_module("scenarios")


@pytest.fixture(scope="session")
def field_noise(scenarios):
    return _shared_module("field_noise")


@pytest.fixture(scope="session")
def reference():
    return _shared_module("reference")


@pytest.fixture(scope="session")
def data(reference):
    return reference.DATA


@pytest.fixture(params=_core.instruction_sets())
def instruction_set(request):
    before = _core.instruction_set()
    _core.use_instruction_set(request.param)
    yield request.param
    _core.use_instruction_set(before)


@pytest.fixture(scope="session")
def quiet():
    return simulate.survey(samples=2**16)


@pytest.fixture(scope="session")
def railway():
    return simulate.survey("railway", level=0.5, samples=2**18)


@pytest.fixture(scope="session")
def pipeline():
    return simulate.survey("pipeline", samples=2**17)


@pytest.fixture(scope="session")
def seafloor():
    return simulate.survey("motion", samples=2**17)
