"""`solve`: from what a user names to a checked result."""

from collections.abc import Iterable, Mapping
from typing import Any

from orbitbench.formulations.formulation import Formulation
from orbitbench.modeling.errors import InputError
from orbitbench.modeling.posed import Posed
from orbitbench.modeling.strategies.record import read_mode, read_without
from orbitbench.registry import find_formulation, find_solver, preferred_formulations
from orbitbench.results.format import NO_SOLVER
from orbitbench.results.result import Result, load_result
from orbitbench.run.execution import execute
from orbitbench.run.formulating import Held, hold, origin_of, restore_posed
from orbitbench.run.options import accepts
from orbitbench.run.request import Request, read_seed, read_table, read_time_limit, read_trace
from orbitbench.run.targets import instance_of, is_result_file, name_of
from orbitbench.run.turns import turn
from orbitbench.solvers.backend import Settings
from orbitbench.solvers.support.meter import Budget
from orbitbench.user_models import MODEL_KINDS


@turn()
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
    mode: str | None = None,
    without: Iterable[str] | None = None,
    max_evaluations: int | str | None = None,
    trace: bool | None = None,
) -> Result:
    """Solve a target and check the answer.

    Args:
        target: A bundled name, a .toml or .py file, a dict of instance keys, an instance, a model, what
            `formulate` gave, or a result (or its .json file) to run again as it was run.
        formulation: A formulation or a method. Default: the best one for the instance.
        solver: Default: the best installed one for each program.
        overrides: Instance keys by their dotted names; for a model, posed or not, parameter values.
        options: For the formulation.
        solver_options: The solver's native options.
        seed: Default: 0.
        time_limit_s: For building and solving, not for the check. Default: none.
        warm_start: An earlier result of the same model.
        verbose: Whether to show the solver's own output, and the traceback of a crash.
        mode: `robust`, the default, takes every step that may help. `raw` takes none: one model, one call,
            the library's own defaults, and the model's guess as it was typed.
        without: The names of steps that robust mode must not take.
        max_evaluations: Of the objective, in all calls together: a number, or a multiple such as
            `"100 (n + 1)"`. The run then ends as `limit`, with its best point. Default: no limit.
        trace: Whether to keep `result.trace`. Default: no.

    Returns:
        The result, also of a run that ended badly.

    Raises:
        InputError: For bad input, with the cause and the cure.
    """
    overrides = read_table("overrides", overrides)
    options = read_table("options", options)
    solver_options = read_table("solver_options", solver_options)
    if warm_start is not None and not (isinstance(warm_start, Result) and warm_start.solution is not None):
        raise InputError("warm_start: should be an earlier result that has a solution.")
    if is_result_file(target):
        target = load_result(target)

    source = target
    if isinstance(target, Result):
        source = target.instance if target.changed_model is None else restore_posed(target)
        if formulation in (None, target.formulation):
            formulation, options = target.formulation or None, {**target.options, **options}
            if solver is None and target.solver != NO_SOLVER and " + " not in target.solver:
                solver = target.solver
            if solver in (None, target.solver):
                solver_options = {**target.solver_options, **solver_options}
        seed = target.seed if seed is None else seed
        time_limit_s = target.time_limit_s if time_limit_s is None else time_limit_s
        mode = target.mode if mode is None else mode
        without = target.without if without is None else without
        max_evaluations = target.max_evaluations if max_evaluations is None else max_evaluations
        trace = target.stored_trace is not None if trace is None else trace
    settings = Settings(
        options=solver_options,
        time_limit_s=read_time_limit(time_limit_s),
        seed=read_seed(seed),
        verbose=verbose,
        mode=read_mode("robust" if mode is None else mode),
    )
    without = () if without is None else read_without(without)
    budget, trace = Budget.read(max_evaluations), read_trace(trace)

    held: Held | None = None
    if not isinstance(source, Posed):
        instance = instance_of(source, overrides, warm_start.solution if warm_start else None)
        name = name_of(target, instance)
    elif (origin := origin_of(source)).instance.problem in MODEL_KINDS:
        # A user's own model is its own problem, changed or not.
        overrides = {**origin.overrides, **overrides}
        instance = instance_of(source.model, overrides, warm_start.solution if warm_start else None)
        name, formulation, options = origin.name, formulation or origin.formulation, origin.options | options
    else:
        held = hold(source, formulation, options, overrides, warm_start)
        instance = origin.instance
        name, formulation, options = origin.name, origin.formulation, origin.options | options

    # The solver comes after the target, since a model file may register it.
    backend = None if solver is None else find_solver(solver)
    request = Request(name, instance, backend, options, settings, without, held, budget, trace)
    refused = []
    for candidate in _candidates(request, formulation):
        result = execute(request, candidate)
        if result.status != "unsupported":
            return result
        refused.append(result)
    return refused[0]


def _candidates(request: Request, name: str | None) -> list[Formulation]:
    """The named formulation, or the preferred ones that can use the solver and options given."""
    if name is not None:
        return [find_formulation(request.instance.problem, name)]
    candidates = preferred_formulations(request.instance)
    if request.backend or request.settings.options:
        candidates = [each for each in candidates if each.uses_solver] or candidates
    if request.backend and request.backend.needs_box:
        candidates.sort(key=lambda each: not each.for_search)
    if request.options:
        candidates = [each for each in candidates if accepts(each, request.options)] or candidates
    return candidates
