"""The command's questions about a suite, put to a worker, since the answers may need users' code."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from orbitbench.benchmark.execution.registrations import Registrations
from orbitbench.benchmark.hashing import digest, file_digest
from orbitbench.benchmark.planning import queries
from orbitbench.benchmark.runs import PlannedInstance
from orbitbench.benchmark.workers.worker import Worker, WorkerLost
from orbitbench.modeling.errors import InputError
from orbitbench.problems.reading.text import read_bytes

Value = TypeVar("Value")


class Inspector:
    """Gathers on the way what every worker needs: the `registrations`, and the user's files in `sources`."""

    def __init__(self, worker: Worker, patience_s: float) -> None:
        self.worker, self.patience_s = worker, patience_s
        self.registrations = Registrations.of_this_process()
        self.sources: set[Path] = set()
        self.recall = cache(self.ask)

    def ask(self, function: Callable[..., Value], *arguments: Any) -> Value:
        try:
            return self._call(function, *arguments)
        except WorkerLost as lost:
            raise InputError(str(lost)) from None

    def add_plugin(self, file: Path) -> None:
        read_bytes(file)  # a missing or closed file gets the usual message
        self.sources.update(self.ask(queries.plugin, file, self.patience_s))
        self._add_registering(file)

    def model(
        self, label: str, target: Path | str, overrides: Mapping[str, Any], seconds: float
    ) -> PlannedInstance:
        """A model file that hangs, crashes or raises is no mistake in the suite, but a row in it."""
        if isinstance(target, Path):
            read_bytes(target)
        try:
            subject: PlannedInstance = self._call(queries.model, label, target, overrides, seconds)
        except (WorkerLost, InputError) as error:
            status = error.status if isinstance(error, WorkerLost) else "failed"
            sources = {target: file_digest(target)} if isinstance(target, Path) else {}
            subject = PlannedInstance(
                label,
                {"problem": "model", "name": label},
                digest(
                    list(sources.values()),
                    overrides,
                    error.cause if isinstance(error, WorkerLost) else str(error),
                ),
                model=target,
                overrides=overrides,
                sources=sources,
                failure=(status, str(error)),
            )
        self.sources.update(subject.sources)
        if subject.registers and isinstance(target, Path):
            self._add_registering(target)
        return subject

    def _add_registering(self, file: Path) -> None:
        if file not in self.registrations.files:
            self.registrations = replace(self.registrations, files=(*self.registrations.files, file))

    def _call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return self.worker.call(queries.prepared, self.registrations, self.patience_s, function, *arguments)
