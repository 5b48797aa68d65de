"""In a worker, before anything runs: what a suite's instances, formulations and solvers are."""

from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

from orbitbench.benchmark.execution.registrations import (
    Registrations,
    digest_of,
    registered,
    stranded_formulations,
)
from orbitbench.benchmark.execution.solver_versions import backends_named, default_solver_hash, solver_hash
from orbitbench.benchmark.execution.user_files import isolated, sources_of
from orbitbench.benchmark.execution.warm_up import try_out
from orbitbench.benchmark.hashing import digest
from orbitbench.benchmark.runs import Choice, PlannedInstance
from orbitbench.benchmark.suite import ChoiceEntry
from orbitbench.benchmark.workers import deadline
from orbitbench.bundled import find_instance
from orbitbench.modeling.errors import InputError
from orbitbench.problems.schema import Instance
from orbitbench.registry import find_formulation, find_solver, formulations_of
from orbitbench.run.options import formulation_options
from orbitbench.run.python_files import run_python_file
from orbitbench.run.targets import instance_from_data, load_instance


class UsedDefaults(NamedTuple):
    """Of the defaults that a run used: its solvers' hash today, and whether a seed mattered."""

    solver_hash: str | None
    seeded: bool


def prepared(registrations: Registrations, seconds: float, function: Any, *arguments: Any) -> Any:
    registrations.install(seconds)
    deadline.begin("reading the suite")
    return function(*arguments)


def plugin(file: Path, seconds: float) -> dict[Path, str]:
    deadline.begin("loading it", seconds)
    with sources_of(file) as sources, isolated(file):
        run_python_file(file)
    return sources


def instance(
    label: str, target: Path | Mapping[str, Any], overrides: Mapping[str, Any], folder: Path
) -> PlannedInstance:
    if isinstance(target, Path):
        return _subject(label, load_instance(target, overrides))
    digest_of("problem", str(target["problem"]))
    return _subject(label, instance_from_data(target, folder))


def model(label: str, target: Path | str, overrides: Mapping[str, Any], seconds: float) -> PlannedInstance:
    """A user's model file, or a bundled one by its name."""
    deadline.begin("loading the model", seconds)
    file = target if isinstance(target, Path) else find_instance(target)
    before = registered()
    with ExitStack() as stack:
        sources = stack.enter_context(sources_of(file)) if isinstance(target, Path) else {}
        stack.enter_context(isolated(file))
        loaded = load_instance(file, overrides)
    deadline.begin("describing the model")
    return _subject(
        label,
        loaded,
        [file.read_bytes(), sorted(sources.values()), overrides],
        model=target,
        overrides=overrides,
        sources=sources,
        registers=any(before.get(place) is not entry for place, entry in registered().items()),
    )


def _subject(label: str, loaded: Instance, code: Any = None, **model: Any) -> PlannedInstance:
    data = loaded.to_data()
    return PlannedInstance(
        label, data, digest(data, code, digest_of("problem", loaded.problem)), loaded.maximizes, **model
    )


def formulation(problem: str, entry: ChoiceEntry) -> Choice | None:
    """None if the problem has no formulation of this name."""
    name = str(entry.name)
    code = digest_of("formulation", problem, name)
    if name not in formulations_of(problem):
        return None
    found = find_formulation(problem, name)
    if entry.options:
        formulation_options(found, entry.options)
    seeded = found.seeded or entry.seeded
    return Choice(entry.titled(name), name, entry.options, code, seeded, found.uses_solver)


def formulation_names(problem: str) -> list[str]:
    return [*formulations_of(problem), *stranded_formulations(problem)]


def solver(entry: ChoiceEntry) -> Choice:
    digest_of("solver", str(entry.name))
    backend = find_solver(str(entry.name))
    if entry.options:
        try_out(backend, entry.options)
    name, seeded = backend.name, backend.seeded or entry.seeded
    return Choice(entry.titled(name), name, entry.options, solver_hash(name), seeded)


def default_solver() -> Choice:
    return Choice(hash=default_solver_hash())


def hindsight(problem: str, formulation: str, solver: str) -> UsedDefaults:
    try:
        methods: list[Any] = [find_formulation(problem, formulation), *backends_named(solver)]
        return UsedDefaults(solver_hash(solver), any(method.seeded for method in methods))
    except InputError:
        return UsedDefaults(None, False)
