import pytest

import orbitbench as ob
from orbitbench import registry
from orbitbench.solvers.backend import Settings
from orbitbench.solvers.dispatch import Dispatcher
from orbitbench.solvers.registry import BACKENDS


@pytest.fixture
def fleet():
    def instance(count, seed=0, planes=None, **keys):
        drawn = {"random_fleet.count": count, "random_fleet.seed": seed, "random_fleet.planes": planes}
        return ob.load_instance(
            "refueling/random", drawn | {k.replace("__", "."): v for k, v in keys.items()}
        )

    return instance


@pytest.fixture
def run():
    """The `solve` of a run with no limit."""
    return Dispatcher(None, Settings({}))


@pytest.fixture
def idle_solver():
    """The name of a solver that claims success at its start."""

    @ob.register_solver("idle", takes=("linear", "black-box"), integers=True)
    def idle(program, settings):
        return ob.Outcome("success", program.guess)

    yield "idle"
    del registry.ADDED_SOLVERS["idle"], BACKENDS["idle"]
