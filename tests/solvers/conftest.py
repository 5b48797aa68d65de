import pytest

from orbitbench.solvers.backend import Settings
from orbitbench.solvers.conformance import cases
from orbitbench.solvers.dispatch import Dispatcher
from orbitbench.solvers.registry import BACKENDS, find_backend

BUNDLED = list(BACKENDS)


class Dispatched:
    """A backend whose `solve` goes through its reductions and steps, as in a run."""

    def __init__(self, backend):
        self.backend = backend

    def __getattr__(self, name):
        return getattr(self.backend, name)

    def solve(self, program, settings=None):
        return Dispatcher(self.backend, settings or Settings())(program)


def installed(name):
    backend = find_backend(name)
    if missing := backend.missing():
        pytest.skip(missing)
    return Dispatched(backend)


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
