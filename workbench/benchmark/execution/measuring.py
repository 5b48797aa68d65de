"""One run in a worker, timed fairly; and a result for a run that gave none."""

import json
from contextlib import nullcontext
from pathlib import Path
from typing import Any, NamedTuple

from orbitbench.benchmark.execution.registrations import Registrations, digest_of, registered
from orbitbench.benchmark.execution.solver_versions import solver_hash
from orbitbench.benchmark.execution.user_files import (
    PLUGINS,
    inputs_of,
    isolated,
    reading_for,
    seed_globals,
)
from orbitbench.benchmark.execution.warm_up import clear_caches, load_solver
from orbitbench.benchmark.folder.rows import result_text
from orbitbench.benchmark.hashing import code_digest, file_digest
from orbitbench.benchmark.runs import PlannedInstance, Run
from orbitbench.benchmark.workers import deadline
from orbitbench.benchmark.workers.worker import Worker, WorkerLost
from orbitbench.bundled import find_instance
from orbitbench.modeling.errors import InputError, Stopped
from orbitbench.problems.schema import Instance
from orbitbench.registry import ADDED_FORMULATIONS
from orbitbench.results.format import NO_SOLVER, StoredResult, Timing
from orbitbench.results.result import Result
from orbitbench.run import clock
from orbitbench.run.environment import environment
from orbitbench.run.solving import solve
from orbitbench.run.targets import instance_from_data, load_instance
from orbitbench.run.verdict import Status

SHORT_RUN_S = 2.5  # First-time costs that no clock can leave out matter only in a shorter run.
TOLERATED_PAUSE = 0.05  # of the time limit, since a solver's own clock runs on while ours stands still

LOADING_MODEL = "loading the model"
LOADING_INSTANCE = "loading the instance"

_rehearsed_kinds: set[str] = set()


class Timed(NamedTuple):
    """A result, and how long the clock stood still for it."""

    result: Result
    paused_s: float


def run_in_worker(worker: Worker, registrations: Registrations, run: Run) -> str:
    """The run's result as JSON text, whatever becomes of the worker."""
    if run.instance.failure:
        return result_without_answer(run, *run.instance.failure, has_begun=False)
    try:
        return worker.call(measure, registrations, run, code_digest())
    except WorkerLost as lost:
        has_begun = lost.activity not in (LOADING_MODEL, LOADING_INSTANCE)
        return result_without_answer(run, lost.status, str(lost), lost.elapsed_s, has_begun=has_begun)


def result_without_answer(
    run: Run, status: Status, message: str, elapsed_s: float = 0.0, *, has_begun: bool = True
) -> str:
    """The JSON text of a result, for a run that gave none.

    A run `has_begun` once its instance is loaded. Before that, its solver is not to blame.
    """
    solver = run.solver.name if has_begun else None
    result = StoredResult(
        problem=run.instance.problem,
        name=run.instance.label,
        instance=dict(run.instance.data),
        formulation=run.formulation.name or "",
        kind=run.formulation.kind,
        solver=solver or NO_SOLVER,
        options=dict(run.formulation.options),
        solver_options=dict(run.solver.options),
        seed=run.seed,
        time_limit_s=run.limits.time_s,
        mode=run.mode,
        without=list(run.without),
        status=status,
        message=message,
        timing=Timing(solve_s=elapsed_s),
        environment=environment() | {"threads": 1},
    )
    data = result.to_data()
    if has_begun:
        del data["steps"], data["calls"]  # they are not known, which is more than to say that there were none
    return result_text(data)


def measure(registrations: Registrations, run: Run, code_hash: str) -> str:
    """In a worker: make a run as often as it is to be repeated.

    Args:
        registrations: The user's plug-ins.
        run: What to do.
        code_hash: Of the command's orbitbench, which must be this worker's too.

    Returns:
        The result of median time, as JSON text.
    """
    registrations.install(run.limits.hard_s)
    deadline.begin("loading the solver")
    _require_as_planned(registrations, run, code_hash)
    if run.formulation.uses_solver:
        load_solver(run.solver.name or "casadi:ipopt")
    readers = _users_code_in(registrations, run)
    hashed = set(map(registrations.local, run.instance.sources))
    with reading_for(readers, hashed) if readers else nullcontext():
        data = _repeat(registrations, run)
    if readers:
        data["environment"] |= inputs_of(readers, registrations.original).model_dump(exclude_defaults=True)
    return result_text(data)


