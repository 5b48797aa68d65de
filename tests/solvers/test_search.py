"""The global solvers: seeds, integers, constraints and fronts."""

import numpy as np
import pytest

import orbitbench as ob
from orbitbench.solvers.backend import Settings
from orbitbench.solvers.registry import BACKENDS

every = pytest.mark.parametrize("backend", [n for n, b in BACKENDS.items() if b.seeded], indirect=True)


def brief(backend, seed=0):
    limit = {"gen": 1 if backend.name == "pygmo:mbh" else 8} if backend.library == "pygmo" else {"maxiter": 8}
    return Settings(limit | {"polish": False}, seed=seed)


def rastrigin(x):
    return (x**2 + 10 - 10 * np.cos(2 * np.pi * x)).sum()


@every
def test_the_seed_decides_every_point_that_is_tried(backend):
    def tried(seed):
        points = []
        program = ob.Program.black_box(lambda x: points.append(x) or rastrigin(x), [-5, -5], 5, guess=3)
        assert backend.solve(program, brief(backend, seed)).evaluations == len(points)
        return np.array(points)

    assert np.array_equal(tried(1), tried(1))
    assert not np.array_equal(tried(1), tried(2))


@every
def test_the_function_sees_only_whole_integers_within_the_box(backend):
    points = []
    lower, upper = np.array([-2.5, 0, 7, 0]), np.array([2.5, 1, 7, 1])
    program = ob.Program.black_box(
        lambda x: points.append(x) or x[0] + x[1] - x[3], lower, upper, integer=[True, False, True, True]
    )
    backend.solve(program, brief(backend))
    points = np.array(points)
    assert ((lower <= points) & (points <= upper)).all()
    assert (points[:, [0, 2, 3]] % 1 == 0).all()
    assert points[:, 0].min() == -2


@every
def test_the_answer_is_feasible_and_defined_though_better_values_lie_outside(backend):
    def function(x):
        return [x.sum() if x[0] > -0.5 else np.nan, x @ x]

    program = ob.Program.black_box(function, [-2, -2], 2, constraint_bounds=[(0, 1)])
    outcome = backend.solve(program, brief(backend))
    assert outcome.x @ outcome.x <= 1 + 1e-9
    assert outcome.x[0] > -0.5
    assert outcome.x.sum() < -0.5
    assert list(outcome.history) == sorted(outcome.history, reverse=True)


@every
def test_a_function_that_raises_is_a_failed_run(backend):
    outcome = backend.solve(ob.Program.black_box(lambda x: {}["fuel"], [0, 0], 1))
    assert (outcome.status, outcome.solver_status) == ("failed", "KeyError: 'fuel'")


@every
def test_bounds_that_hold_no_integer_prove_infeasibility(backend):
    assert backend.solve(ob.Program.black_box(sum, 0.2, 0.8, integer=True)).status == "infeasible"


@pytest.mark.parametrize("name", ["sade", "differential-evolution", "mbh"])
def test_the_global_minimum_is_found_from_a_local_one(name, named):
    outcome = named(name).solve(ob.Program.black_box(rastrigin, [-5.12, -5.12], 5.12, guess=3))
    assert rastrigin(outcome.x) < 1e-8


def test_a_front_keeps_integers_and_constraints(named):
    def function(x):
        return [x[0] + x[1] ** 2, 10 - x[0] + x[1] ** 2, x[0]]

    program = ob.Program.black_box(
        function, [0, -1], [10, 1], integer=[True, False], objectives=2, constraint_bounds=[(2.5, 6)]
    )
    front = named("nsga2").solve(program, Settings({"gen": 40})).front
    assert set(front[:, 0]) == {3, 4, 5, 6}
    assert np.abs(front[:, 1]).max() < 0.05
