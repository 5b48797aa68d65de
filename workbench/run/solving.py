"""One run: instance x formulation x solver -> checked result."""

import math
import os
import traceback
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from orbitbench.formulations.formulation import Formulation
from orbitbench.modeling.errors import InputError, Stopped
from orbitbench.modeling.outcome import Outcome
from orbitbench.problems.check import Check
from orbitbench.problems.schema import Instance, Solution
from orbitbench.registry import find_formulation, find_problem, find_solver, preferred_formulations
from orbitbench.results.format import NO_SOLVER, Timing
from orbitbench.results.result import Result, load_result
from orbitbench.run import clock
from orbitbench.run.dispatch import Dispatcher
from orbitbench.run.environment import environment
from orbitbench.run.options import accepts, valid_options
from orbitbench.run.targets import instance_of, located, name_of
from orbitbench.run.verdict import Status, check_certificate, check_solution, describe, judge, worst_finding
from orbitbench.solvers.backend import Backend


@dataclass(frozen=True)
class _Request:
    name: str
    instance: Instance
    backend: Backend | None
    options: Mapping[str, Any]
    solver_options: Mapping[str, Any]
    seed: int
    time_limit_s: float | None
    verbose: bool


def solve(
    target: Any,
    formulation: str | None = None,
    solver: str | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    options: Mapping[str, Any] | None = None,
    solver_options: Mapping[str, Any] | None = None,
    seed: int | None = None,
    time_limit_s: float | None = None,
    warm_start: Result | None = None,
    verbose: bool = False,
) -> Result:
    """Solve a target and check the answer. A run that ends badly is a result; bad input is an `InputError`.

    `target` is a bundled name, a .toml or .py file, a dict of instance keys, an instance, a model, or a
    result (or its .json file) to run again as it was run. `overrides` replace instance keys by their dotted
    names, or a model's parameter values. `options` go to the formulation and `solver_options` to the solver.
    With no formulation or solver named, the best for the instance is used. `seed` defaults to 0.
    """
    if isinstance(target, str | os.PathLike) and Path(target).suffix.lower() == ".json":
        target = load_result(target)
    if isinstance(target, Result):
        if formulation in (None, target.formulation):
            formulation, options = target.formulation or None, {**target.options, **(options or {})}
            if solver is None and target.solver != NO_SOLVER and " + " not in target.solver:
                solver = target.solver
            if solver in (None, target.solver):
                solver_options = {**target.solver_options, **(solver_options or {})}
        seed = target.seed if seed is None else seed
        time_limit_s = target.time_limit_s if time_limit_s is None else time_limit_s
    _require_sound(options, solver_options, seed, time_limit_s, warm_start)
    # The target comes first: a model file may register the solver or formulation that is named.
    source = target.instance if isinstance(target, Result) else target
    instance = instance_of(source, overrides or {}, warm_start.solution if warm_start else None)
    request = _Request(
        name_of(target, instance),
        instance,
        None if solver is None else find_solver(solver),
        dict(options or {}),
        dict(solver_options or {}),
        int(seed or 0),
        None if time_limit_s in (None, math.inf) else float(time_limit_s),
        verbose,
    )
    refused = []
    for candidate in _candidates(request, formulation):
        result = _run(request, candidate)
        if result.status != "unsupported":
            return result
        refused.append(result)
    return refused[0]


def _require_sound(options: Any, solver_options: Any, seed: Any, time_limit_s: Any, warm_start: Any) -> None:
    for name, given in (("options", options), ("solver_options", solver_options)):
        if given is not None and not isinstance(given, Mapping):
            raise InputError(f"{name}: should be a dict of values by name, not {given!r}.")
    if seed is not None and not (isinstance(seed, Integral) and 0 <= int(seed) < 2**31):
        raise InputError(f"seed: should be a whole number from 0 to {2**31 - 1}, not {seed!r}.")
    if time_limit_s is not None and not (isinstance(time_limit_s, Real) and float(time_limit_s) > 0):
        raise InputError(f"time limit: should be a positive number of seconds, not {time_limit_s!r}.")
    if warm_start is not None and not (isinstance(warm_start, Result) and warm_start.solution is not None):
        raise InputError("warm_start: should be an earlier result that has a solution.")