def _users_code_in(registrations: Registrations, run: Run) -> list[object]:
    """The run's model file, and `PLUGINS` if any may have a part in it."""
    model = [run.instance.model] if isinstance(run.instance.model, Path) else []
    has_own_default = run.formulation.name is None and run.instance.problem in ADDED_FORMULATIONS
    uses_plugin = has_own_default or not registered().keys().isdisjoint(run.places)
    return [*model, PLUGINS] if uses_plugin else [*model]


def _repeat(registrations: Registrations, run: Run) -> dict[str, Any]:
    """The result of median time, as data."""
    try:
        first = _solve_once(registrations, run)
        results = [] if _is_rehearsal(run, first) else [first.result]
        while not results or (len(results) < run.limits.repeats and _is_worth_repeating(results[-1])):
            results.append(_solve_once(registrations, run).result)
    except (InputError, Stopped) as error:
        return json.loads(result_without_answer(run, "failed", str(error)))

    deadline.begin("storing the result")
    median = sorted(results, key=_time_s)[(len(results) - 1) // 2]
    data = median.to_data()
    data["name"] = run.instance.label
    data["environment"] |= {"solver_hash": solver_hash(median.solver), "times_s": list(map(_time_s, results))}
    return data


def load_fresh_instance(planned: PlannedInstance, registrations: Registrations) -> Instance:
    """Load it anew: a model that was solved would bring its derivatives, and a Pyomo model its answer."""
    if planned.model is None:
        return instance_from_data(planned.data, None)
    is_users_file = isinstance(planned.model, Path)
    file = registrations.local(Path(planned.model)) if is_users_file else find_instance(str(planned.model))
    with isolated(file):
        return load_instance(file if is_users_file else planned.model, planned.overrides)


def _solve_once(registrations: Registrations, run: Run) -> Timed:
    deadline.begin(LOADING_MODEL if run.instance.model else LOADING_INSTANCE, run.limits.hard_s)
    instance = load_fresh_instance(run.instance, registrations)
    clear_caches()
    seed_globals(run.seed)

    deadline.begin("solving", run.limits.hard_s)
    paused_before_s = clock.paused_s
    result = solve(
        instance,
        run.formulation.name,
        run.solver.name,
        options=run.formulation.options,
        solver_options=run.solver.options,
        seed=run.seed,
        time_limit_s=run.limits.time_s,
        mode=run.mode,
        without=run.without,
        max_evaluations=run.limits.max_evaluations,
        trace=run.limits.trace,
    )
    return Timed(result, clock.paused_s - paused_before_s)


def _is_rehearsal(run: Run, timed: Timed) -> bool:
    """Whether first-time costs have spoiled this timing, so that the run must be made again."""
    result, limit_s = timed.result, run.limits.time_s
    configuration = result.formulation, result.solver, result.options, result.solver_options
    kind = repr((result.problem, configuration, run.mode, run.without))
    is_first = kind not in _rehearsed_kinds
    _rehearsed_kinds.add(kind)

    ran_out_of_time = result.status == "limit" and _time_s(result) + timed.paused_s > limit_s / 2
    if ran_out_of_time:
        return timed.paused_s > TOLERATED_PAUSE * limit_s
    return is_first and result.status != "unsupported" and _time_s(result) < SHORT_RUN_S


def _is_worth_repeating(result: Result) -> bool:
    return result.status not in ("limit", "unsupported")


def _time_s(result: Result) -> float:
    return result.timing.build_s + result.timing.solve_s


def _require_as_planned(registrations: Registrations, run: Run, code_hash: str) -> None:
    """A result must not be stored under the hash of something else."""
    cure = "Install the same versions everywhere, then run the same command to resume."
    solver = run.solver.name
    if solver and not digest_of("solver", solver) and solver_hash(solver) != run.solver.hash:
        raise InputError(f"A worker has another version of {solver} than this command. {cure}")
    if code_hash != code_digest():
        raise InputError(f"A worker has another version of orbitbench than this command. {cure}")
    for path, expected in run.instance.sources.items():
        local = registrations.local(path)
        if not local.is_file() or file_digest(local) != expected:
            raise InputError(f"{path}: changed while the suite ran. Run the same command to resume.")
