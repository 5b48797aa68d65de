"""The derivatives that reach the libraries, and Fatrop's stages."""

from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import orbitbench as ob
from orbitbench.modeling.reductions.stages import Stages
from orbitbench.solvers.backend import Settings
from orbitbench.solvers.conformance import cases
from orbitbench.solvers.support.oracle import Oracle


def test_cyipopt_passes_ipopts_own_test_of_second_derivatives(named, capfd):
    settings = Settings({"derivative_test": "second-order"}, verbose=True)
    named("cyipopt").solve(cases.hock_schittkowski_71().program, settings)
    assert "No errors detected by derivative checker" in capfd.readouterr().out


def chain(size, seed=0):
    """A sagging chain whose links share one length to optimize, with its variables shuffled."""
    model = ob.Model()
    order = np.random.default_rng(seed).permutation(size).tolist()
    y = model.variable("y", size, bounds=(-3, 0.5), guess=-0.1)[order]
    length = model.variable("length", bounds=(0.1, 1), guess=0.5)
    model.subject_to((y[1:] - y[:-1]) ** 2 <= length**2)
    model.subject_to(y[0] + y[-1] == 0)
    model.minimize(ca.sum1(y + 0.1 * y**2) + size * length**2)
    return model.program()


def test_cyipopt_takes_newtons_steps_on_a_sparse_hessian(named, capfd):
    ours = named("cyipopt").solve(chain(50), Settings(verbose=True))
    assert "Number of nonzeros in Lagrangian Hessian.............:      100" in capfd.readouterr().out
    assert ours.history[:5] == pytest.approx(named("ipopt").solve(chain(50)).history[:5])


def test_a_black_box_is_differenced_within_its_bounds():
    def function(x):
        assert (x >= 0).all()
        return [x[0] ** 2 + 3 * x[1], x[0] * x[1]]

    oracle = Oracle(ob.Program.black_box(function, [0, 0], 5, constraint_bounds=[(0, 1)]), Settings())
    assert oracle.gradient(np.array([2.0, 0])) == pytest.approx([4, 3], rel=1e-6)
    assert oracle.jacobian(np.array([2.0, 0])).toarray().ravel() == pytest.approx([0, 2], rel=1e-6)


def test_stages_stay_narrow_however_long_the_chain():
    assert Stages(chain(2000).symbolic).widths.max() <= 50


@given(st.integers(2, 90), st.integers(0, 9))
def test_the_staged_program_has_the_same_values_and_derivatives(size, seed):
    program, random = chain(size, seed), np.random.default_rng(seed)
    stages, x = Stages(program.symbolic), random.normal(size=size + 1)
    staged = stages.apply(replace(program, guess=x))
    spreading = np.equal.outer(staged.guess, x).astype(float)
    weights = random.normal(size=staged.constraint_lower.size)
    ours, plain = Oracle(staged, Settings()), Oracle(program, Settings())

    def symmetric(upper):
        return upper.toarray() + np.triu(upper.toarray(), 1).T

    rows = ours.constraints(staged.guess)
    assert rows[stages.rows] == pytest.approx(plain.constraints(x))
    assert not np.delete(rows, stages.rows).any()
    assert ours.gradient(staged.guess) @ spreading == pytest.approx(plain.gradient(x))
    assert (ours.jacobian(staged.guess) @ spreading)[stages.rows] == pytest.approx(
        plain.jacobian(x).toarray()
    )
    hessian = spreading.T @ symmetric(ours.upper_hessian(staged.guess, 2, weights)) @ spreading
    assert hessian == pytest.approx(symmetric(plain.upper_hessian(x, 2, weights[stages.rows])))


@pytest.mark.parametrize("name", ["fatrop", "sqpmethod", "uno", "bonmin"])
def test_a_large_program_gets_ipopts_answer_from_a_child_process(name, named, capfd):
    program = chain(250)
    options = {"tolerance": 1e-6} if name == "fatrop" else {}  # it stalls short of its default
    found, right = named(name).solve(program, Settings(options)), named("ipopt").solve(program)
    assert found.status == "success"
    assert found.x == pytest.approx(right.x, abs=1e-5)
    assert found.multipliers == pytest.approx(right.multipliers, abs=1e-3)
    assert capfd.readouterr() == ("", "")


def test_fatrop_refuses_a_large_program_that_has_no_stages():
    model = ob.Model()
    x = model.variable("x", 3100)
    model.subject_to(ca.sum1(x) == 1)
    model.minimize(ca.sumsqr(x))
    result = ob.solve(model, solver="fatrop")
    assert result.status == "unsupported"
    assert "casadi:ipopt" in result.message


@pytest.mark.slow
def test_fatrop_gets_past_a_hang_on_short_stages():
    model = ob.OptimalControl("decay", duration=2)
    y, u = model.state("y", initial=1), model.control("u")
    model.dynamics(y=2.5 * (-y + y * u - u**2))
    model.maximize(model.at_end(y))
    result = ob.solve(model, solver="fatrop")
    assert result.status == "solved"
    assert result.objective == pytest.approx(4 / (1 + 3 * np.exp(5)), rel=1e-6)


@pytest.mark.slow
def test_fatrop_gets_past_a_stall():
    result = ob.solve("classic/bryson-denham", solver="fatrop")
    assert result.status == "solved"
    assert result.objective == pytest.approx(4, rel=1e-6)
