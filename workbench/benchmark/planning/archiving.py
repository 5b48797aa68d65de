"""Making a result folder self-contained: its suite with every instance spelled out, and the user's code."""

from itertools import takewhile
from pathlib import Path
from typing import Any

from orbitbench.benchmark.folder.manifest import MANIFEST, SOURCES
from orbitbench.benchmark.grids import label_off_grid
from orbitbench.benchmark.planning.plan import Plan
from orbitbench.benchmark.runs import PlannedInstance
from orbitbench.benchmark.suite import Suite
from orbitbench.problems.reading.text import read_bytes
from orbitbench.results.files import write_atomically
from orbitbench.run.targets import located


def archive(plan: Plan, folder: Path) -> Suite:
    """Copy the user's code, and the files that it reads, to the folder's `sources`.

    Returns:
        The suite for the manifest, which needs no file outside the folder.
    """
    copies = _places_of_copies(plan.inspector.sources, folder.absolute())
    data = plan.suite.to_data()
    data["plugins"] = [copies[plan.draft.path(name)] for name in plan.suite.plugins]
    for group, instances in zip(data["group"], plan.instances_by_group, strict=True):
        group["instances"] = [_entry_of(instance, copies) for instance in instances]
    with located(folder / MANIFEST):
        suite = Suite.from_data(data)

    for source, place in copies.items():
        content, copy = read_bytes(source), folder / place
        if not copy.is_file() or read_bytes(copy) != content:
            write_atomically(copy, content)
    return suite


def _entry_of(instance: PlannedInstance, copies: dict[Path, str]) -> dict[str, Any]:
    naming = {"label": label_off_grid(instance.label, instance.grid_point), "grid_point": instance.grid_point}
    if instance.model is None:
        return {**instance.data, **naming}
    name = copies[instance.model] if isinstance(instance.model, Path) else instance.model
    return {**instance.overrides, "name": name, **naming}


def _places_of_copies(sources: set[Path], folder: Path) -> dict[Path, str]:
    """Where each file goes, as seen from the folder. They keep their places relative to one another."""
    if all(source.is_relative_to(folder / SOURCES) for source in sources):
        return {source: source.relative_to(folder).as_posix() for source in sources}
    # Not by commonpath, which refuses files on several drives.
    names_by_depth = zip(*(source.parent.parts[1:] for source in sources), strict=False)
    shared_depth = len(list(takewhile(lambda names: len(set(names)) == 1, names_by_depth)))
    return {source: "/".join([SOURCES, *source.parts[1 + shared_depth :]]) for source in sources}
