"""Programs with a known optimum in units from 1e-6 to 1e6, from the generator of benchmarks/verdicts.py."""

import subprocess
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

import orbitbench as ob
from orbitbench.modeling.kkt.assessment import assess

BENCHMARKS = Path(__file__).parents[3] / "benchmarks"
with pytest.MonkeyPatch.context() as patch:
    patch.syspath_prepend(BENCHMARKS)
    known = import_module("known_optima")

HONEST = {"right", "no answer", "rightly rejected"}


def scores(numbers, **arguments):
    cases = {number: known.make_case(number) for number in numbers}
    return {number: known.score(case, ob.solve(case.model, **arguments)) for number, case in cases.items()}


@pytest.mark.parametrize("first", range(0, 200, 20))
def test_the_default_solver_is_right(first):
    found = scores(range(first, first + 20))
    assert found == dict.fromkeys(found, "right")


@pytest.mark.slow
@pytest.mark.parametrize(("solver", "mode"), [("ipopt", "raw"), ("slsqp", "raw"), ("slsqp", "robust")])
def test_a_local_solver_gets_no_false_verdict(solver, mode):
    assert set(scores(range(200, 220), solver=solver, mode=mode).values()) <= HONEST


@pytest.mark.parametrize("number", [number for number in range(300, 330) if number % 10 in (0, 1, 2, 4)])
def test_the_verdict_on_a_point_is_the_same_in_any_units(number):
    """At the optimum, and a little way from it."""
    plain, scaled = known.make_case(number, decades=0), known.make_case(number)
    programs = plain.model.program(), scaled.model.program()
    assert all(assess(p, case.point).is_stationary for p, case in zip(programs, (plain, scaled), strict=True))

    units = np.divide(
        scaled.point, plain.point, out=np.full(plain.point.size, np.nan), where=plain.point != 0
    )
    moved = plain.point + 0.05 * np.isfinite(units)
    first, second = assess(programs[0], moved), assess(programs[1], np.nan_to_num(moved * units))
    assert (first.is_feasible, first.is_stationary) == (second.is_feasible, second.is_stationary)


def test_the_score_tells_a_wrong_answer_from_a_right_one():
    case = known.make_case(1)
    result = ob.solve(case.model)
    worse = case.optimum + (1 if result.instance.maximizes else -1) * 1e-3 * abs(case.optimum)
    assert known.score(case._replace(optimum=worse), result) == "false bound"
    assert known.score(case._replace(optimum=2 * case.optimum - worse), result) == "wrongly solved"
    assert known.score(case._replace(optimum="infeasible"), result) == "wrongly solved"


@pytest.mark.slow
def test_the_benchmark_goes_on_where_it_stopped(tmp_path):
    out = tmp_path / "runs.jsonl"
    command = [sys.executable, BENCHMARKS / "verdicts.py", "--solvers", "default", "--out", out, "--count"]
    subprocess.run([*command, "2"], check=True)
    first = out.read_text()
    out.write_text(first + '{"number": 2, "sol')
    printed = subprocess.run([*command, "3"], check=True, capture_output=True, text=True).stdout
    assert out.read_text().startswith(first)
    assert len(out.read_text().splitlines()) == 3
    assert printed.splitlines()[-1].split()[:3] == ["default", "3", "3"]
