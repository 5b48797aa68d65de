import re
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import orbitbench as ob
from orbitbench.solvers import registry
from orbitbench.solvers.backend import DENSE_SIZE, SYMBOLIC, Backend
from orbitbench.solvers.conformance import cases
from orbitbench.solvers.registry import BACKENDS, choose_backend, find_backend

BUNDLED = dict(BACKENDS)


def with_integers(case):
    program = case().program
    return replace(program, integer=np.ones_like(program.integer))


@pytest.mark.parametrize(
    ("given", "full"),
    [
        ("ipopt", "casadi:ipopt"),
        ("SLSQP", "scipy:slsqp"),
        ("trust_constr", "scipy:trust-constr"),
        (" pygmo:SADE ", "pygmo:sade"),
        ("highs", "highs"),
        ("scip", "scip"),
        ("cobyla", "nlopt:cobyla"),
        ("L-BFGS-B", "scipy:l-bfgs-b"),
    ],
)
def test_short_and_loosely_typed_names(given, full):
    assert find_backend(given).name == full


@pytest.mark.parametrize(
    ("given", "cure"),
    [("ipopts", "Did you mean 'ipopt'"), ("pygmo", "pygmo:sade"), ("", "casadi:ipopt"), (3, "named by text")],
)
def test_an_unknown_name_gets_a_cure(given, cure):
    with pytest.raises(ob.InputError, match=cure):
        find_backend(given)


@pytest.mark.parametrize(
    ("case", "best"),
    [
        (cases.linear, "highs"),
        (cases.quadratic, "clarabel"),
        (cases.mixed_integer, "highs"),
        (cases.circle, "clarabel"),
        (cases.hock_schittkowski_71, "casadi:ipopt"),
        (cases.black_box_equations, "eneev"),
        (cases.black_box, "pygmo:sade"),
    ],
)
def test_the_default_suits_the_program(case, best, named):
    assert choose_backend(case().program) is named(best).backend


@pytest.mark.parametrize(
    ("solver", "program", "cause", "able"),
    [
        ("highs", cases.circle().program, "takes no conic program", "clarabel"),
        ("osqp", cases.idle_burn().program, "with a norm or a quadratic constraint", "scs"),
        ("highs", with_integers(cases.quadratic), "only in a linear program", "casadi:bonmin"),
        ("l-bfgs-b", cases.circle().program, "takes no constraints, only bounds", "scipy:cobyqa"),
        ("mma", cases.equations().program, "takes no equations", "scipy:slsqp"),
        ("clarabel", cases.rosenbrock().program, "takes no smooth program", "casadi:ipopt"),
        ("ipopt", cases.mixed_integer().program, "takes no integer variables", "casadi:bonmin"),
        ("ipopt", cases.black_box().program, "takes no black-box program", "scipy:slsqp"),
        ("eneev", cases.circle().program, "takes equations only", "scipy:slsqp"),
        ("sade", cases.unbounded()[0], "give 'x' finite lower and upper bounds", "pyomo:highs"),
        ("ipopt", cases.two_objectives(), "takes only one objective", "pygmo:nsga2"),
        ("slsqp", ob.Program.black_box(sum, np.zeros(DENSE_SIZE + 1), 1), "at most 3000", "trust-constr"),
    ],
)
def test_a_mismatch_is_unsupported_and_names_who_can(solver, program, cause, able):
    result = ob.solve(program, solver=solver)
    assert result.status == "unsupported"
    assert cause in result.message
    assert able in result.message


@pytest.mark.parametrize(
    ("solver", "library"),
    [
        ("pygmo:sade", "pygmo"),
        ("cyipopt", "cyipopt"),
        ("scip", "pyscipopt"),
        ("mma", "nlopt"),
        ("cma", "cma"),
    ],
)
def test_a_missing_library_is_unsupported_with_the_command_that_installs_it(solver, library, monkeypatch):
    monkeypatch.setitem(sys.modules, library, None)
    result = ob.solve(cases.rosenbrock().program, solver=solver)
    assert result.status == "unsupported"
    assert f"pip install {library}" in result.message
    assert "These can take it: casadi:ipopt" in result.message


def test_an_integer_program_that_is_not_convex_goes_to_scip_or_else_to_bonmin(named, monkeypatch):
    assert choose_backend(with_integers(cases.rosenbrock)) is named("scip").backend
    assert choose_backend(with_integers(cases.circle)).name == "casadi:bonmin"
    monkeypatch.setitem(sys.modules, "pyscipopt", None)
    assert choose_backend(with_integers(cases.rosenbrock)).name == "casadi:bonmin"


