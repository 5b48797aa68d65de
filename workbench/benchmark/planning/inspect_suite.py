"""The command's questions about a suite, put to a worker, since the answers may need users' code."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from orbitbench.benchmark.execution.registrations import Place, Registrations
from orbitbench.benchmark.hashing import digest, file_digest
from orbitbench.benchmark.planning import queries
from orbitbench.benchmark.runs import LoadFailure, PlannedInstance
from orbitbench.benchmark.workers.worker import Worker, WorkerLost
from orbitbench.modeling.errors import InputError
from orbitbench.problems.reading.text import read_bytes

Value = TypeVar("Value")


class Inspector:
    """Calls the functions of `queries` in a worker, and gathers on the way what every worker will need.

    Args:
        worker: Who answers.
        limit_s: How long a plug-in may take to load.
        stored: What a manifest's folder has of a script's registrations. Those of this process win.

    Attributes:
        registrations: The user's solvers, formulations and problems so far.
        sources: The user's files that were read so far.
        ask_once: As `ask`, but remembers the answers.
    """

    def __init__(
        self, worker: Worker, limit_s: float, stored: Mapping[Place, bytes | str] | None = None
    ) -> None:
        self.worker = worker
        self.limit_s = limit_s
        own = Registrations.of_this_process()
        self.registrations = replace(own, pickles={**(stored or {}), **own.pickles})
        self.sources: set[Path] = set()
        self.ask_once = cache(self.ask)

    def ask(self, query: Callable[..., Value], *arguments: Any) -> Value:
        """The query's answer. The loss of the worker is an `InputError` too."""
        try:
            return self._call(query, *arguments)
        except WorkerLost as lost:
            raise InputError(str(lost)) from None

    def add_plugin(self, file: Path) -> None:
        """Load a plug-in file, and have every worker do so from now on."""
        read_bytes(file)  # a missing or closed file gets the usual message
        self.sources.update(self.ask(queries.load_plugin, file, self.limit_s))
        self._add_registering_file(file)

    def open_model(
        self, label: str, target: Path | str, overrides: Mapping[str, Any], limit_s: float
    ) -> PlannedInstance:
        """Load a model file. One that hangs, crashes or raises is no mistake in the suite, but a row.

        Raises:
            InputError: If it refuses the overrides.
        """
        if isinstance(target, Path):
            read_bytes(target)
        try:
            instance: PlannedInstance = self._call(queries.open_model, label, target, overrides, limit_s)
        except (WorkerLost, InputError) as error:
            if overrides and isinstance(error, InputError):
                self._blame_overrides(label, target, limit_s, error)
            instance = _failed_model(label, target, overrides, error)
        self.sources.update(instance.sources)
        if instance.registers and isinstance(target, Path):
            self._add_registering_file(target)
        return instance

    def _blame_overrides(self, label: str, target: Path | str, limit_s: float, error: InputError) -> None:
        """Raise the error if it is the overrides' fault, which it is if the model loads without them."""
        try:
            self._call(queries.open_model, label, target, {}, limit_s)
        except (WorkerLost, InputError):
            return
        raise InputError(f"{label}: {error}")

    def _add_registering_file(self, file: Path) -> None:
        if file not in self.registrations.files:
            self.registrations = replace(self.registrations, files=(*self.registrations.files, file))

    def _call(self, query: Callable[..., Any], *arguments: Any) -> Any:
        return self.worker.call(queries.answer, self.registrations, self.limit_s, query, *arguments)


def _failed_model(
    label: str, target: Path | str, overrides: Mapping[str, Any], error: WorkerLost | InputError
) -> PlannedInstance:
    if isinstance(error, WorkerLost):
        failure, cause = LoadFailure(error.status, str(error)), error.cause  # its message has a time in it
    else:
        failure, cause = LoadFailure("failed", str(error)), str(error)
    sources = {target: file_digest(target)} if isinstance(target, Path) else {}
    return PlannedInstance(
        label=label,
        data={"problem": "model", "name": label},
        hash=digest(list(sources.values()), overrides, cause),
        model=target,
        overrides=overrides,
        sources=sources,
        failure=failure,
    )
