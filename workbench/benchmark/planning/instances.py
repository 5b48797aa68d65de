"""From the instances that a suite names to their data."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from orbitbench.benchmark.hashing import digest
from orbitbench.benchmark.planning import queries
from orbitbench.benchmark.planning.inspect_suite import Inspector
from orbitbench.benchmark.planning.mistakes import Mistakes
from orbitbench.benchmark.planning.reading import Draft
from orbitbench.benchmark.runs import PlannedInstance
from orbitbench.benchmark.suite import MOST_RUNS, Entry
from orbitbench.problems.reading.paths import is_file
from orbitbench.problems.tabulating import flattened
from orbitbench.run.targets import located

TOO_MANY = f"times formulations, solvers and seeds is over the limit of {MOST_RUNS:,} runs. Split the suite."


class Target(NamedTuple):
    """An entry, with one of the names and files that it stands for. A whole instance has no file."""

    entry: Entry
    name: str
    file: Path | None


def targets_by_group(draft: Draft, mistakes: Mistakes) -> Iterator[list[Target]]:
    """Refuses a suite of too many runs at once, before any instance is opened."""
    runs = 0
    for group in draft.suite.group:
        targets: list[Target] = []
        each = max(len(group.formulations), 1) * max(len(group.solvers), 1) * len(draft.suite.seeds)
        for entry in group.instances:
            with mistakes.under("instances"):
                name = entry.name or ""
                files = {name: None} if "problem" in entry.options else draft.targets(name)
                targets += [Target(entry, *pair) for pair in files.items()]
                runs += each * len(files)
            if runs > MOST_RUNS:
                mistakes.add("instances", TOO_MANY)
                mistakes.refuse_any()
        yield targets


class Loader:
    """Opens each target once, however many groups name it."""

    def __init__(self, draft: Draft, inspector: Inspector, mistakes: Mistakes) -> None:
        self.draft, self.inspector, self.mistakes = draft, inspector, mistakes
        self.known: dict[str, PlannedInstance] = {}

    def subjects(self, targets: list[Target], seconds: float) -> Iterator[PlannedInstance]:
        for target in targets:
            key = digest(target.entry.model_dump(exclude={"name"}), target.name)
            with self.mistakes.under("instances"):
                if key not in self.known:
                    self.known[key] = self._load(*target, seconds)
                yield self.known[key]

    def _load(self, entry: Entry, name: str, file: Path | None, seconds: float) -> PlannedInstance:
        if file is None:
            data = entry.options | ({"name": name} if name else {})
            label = entry.label or name or f"{data['problem']}-{digest(data)[:6]}"
            with located(label):
                return self.inspector.ask(queries.instance, label, data, {}, self.draft.folder)
        label = f"{name} ({entry.label})" if entry.label and name != entry.name else entry.titled(name)
        overrides = {key: self._anchored(value) for key, value in flattened(entry.options).items()}
        if file.suffix.lower() != ".py":
            return self.inspector.ask(queries.instance, label, file, overrides, self.draft.folder)
        bundled = file != self.draft.path(name)
        return self.inspector.model(label, name if bundled else file, overrides, seconds)

    def _anchored(self, value: Any) -> Any:
        """A file named in a suite is meant from the suite's folder."""
        if not isinstance(value, str) or not Path(value).suffix:
            return value
        path = self.draft.path(value)
        return str(path) if is_file(path) else value
