import casadi as ca
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import orbitbench as ob
from orbitbench.solvers.backend import Settings
from orbitbench.solvers.dispatch import Dispatcher
from orbitbench.solvers.registry import BACKENDS


def claim(solver, model):
    return Dispatcher(BACKENDS[solver], Settings())(model.program()).status


# Each has an optimum, at a distance or a cost of the given size.
FAR = {
    "squares": lambda x, size: (x[0] + x[1] >= size, ca.sumsqr(x)),
    "small-row": lambda x, size: (x[0] / size + x[1] / size >= 1, x[0] + 2 * x[1]),
    "small-entry": lambda x, size: (x[0] / size + x[1] <= 1, -x[0] - x[1]),
    "large-cost": lambda x, size: (ca.norm_2(x) <= 1, -size * x[0]),
}


@pytest.mark.parametrize("size", [1e6, 1e9, 1e12])
@pytest.mark.parametrize("name", FAR)
@pytest.mark.parametrize("solver", ["clarabel", "casadi:bonmin"])
def test_a_distant_optimum_is_not_taken_for_none(solver, name, size):
    model = ob.Model()
    constraint, objective = FAR[name](model.variable("x", 2, bounds=(0, None)), size)
    model.subject_to(constraint)
    model.minimize(objective)
    assert claim(solver, model) in ("success", "failed")


@given(st.integers(0, 10**6), st.sampled_from([1e-3, 1, 1e3]))
def test_true_infeasibility_is_proven(seed, size):
    random, model = np.random.default_rng(seed), ob.Model()
    x, spare = model.variable("x", 5), model.variable("spare", 2, bounds=(0, None))
    normal = random.normal(size=5)
    model.subject_to(ca.norm_2(x) <= size)
    model.subject_to(ca.dot(normal, x) >= 1.01 * size * np.linalg.norm(normal))
    model.subject_to(ca.DM(random.normal(size=(2, 5))) @ x <= spare)
    model.minimize(ca.norm_2(spare - 1) + ca.sumsqr(x))
    assert claim("clarabel", model) == "infeasible"


@given(st.integers(0, 10**6), st.sampled_from([1e-3, 1, 1e3]))
def test_true_unboundedness_is_proven(seed, size):
    random, model = np.random.default_rng(seed), ob.Model()
    x, held = model.variable("x", 4), model.variable("held", 2, bounds=(-size, size))
    model.subject_to(ca.norm_2(ca.DM(random.normal(size=(2, 4))) @ x + held) <= size)
    model.subject_to(ca.dot(random.normal(size=4), x) == size)
    model.minimize(ca.dot(random.normal(size=4), x) + ca.sumsqr(held))
    assert claim("clarabel", model) == "unbounded"
