"""Making a result folder self-contained: its suite with every instance spelled out, and the user's code."""

from itertools import takewhile
from pathlib import Path
from typing import Any

from orbitbench.benchmark.folder.manifest import MANIFEST, SOURCES
from orbitbench.benchmark.planning.plan import Plan
from orbitbench.benchmark.runs import PlannedInstance
from orbitbench.benchmark.suite import Suite
from orbitbench.problems.reading.text import read_bytes
from orbitbench.results.files import write_atomically
from orbitbench.run.targets import located


def archive(plan: Plan, folder: Path) -> Suite:
    """Copy the user's code and what it reads to `sources`. Returns the suite as seen from the folder."""
    copies = _copies(plan.inspector.sources, folder.absolute())

    def entry(subject: PlannedInstance) -> dict[str, Any]:
        if subject.model is None:
            return {**subject.data, "label": subject.label}
        name = copies[subject.model] if isinstance(subject.model, Path) else subject.model
        return {**subject.overrides, "name": name, "label": subject.label}

    data = plan.suite.to_data()
    data["plugins"] = [copies[plan.draft.path(name)] for name in plan.suite.plugins]
    for group, subjects in zip(data["group"], plan.subjects, strict=True):
        group["instances"] = list(map(entry, subjects))
    with located(folder / MANIFEST):
        suite = Suite.from_data(data)
    for source, copy in copies.items():
        content = read_bytes(source)
        if not (folder / copy).is_file() or read_bytes(folder / copy) != content:
            write_atomically(folder / copy, content)
    return suite


def _copies(sources: set[Path], folder: Path) -> dict[Path, str]:
    """The files keep their places relative to one another."""
    if all(source.is_relative_to(folder / SOURCES) for source in sources):
        return {source: source.relative_to(folder).as_posix() for source in sources}
    levels = zip(*(source.parent.parts[1:] for source in sources), strict=False)
    shared = len(list(takewhile(lambda names: len(set(names)) == 1, levels)))
    return {source: "/".join([SOURCES, *source.parts[1 + shared :]]) for source in sources}
