"""In a worker: one run, timed fairly."""

from pathlib import Path
from typing import Any

from orbitbench.benchmark.execution.registrations import Registrations, digest_of
from orbitbench.benchmark.execution.solver_versions import solver_hash
from orbitbench.benchmark.execution.user_files import isolated, seed_globals
from orbitbench.benchmark.execution.warm_up import forget_answers, load_solver
from orbitbench.benchmark.hashing import code_digest, file_digest
from orbitbench.benchmark.runs import Run
from orbitbench.benchmark.workers import deadline
from orbitbench.benchmark.workers.worker import Worker, WorkerLost
from orbitbench.bundled import find_instance
from orbitbench.modeling.errors import InputError, Stopped
from orbitbench.problems.schema import Instance
from orbitbench.results.files import json_text
from orbitbench.results.format import NO_SOLVER, StoredResult, Timing
from orbitbench.results.result import Result
from orbitbench.run import clock
from orbitbench.run.environment import environment
from orbitbench.run.solving import solve
from orbitbench.run.targets import instance_from_data, load_instance

SHORT_S = 2.5
ROBBED_SHARE = 0.05

_warm: set[str] = set()


def attempt(worker: Worker, registrations: Registrations, run: Run) -> str:
    """The run's result as JSON text, whatever becomes of the worker."""
    if run.instance.failure:
        return unanswered(run, *run.instance.failure)
    try:
        return worker.call(measure, registrations, run, code_digest())
    except WorkerLost as lost:
        return unanswered(run, lost.status, str(lost), lost.elapsed_s)


def unanswered(run: Run, status: Any, message: str, elapsed_s: float = 0.0) -> str:
    """A result for a run that gave none."""
    result = StoredResult(
        problem=run.instance.problem,
        name=run.instance.label,
        instance=dict(run.instance.data),
        formulation=run.formulation.name or "",
        solver=run.solver.name or NO_SOLVER,
        options=dict(run.formulation.options),
        solver_options=dict(run.solver.options),
        seed=run.seed,
        time_limit_s=run.limits.time_s,
        status=status,
        message=message,
        timing=Timing(solve_s=elapsed_s),
        environment=environment() | {"threads": 1},
    )
    return json_text(result.to_data())


def measure(registrations: Registrations, run: Run, code: str) -> str:
    """Of the repeats, the one of median time. The first of a kind in this worker is a rehearsal if short."""
    registrations.install(run.limits.hard_s)
    deadline.begin("loading the solver")
    _require_as_planned(registrations, run, code)
    if run.formulation.uses_solver:
        load_solver(run.solver.name or "casadi:ipopt")
    try:
        first, paused_s = _timed(registrations, run)
        results = [_timed(registrations, run)[0] if _was_cold(run, first, paused_s) else first]
        while len(results) < run.limits.repeats and results[-1].status not in ("limit", "unsupported"):
            results.append(_timed(registrations, run)[0])
    except (InputError, Stopped) as error:
        return unanswered(run, "failed", str(error))
    deadline.begin("storing the result")
    data = sorted(results, key=_time_s)[(len(results) - 1) // 2].to_data()
    data["name"] = run.instance.label
    data["environment"] |= {
        "solver_hash": solver_hash(data["solver"]),
        "times_s": list(map(_time_s, results)),
    }
    return json_text(data)


def _timed(registrations: Registrations, run: Run) -> tuple[Result, float]:
    """A result, and how long the clock stood still for it."""
    deadline.begin("loading the model" if run.instance.model else "loading the instance", run.limits.hard_s)
    instance = _fresh_instance(registrations, run)
    forget_answers()
    seed_globals(run.seed)
    deadline.begin("solving", run.limits.hard_s)
    paused_s = clock.paused_s
    result = solve(
        instance,
        run.formulation.name,
        run.solver.name,
        options=run.formulation.options,
        solver_options=run.solver.options,
        seed=run.seed,
        time_limit_s=run.limits.time_s,
    )
    return result, clock.paused_s - paused_s


def _fresh_instance(registrations: Registrations, run: Run) -> Instance:
    """A model that was solved before would bring its derivatives, and a Pyomo model its last answer."""
    model = run.instance.model
    if model is None:
        return instance_from_data(run.instance.data, None)
    file = registrations.local(model) if isinstance(model, Path) else find_instance(model)
    with isolated(file):
        return load_instance(file, run.instance.overrides)


def _was_cold(run: Run, result: Result, paused_s: float) -> bool:
    """Whether to run it again. First-time costs that no clock can leave out matter only in a short run."""
    kind = repr((result.problem, result.formulation, result.solver, result.options, result.solver_options))
    first = kind not in _warm
    _warm.add(kind)
    if result.status == "limit" and _time_s(result) + paused_s > run.limits.time_s / 2:
        return paused_s > ROBBED_SHARE * run.limits.time_s  # a solver's own clock ran on during the pause
    return first and result.status != "unsupported" and _time_s(result) < SHORT_S


def _time_s(result: Result) -> float:
    return result.timing.build_s + result.timing.solve_s


def _require_as_planned(registrations: Registrations, run: Run, code: str) -> None:
    """A result must not be stored under the hash of something else."""
    name = run.solver.name
    other_solver = name and not digest_of("solver", name) and solver_hash(name) != run.solver.hash
    if code != code_digest() or other_solver:
        raise InputError(
            f"A worker has another version of {name if other_solver else 'orbitbench'} than this command. "
            "Install the same versions everywhere, then run the same command to resume."
        )
    for path, expected in run.instance.sources.items():
        if not registrations.local(path).is_file() or file_digest(registrations.local(path)) != expected:
            raise InputError(f"{path}: changed while the suite ran. Run the same command to resume.")
