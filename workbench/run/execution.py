"""One run of one formulation or method: the answer, its check, and the record of both."""

import math
import traceback
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from orbitbench.formulations.formulation import Formulation
from orbitbench.modeling.errors import InputError, Stopped
from orbitbench.modeling.outcome import Outcome
from orbitbench.modeling.strategies.loop import run_steps
from orbitbench.modeling.strategies.task import Answer, Task
from orbitbench.problems.check import Check
from orbitbench.problems.schema import Instance, Solution
from orbitbench.registry import find_problem
from orbitbench.results.changed_model import ChangedModel
from orbitbench.results.format import NO_SOLVER, Timing
from orbitbench.results.records import store_starts, store_trace
from orbitbench.results.result import Result
from orbitbench.run import clock
from orbitbench.run.environment import environment
from orbitbench.run.formulating import pose
from orbitbench.run.options import formulation_options, options_for
from orbitbench.run.request import Request
from orbitbench.run.verdict import check_solution, describe, judge, judge_stop, with_model_check
from orbitbench.solvers.dispatch import Dispatcher
from orbitbench.solvers.support.meter import EVALUATION_LIMIT, Meter
from orbitbench.user_models import MODEL_KINDS


@dataclass(frozen=True)
class _Ending:
    """What a formulation left: a solution, a reason to stop, or both. `values` are its model's, if any."""

    solution: Solution | None = None
    stop: Stopped | None = None
    values: Any = None
    parameters: Mapping[str, Any] | None = None


def execute(request: Request, formulation: Formulation) -> Result:
    """Run a formulation or method, and check its answer. Only bad input raises."""
    instance, settings = request.instance, request.settings
    options = formulation_options(formulation, request.options)
    if settings.options and not request.backend and not formulation.uses_solver:
        raise InputError(f"'{formulation.name}' calls no solver, so it takes no solver options.")
    meter = Meter(request.budget, request.trace)
    solve = Dispatcher(request.backend, settings, request.without, formulation.kind, clock.now, meter)
    ending = _attempt(request, formulation, options, solve)
    total_s = solve.elapsed_s()

    outcome = _decisive_outcome(solve)
    check_began = clock.now()
    check = Check() if ending.solution is None else check_solution(instance, ending.solution)
    changed_model = _changed_model(request, ending)
    if changed_model is not None and changed_model.solution is not None:
        check = with_model_check(check, check_solution(changed_model.instance, changed_model.solution))
    if ending.stop is None:
        is_direct = instance.problem == "model"
        verdict = judge(outcome, check, is_direct=is_direct, has_mesh="transcribe" in solve.steps)
    else:
        verdict = judge_stop(instance, ending.stop)
    status, message = verdict.status, verdict.message
    if meter.is_spent and status in ("limit", "failed"):
        total = meter.evaluations if solve.used else outcome.evaluations
        status, message = "limit", f"{message} {_explain_spent(meter.limit or 0, total or 0)}"
    if ending.solution is not None and check.refutes_duals:
        without_duals = ending.solution.model_copy(update={"duals": None, "bound_duals": None})
        ending = replace(ending, solution=without_duals)
    check_s = clock.now() - check_began
    _hand_back(request, ending)

    solver = " + ".join(solve.used) or NO_SOLVER
    if request.backend and not solve.used:
        if status == "unsupported":
            solver = request.backend.name
        else:
            message += f" {_why_not_called(formulation, request.backend.name)}"
    solve_s = sum(call.solve_s for call in solve.calls) if solve.used else total_s
    counted = solve.calls if solve.used else [outcome]
    return Result(
        problem=instance.problem,
        name=request.name,
        stated=instance,
        formulation=formulation.name,
        kind=formulation.kind,
        solver=solver,
        options=request.options,
        solver_options=settings.options,
        seed=settings.seed,
        time_limit_s=settings.time_limit_s,
        max_evaluations=meter.limit,
        mode=settings.mode,
        without=list(request.without),
        steps=solve.steps,
        calls=solve.calls,
        status=status,
        message=message,
        false_claim=verdict.false_claim,
        solver_status=outcome.solver_status,
        check=_with_finite_numbers(check),
        timing=Timing(build_s=total_s - solve_s, solve_s=solve_s, check_s=check_s),
        iterations=_total(each.iterations for each in counted),
        evaluations=_total(each.evaluations for each in counted),
        gradients=_total(call.gradients for call in solve.calls),
        jacobians=_total(call.jacobians for call in solve.calls),
        hessians=_total(call.hessians for call in solve.calls),
        history=_history(outcome),
        stored_starts=store_starts(solve.starts, instance.maximizes) if solve.starts else (),
        stored_trace=store_trace(meter),
        solution=ending.solution,
        model_duals=None if instance.problem in MODEL_KINDS else getattr(ending.values, "duals", None),
        changed_model=changed_model,
        certificate=ending.stop.certificate if ending.stop else None,
        environment=environment(list(solve.used.values())),
    )


