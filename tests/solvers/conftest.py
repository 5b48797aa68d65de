import pytest

from orbitbench.solvers.conformance import cases
from orbitbench.solvers.registry import BACKENDS, find_backend

BUNDLED = list(BACKENDS)


def installed(name):
    backend = find_backend(name)
    if missing := backend.missing():
        pytest.skip(missing)
    return backend


@pytest.fixture
def named():
    """A backend by name. The test is skipped if its library is missing."""
    return installed


@pytest.fixture(params=BUNDLED)
def backend(request):
    return installed(request.param)


@pytest.fixture
def program(backend):
    """A small program that the backend takes, and must iterate on."""
    programs = (make().program for make in (cases.rosenbrock, cases.equations, cases.linear_maximum))
    return next(program for program in programs if not backend.refusal(program))
