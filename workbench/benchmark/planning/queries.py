"""In a worker, before anything runs: what a suite's instances, formulations and solvers are."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from orbitbench.benchmark.execution.measuring import load_fresh_instance
from orbitbench.benchmark.execution.registrations import (
    Registrations,
    digest_of,
    registered,
    unsent_formulations,
)
from orbitbench.benchmark.execution.solver_versions import backends_named, default_solver_hash, solver_hash
from orbitbench.benchmark.execution.user_files import isolated, sources_of
from orbitbench.benchmark.execution.warm_up import try_out
from orbitbench.benchmark.hashing import digest
from orbitbench.benchmark.runs import Choice, Limits, PlannedInstance
from orbitbench.benchmark.suite import ChoiceEntry
from orbitbench.benchmark.workers import deadline
from orbitbench.bundled import find_instance
from orbitbench.modeling.errors import InputError, Stopped
from orbitbench.problems.schema import Instance
from orbitbench.registry import find_formulation, find_solver, formulations_of
from orbitbench.run.execution import execute
from orbitbench.run.options import formulation_options
from orbitbench.run.python_files import run_python_file
from orbitbench.run.request import Request
from orbitbench.run.targets import instance_from_data, load_instance
from orbitbench.solvers.backend import EVERY_KIND, Backend, Settings
from orbitbench.solvers.registry import BACKENDS


class UsedDefaults(NamedTuple):
    """Of the defaults that a run used: its solvers' hash today, and whether a seed mattered."""

    solver_hash: str | None
    seeded: bool


class Fit(NamedTuple):
    """Whether a formulation can pose an instance, and which solvers cannot take its program."""

    takes_instance: bool = True
    refusing_solvers: frozenset[str] = frozenset()


def answer(registrations: Registrations, limit_s: float, query: Callable[..., Any], *arguments: Any) -> Any:
    """Call one of the functions below, with the user's plug-ins in place."""
    registrations.install(limit_s)
    deadline.begin("reading the suite")
    return query(*arguments)


def load_plugin(file: Path, limit_s: float) -> dict[Path, str]:
    """Run a plug-in file. Returns the digest of each of the user's files that it needs."""
    deadline.begin("loading it", limit_s)
    with sources_of(file) as sources, isolated(file):
        run_python_file(file)
    return sources


def open_instance(
    label: str, target: Path | Mapping[str, Any], overrides: Mapping[str, Any], folder: Path
) -> PlannedInstance:
    """An instance file, or a table of keys whose own files are in `folder`."""
    if isinstance(target, Path):
        return _describe_instance(label, load_instance(target, overrides))
    digest_of("problem", str(target["problem"]))  # refuses one that could not be sent here
    return _describe_instance(label, instance_from_data(target, folder))


def open_instances(requests: Iterable[tuple[Any, ...]]) -> list[PlannedInstance]:
    """`open_instance` for each list of its arguments."""
    return [open_instance(*arguments) for arguments in requests]


def open_model(
    label: str, target: Path | str, overrides: Mapping[str, Any], limit_s: float
) -> PlannedInstance:
    """A user's model file, or a bundled one by its name."""
    deadline.begin("loading the model", limit_s)
    file = target if isinstance(target, Path) else find_instance(target)
    before = registered()
    with ExitStack() as stack:
        sources = stack.enter_context(sources_of(file)) if isinstance(target, Path) else {}
        stack.enter_context(isolated(file))
        instance = load_instance(target, overrides)

    deadline.begin("describing the model")
    code = [file.read_bytes(), sorted(sources.values()), overrides]
    registers = any(before.get(place) is not entry for place, entry in registered().items())
    planned = _describe_instance(label, instance, code)
    return replace(planned, model=target, overrides=overrides, sources=sources, registers=registers)


def _describe_instance(label: str, instance: Instance, code: Any = None) -> PlannedInstance:
    data = instance.to_data()
    instance_hash = digest(data, code, digest_of("problem", instance.problem))
    return PlannedInstance(label, data, instance_hash, instance.maximizes)


def formulation_names(problem: str) -> list[str]:
    """Of a problem's formulations and methods."""
    return [*formulations_of(problem), *unsent_formulations(problem)]


def describe_formulation(problem: str, entry: ChoiceEntry, name: str) -> Choice | None:
    """One that an entry names or matches, its options checked. None for a method that a pattern matches."""
    code_hash = digest_of("formulation", problem, name)
    formulation = find_formulation(problem, name)
    if entry.is_pattern and formulation.kind == "method":
        return None
    if entry.options:
        options = formulation_options(formulation, entry.options)
        if problem == "optimal-control" and not code_hash and "intervals" in options:
            _require_mesh(name, options["intervals"])
    return Choice(
        label=entry.label_for(name),
        name=name,
        options=entry.options,
        hash=code_hash,
        seeded=formulation.seeded or entry.seeded,
        uses_solver=formulation.uses_solver,
        kind=formulation.kind,
    )


def _require_mesh(transcription: str, intervals: Any) -> None:
    """A run would find this mistake only when it builds its first mesh."""
    from orbitbench.modeling.control.options import TOLERANCE
    from orbitbench.modeling.control.plan import Plan  # slow to import

    Plan.read(transcription, intervals, degree=None, tolerance=TOLERANCE, starts=None)


def installed_solvers() -> list[str]:
    """The full names of those that can run here, the user's too."""
    return [name for name, backend in BACKENDS.items() if not backend.missing()]


def describe_solver(entry: ChoiceEntry, name: str) -> Choice:
    """One that an entry names or matches, its options checked."""
    digest_of("solver", name)  # refuses one that could not be sent here
    backend = find_solver(name)
    if entry.options:
        try_out(backend, entry.options)
    return Choice(
        label=entry.label_for(backend.name),
        name=backend.name,
        options=entry.options,
        hash=solver_hash(backend.name),
        seeded=backend.seeded or entry.seeded,
    )


def describe_default_solver() -> Choice:
    """The choice of a suite that names no solver."""
    return Choice(hash=default_solver_hash())


def describe_defaults(problem: str, formulation: str, solver: str) -> UsedDefaults:
    """Of the formulation and the solvers that a stored result names."""
    try:
        used: list[Any] = [find_formulation(problem, formulation), *backends_named(solver)]
        return UsedDefaults(solver_hash(solver), any(each.seeded for each in used))
    except InputError:
        return UsedDefaults(None, False)


def find_fit(planned: PlannedInstance, formulation: Choice, limits: Limits) -> Fit:
    """Run a formulation raw as far as its first program, and show that to every solver."""
    deadline.begin("posing the model", limits.hard_s)
    programs = []

    def keep_program(program: Any, settings: Settings) -> Any:
        programs.append(program)
        raise Stopped("limit", "Only the program was wanted.")

    probe = Backend("probe", keep_program, EVERY_KIND, integers=True, several_objectives=True)
    instance = load_fresh_instance(planned, Registrations())
    settings = Settings(time_limit_s=limits.time_s, mode="raw")
    request = Request(planned.label, instance, probe, formulation.options, settings, without=())
    result = execute(request, find_formulation(instance.problem, str(formulation.name)))
    if not programs:
        return Fit(takes_instance=result.status != "unsupported")
    return Fit(
        refusing_solvers=frozenset(name for name, each in BACKENDS.items() if each.refusal(programs[0]))
    )