def _decisive_outcome(solve: Dispatcher) -> Outcome:
    """The outcome that the run rests on. It ends as `limit` if the evaluations ran out."""
    outcome, meter = solve.decisive or Outcome("success"), solve.meter
    if not solve.used and meter.limit is not None and outcome.evaluations is not None:  # a method's own count
        wanted = outcome.evaluations + 1 if outcome.status == "limit" else outcome.evaluations
        meter.is_spent = wanted > meter.limit
    if meter.is_spent and not outcome.is_proof:
        return replace(outcome, status="limit", solver_status=EVALUATION_LIMIT)
    return outcome


def _attempt(
    request: Request, formulation: Formulation, options: Mapping[str, Any], solve: Dispatcher
) -> _Ending:
    """How the formulation or method ends, also if it crashes."""
    instance = request.instance
    try:
        if formulation.kind == "method":
            return _Ending(_as_solution(instance, formulation.function(instance, solve, **options)))
        answer = _solve_posed(request, formulation, options, solve)
        solve.rest_on(answer.outcome)
        solution = _as_solution(instance, answer.solution)
        return _Ending(solution, values=answer.values, parameters=answer.parameters)
    except InputError:
        raise
    except Stopped as stop:
        return _Ending(None if stop.solution is None else _as_solution(instance, stop.solution), stop)
    except MemoryError:
        return _Ending(
            stop=Stopped("limit", "The run was out of memory. Try a smaller size or another solver.")
        )
    except Exception as error:
        if request.settings.verbose:
            traceback.print_exception(error)
        return _Ending(stop=Stopped("failed", f"The run crashed with {describe(error)}"))


def _solve_posed(
    request: Request, formulation: Formulation, options: Mapping[str, Any], solve: Dispatcher
) -> Answer[Any]:
    """Pose the model unless the user holds it, and solve it within the formulation's steps."""
    from orbitbench.modeling.solving import solve_task  # a method may need no CasADi

    held = request.held
    pose_alike = partial(pose, formulation=formulation, options=options)
    if held:
        task = replace(held.task, pose=pose_alike)
    else:
        task = Task(request.instance, pose_alike(request.instance), pose=pose_alike)
    is_changed = held is not None and held.is_changed
    steps = [
        replace(step, run=partial(step.function, **options_for(step.function, options)))
        for step in formulation.steps
        if step.keeps_model or not is_changed
    ]
    try:
        return run_steps(steps, task, solve, partial(solve_task, solve=solve))
    except Stopped as stop:
        is_solvers_proof = stop.certificate is None and solve.decisive and solve.decisive.is_proof
        if stop.status == "infeasible" and is_solvers_proof and formulation.if_infeasible and not is_changed:
            cause = "The solver proved that this model has no solution, but the problem may have one"
            raise Stopped("failed", f"{cause}: {formulation.if_infeasible}.") from None
        raise


def _as_solution(instance: Instance, answer: Any) -> Solution:
    kind = find_problem(instance.problem).solution
    try:
        return answer if isinstance(answer, kind) else kind.from_data(answer)
    except InputError as error:
        raise Stopped("failed", f"The formulation's answer is no {kind.__name__}: {error}") from None


def _changed_model(request: Request, ending: _Ending) -> ChangedModel | None:
    """The model with its own solution, if the user has changed it."""
    if request.held is None or not request.held.is_changed:
        return None
    model = request.held.snapshot_at(ending.parameters)
    return ChangedModel(model, None if ending.values is None else model.solution_of(ending.values))


def _hand_back(request: Request, ending: _Ending) -> None:
    """A Pyomo model takes its values back, whether it is the user's own or one that was posed."""
    if ending.solution is not None:
        request.instance.receive(ending.solution)
    if request.held is not None and ending.values is not None:
        request.held.receive(ending.values)


def _why_not_called(formulation: Formulation, solver: str) -> str:
    if formulation.kind == "method":
        return f"'{formulation.name}' is a method, and did not call {solver}."
    return f"The run did not need to call {solver}."


def _explain_spent(limit: int, evaluations: int) -> str:
    if evaluations <= limit:
        return f"It used all {limit} of its evaluations."
    return f"It made {evaluations} evaluations, since the harness cannot stop it at {limit}."


def _with_finite_numbers(check: Check) -> Check:
    objective, bound = _finite(check.objective), _finite(check.bound)
    is_unchanged = objective is check.objective and bound is check.bound
    return check if is_unchanged else replace(check, objective=objective, bound=bound)


def _finite(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None


def _total(counts: Iterable[int | None]) -> int | None:
    known = [count for count in counts if count is not None]
    return sum(known) if known else None


def _history(outcome: Outcome) -> list[float]:
    sign = -1.0 if outcome.program is not None and outcome.program.maximize else 1.0
    return [sign * float(value) for value in outcome.history]
