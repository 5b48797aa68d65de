import casadi as ca
import numpy as np
import pytest

import orbitbench as ob
from orbitbench.solvers.backend import Settings

both = pytest.mark.parametrize("backend", ["eneev", "scipy:root"], indirect=True)


def system(residuals, guess, bounds=None):
    model = ob.Model()
    x = model.variable("x", len(guess), guess=guess, bounds=bounds)
    model.subject_to(ca.vertcat(*residuals(*ca.vertsplit(x))) == 0)
    model.minimize(0)
    return model.program()


def ravine(a, b):
    return [10 * (b - a**2), 1 - a]


# Three of More, Garbow and Hillstrom (1981), then one with too many equations and one with too few.
SYSTEMS = {
    "rosenbrock": system(ravine, [-1.2, 1]),
    "badly-scaled": system(lambda a, b: [1e4 * a * b - 1, ca.exp(-a) + ca.exp(-b) - 1.0001], [0, 1]),
    "singular": system(
        lambda a, b, c, d: [a + 10 * b, 5**0.5 * (c - d), (b - 2 * c) ** 2, 10**0.5 * (a - d) ** 2],
        [3, -1, 0, 1],
    ),
    "overdetermined": system(lambda a, b: [a + b - 3, a * b - 2, a - 1], [0.3, 4]),
    "underdetermined": system(lambda a, b, c: [a**2 + b**2 + c**2 - 1], [1, 2, 3]),
}


@both
@pytest.mark.parametrize("name", SYSTEMS)
def test_roots_are_found(backend, name):
    outcome = backend.solve(SYSTEMS[name])
    assert outcome.status == "success"
    assert np.abs(SYSTEMS[name].evaluate(outcome.x)[1]).max() < 1e-9


@both
def test_a_least_residual_is_no_root_and_proves_nothing(backend):
    assert backend.solve(system(lambda a: [a**2 + 1], [2])).status == "failed"


@both
def test_a_root_beyond_the_bounds_is_no_answer(backend):
    assert backend.solve(system(lambda a: [a - 2], [0.5], bounds=(0, 1))).status == "failed"


def test_dividing_the_step_converges_where_newton_diverges(named):
    outcome = named("eneev").solve(system(lambda a: [ca.atan(a)], [10]))
    assert outcome.x == pytest.approx(0, abs=1e-12)
    assert (np.diff(outcome.history) < 0).all()


def test_a_full_step_solves_linear_equations_at_once(named):
    assert named("eneev").solve(system(lambda a, b: [a + 2 * b - 3, a - b], [9, 9])).iterations == 1


def test_small_steps_follow_the_meridian(named):
    """On the paraboloid's meridian the residuals shrink in proportion, however the ravine bends."""
    program = SYSTEMS["rosenbrock"]
    outcome = named("eneev").solve(program, Settings({"step": 0.001, "max_iter": 1000}))
    before, after = (program.evaluate(x)[1] for x in (program.guess, outcome.x))
    assert after / before == pytest.approx(np.exp(-1), rel=0.01)
