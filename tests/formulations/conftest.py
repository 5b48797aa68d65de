import pytest

import orbitbench as ob
from orbitbench import registry
from orbitbench.solvers.registry import BACKENDS


@pytest.fixture
def idle():
    """The name of a solver that claims success at its start."""

    @ob.register_solver("idle", takes=("linear", "conic", "smooth", "black-box"), integers=True)
    def return_start(program, settings):
        return ob.Outcome("success", program.guess)

    yield "idle"
    del registry.ADDED_SOLVERS["idle"], BACKENDS["idle"]