def test_a_black_box_with_no_box_keeps_its_default():
    assert choose_backend(ob.Program.black_box(sum, [0, 0], np.inf)).name == "scipy:slsqp"


@pytest.mark.parametrize("full", [name for name in registry.RESERVED_NAMES if name != "pyomo:highs"])
def test_every_released_name_means_what_it_did(full):
    assert find_backend(full).name == find_backend(full.rpartition(":")[2]).name == full


def test_without_pygmo_a_black_box_goes_to_scipy(monkeypatch):
    monkeypatch.setitem(sys.modules, "pygmo", None)
    assert choose_backend(cases.black_box().program).name == "scipy:differential-evolution"


def test_a_library_that_does_not_load_is_unsupported():
    broken = Backend("broken", "no_such_module:solve", SYMBOLIC, install="pip install it")
    with pytest.raises(ob.Stopped, match=r"does not load.*pip install it"):
        broken.solve(cases.linear().program)


@pytest.mark.parametrize(("error", "status"), [(MemoryError, "limit"), (ZeroDivisionError, "failed")])
def test_a_crash_is_an_outcome(error, status):
    def crash(program, settings):
        raise error

    assert Backend("crash", crash, SYMBOLIC).solve(cases.linear().program).status == status


def test_crossed_bounds_prove_infeasibility(backend, program):
    assert backend.solve(replace(program, lower=program.upper + 1)).status == "infeasible"


def row_in_the_manual(backend):
    limits = {
        "finite bounds": backend.needs_box,
        "equations only": backend.equations_only,
        "only bounds": backend.constraints == "none",
        "no equations": backend.constraints == "inequalities",
        "linear constraints": backend.constraints == "linear",
        "small": backend.max_size == DENSE_SIZE,
        f"size up to {backend.max_size}": backend.max_size not in (None, DENSE_SIZE),
        "seed": backend.seeded,
    }
    marks = [kind in backend.takes for kind in (*SYMBOLIC, "black-box")] + [backend.integers]
    needs = ", ".join(name for name, holds in limits.items() if holds)
    return [backend.name, *("yes" if mark else "" for mark in marks), needs]


def test_the_manual_says_who_takes_what():
    page = (Path(__file__).parents[2] / "docs/reference/solvers.md").read_text(encoding="utf-8")
    table = re.search(r"^\| Solver \| Linear .*?\n\n", page, re.DOTALL | re.MULTILINE)[0]
    rows = [[cell.strip(" `") for cell in line.split("|")[1:8]] for line in table.strip().splitlines()[2:]]
    assert rows == [row_in_the_manual(backend) for backend in BUNDLED.values()]


def test_a_solver_of_pyomos_goes_by_its_short_name_too():
    assert find_backend("glpk").name == "pyomo:glpk"


@pytest.fixture
def later(monkeypatch):
    """A registry of its own, in which more solvers are bundled than in the first release."""
    more = {
        name: Backend(name, print, SYMBOLIC)
        for name in ("nlopt:slsqp", "nlopt:cobyla", "osqp", "highspy:highs")
    }
    monkeypatch.setattr(registry, "BUNDLED", BUNDLED | more)
    monkeypatch.setattr(registry, "BACKENDS", BUNDLED | more)
    monkeypatch.setattr("orbitbench.registry.ADDED_SOLVERS", {})


def test_released_short_names_keep_their_meaning(later):
    ob.register_solver("mine:ipopt")(print)
    meanings = [find_backend(name).name for name in ("slsqp", "highs", "ipopt", "cobyla")]
    assert meanings == ["scipy:slsqp", "highs", "casadi:ipopt", "nlopt:cobyla"]


@pytest.mark.parametrize(
    ("registered", "asked"),
    [
        ("osqp", "osqp"),
        ("nlopt:cobyla", "cobyla"),
        ("mine:cobyla", "cobyla"),
        ("mine:osqp", "osqp"),
        ("slsqp", "slsqp"),
    ],
)
def test_a_users_solver_wins_over_a_name_that_was_bundled_later(later, registered, asked):
    ob.register_solver(registered)(repr)
    assert find_backend(asked).run is repr
    assert list(registry.BACKENDS)[-1] == registered


def test_a_released_name_cannot_be_registered():
    assert set(registry.RESERVED_NAMES) <= BUNDLED.keys()
    with pytest.raises(ob.InputError, match="bundled solver"):
        ob.register_solver("scipy:slsqp")