def _candidates(request: _Request, name: str | None) -> list[Formulation]:
    """The named formulation, or the preferred ones that can use the solver and options given."""
    if name is not None:
        return [find_formulation(request.instance.problem, name)]
    candidates = preferred_formulations(request.instance)
    if request.backend or request.solver_options:
        candidates = [c for c in candidates if c.uses_solver] or candidates
    if request.backend and request.backend.needs_box:
        candidates.sort(key=lambda c: not c.for_search)
    if request.options:
        candidates = [c for c in candidates if accepts(c.function, request.options)] or candidates
    return candidates


def _run(request: _Request, formulation: Formulation) -> Result:
    instance, function = request.instance, formulation.function
    with located(f"options of '{formulation.name}'"):
        options = valid_options(function, request.options)
    if request.solver_options and not request.backend and not formulation.uses_solver:
        raise InputError(f"'{formulation.name}' calls no solver, so it takes no solver options.")
    dispatcher = Dispatcher(
        request.backend, request.solver_options, request.seed, request.time_limit_s, request.verbose
    )
    stop = None
    solution: Solution | None
    try:
        solution = _as_solution(instance, function(instance, dispatcher, **options))
    except InputError:
        raise
    except Exception as error:
        stop = _as_stop(error, request.verbose)
        solution = None if stop.solution is None else _as_solution(instance, stop.solution)
    method_s = dispatcher.elapsed_s()

    outcome = dispatcher.decisive or Outcome("success")
    checking = clock.now()
    check = Check() if solution is None else check_solution(instance, solution)
    status, message = (
        _stopped(instance, stop) if stop else judge(outcome.status, outcome.solver_status, check)
    )
    check_s = clock.now() - checking
    if solution is not None:
        instance.receive(solution)

    backends = list(dispatcher.used.values())
    if not backends and request.backend and status == "unsupported":
        solver = request.backend.name
    else:
        solver = " + ".join(dispatcher.used) or NO_SOLVER
    solve_s = dispatcher.solver_s if backends else method_s
    return Result(
        problem=instance.problem,
        name=request.name,
        stated=instance,
        formulation=formulation.name,
        solver=solver,
        options=request.options,
        solver_options=request.solver_options,
        seed=request.seed,
        time_limit_s=request.time_limit_s,
        status=status,
        message=message,
        solver_status=outcome.solver_status,
        check=check if solution is None or check.objective is None else _with_plain_numbers(check),
        timing=Timing(build_s=method_s - solve_s, solve_s=solve_s, check_s=check_s),
        iterations=dispatcher.iterations,
        evaluations=dispatcher.evaluations,
        history=_history(outcome),
        solution=solution,
        certificate=stop.certificate if stop else None,
        environment=environment(backends),
    )


def _as_solution(instance: Instance, answer: Any) -> Solution:
    kind = find_problem(instance.problem).solution
    try:
        return answer if isinstance(answer, kind) else kind.from_data(answer)
    except InputError as error:
        raise Stopped("failed", f"The formulation's answer is no {kind.__name__}: {error}") from None


def _as_stop(error: Exception, verbose: bool) -> Stopped:
    if isinstance(error, Stopped):
        return error
    if isinstance(error, MemoryError):
        return Stopped("limit", "The run was out of memory. Try a smaller size or another solver.")
    if verbose:
        traceback.print_exception(error)
    return Stopped("failed", f"The run crashed with {describe(error)}")


def _stopped(instance: Instance, stop: Stopped) -> tuple[Status, str]:
    if stop.certificate is not None and not (proof := check_certificate(instance, stop.certificate)).passed:
        return "rejected", f"The method claimed infeasibility, but in its proof {worst_finding(proof)}."
    return stop.status, str(stop)


def _with_plain_numbers(check: Check) -> Check:
    def finite(value: float | None) -> float | None:
        return float(value) if value is not None and math.isfinite(value) else None

    return replace(check, objective=finite(check.objective), bound=finite(check.bound))


def _history(outcome: Outcome) -> list[float]:
    sign = -1.0 if outcome.program is not None and outcome.program.maximize else 1.0
    return [sign * float(value) for value in outcome.history]
