"""From the instances that a suite names to their data."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from orbitbench.benchmark.grids import label_at
from orbitbench.benchmark.hashing import digest
from orbitbench.benchmark.planning import queries
from orbitbench.benchmark.planning.inspect_suite import Inspector
from orbitbench.benchmark.planning.mistakes import Mistakes
from orbitbench.benchmark.planning.reading import Draft
from orbitbench.benchmark.runs import PlannedInstance
from orbitbench.benchmark.suite import MOST_RUNS, Entry
from orbitbench.modeling.errors import InputError
from orbitbench.problems.reading.paths import is_file
from orbitbench.problems.tabulating import flatten
from orbitbench.run.targets import located

TOO_MANY = f"times formulations, solvers and seeds is over the limit of {MOST_RUNS:,} runs. Split the suite."
BATCH = 50  # instance files a call of the worker, since a call costs more than a file
HASH_IN_LABEL = 6  # characters, for a whole instance that has neither name nor label


class Target(NamedTuple):
    """An entry, with one of the names and files that it stands for. A whole instance has no file."""

    entry: Entry
    name: str
    file: Path | None

    @property
    def is_instance_file(self) -> bool:
        return self.file is not None and self.file.suffix.lower() == ".toml"


def _key_of(target: Target) -> str:
    return digest(target.entry.model_dump(exclude={"name"}), target.name)


def targets_by_group(draft: Draft, mistakes: Mistakes) -> Iterator[list[Target]]:
    """What each group's `instances` stand for. A suite of too many runs is refused before any is opened."""
    runs = 0
    for group in draft.suite.group:
        targets: list[Target] = []
        runs_of_each = max(len(group.formulations), 1) * max(len(group.solvers), 1) * len(draft.suite.seeds)
        for entry in group.instances:
            with mistakes.under("instances"):
                name = entry.name or ""
                files = {name: None} if "problem" in entry.options else draft.targets(name)
                targets += [Target(entry, name, file) for name, file in files.items()]
                runs += runs_of_each * len(files)
            if runs > MOST_RUNS:
                mistakes.add("instances", TOO_MANY)
                mistakes.refuse_any()
        yield targets


class Loader:
    """Opens each target once, however many groups name it."""

    def __init__(self, draft: Draft, inspector: Inspector, mistakes: Mistakes) -> None:
        self._draft = draft
        self._inspector = inspector
        self._mistakes = mistakes
        self._opened: dict[str, PlannedInstance] = {}

    def open_all(self, targets: list[Target], limit_s: float) -> list[PlannedInstance]:
        """The instances that open; the others are noted as mistakes. A model file may take `limit_s`."""
        instances = []
        for start in range(0, len(targets), BATCH):
            batch = [(_key_of(target), target) for target in targets[start : start + BATCH]]
            self._open_together({key: target for key, target in batch if key not in self._opened})
            for key, target in batch:
                with self._mistakes.under("instances"):
                    if key not in self._opened:
                        self._keep(key, target, self._open(target, limit_s))
                    instances.append(self._opened[key])
        return instances

    def _open_together(self, targets: dict[str, Target]) -> None:
        """Open them by one call of the worker, if all are instance files and none has a mistake."""
        if len(targets) < 2 or not all(target.is_instance_file for target in targets.values()):
            return
        with suppress(InputError):
            opened = self._inspector.ask(queries.open_instances, list(map(self._request, targets.values())))
            for (key, target), instance in zip(targets.items(), opened, strict=True):
                self._keep(key, target, instance)

    def _keep(self, key: str, target: Target, instance: PlannedInstance) -> None:
        self._opened[key] = replace(instance, grid_point=target.entry.grid_point)

    def _open(self, target: Target, limit_s: float) -> PlannedInstance:
        entry, name, file = target
        if file is None:
            return self._open_whole(entry, name)
        if target.is_instance_file:
            return self._inspector.ask(queries.open_instance, *self._request(target))
        model = name if file != self._draft.path(name) else file  # a bundled one goes by its name
        return self._inspector.open_model(entry.label_for(name), model, self._overrides(entry), limit_s)

    def _request(self, target: Target) -> tuple[Any, ...]:
        """The arguments of `open_instance` for an instance file."""
        entry, name, file = target
        return entry.label_for(name), file, self._overrides(entry), self._draft.folder

    def _overrides(self, entry: Entry) -> dict[str, Any]:
        return {key: self._anchor_file_name(value) for key, value in flatten(entry.options).items()}

    def _open_whole(self, entry: Entry, name: str) -> PlannedInstance:
        """An entry that holds all the keys of an instance."""
        data = entry.options | ({"name": name} if name else {})
        unnamed = data["problem"] if entry.grid_point else f"{data['problem']}-{digest(data)[:HASH_IN_LABEL]}"
        label = label_at(str(entry.label or name or unnamed), entry.grid_point)
        with located(label):
            return self._inspector.ask(queries.open_instance, label, data, {}, self._draft.folder)

    def _anchor_file_name(self, value: Any) -> Any:
        """A value that names a file in the suite's folder becomes its full path."""
        if not isinstance(value, str) or not Path(value).suffix:
            return value
        path = self._draft.path(value)
        return str(path) if is_file(path) else value
