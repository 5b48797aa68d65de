"""Making a result folder self-contained: its suite with every instance spelled out, and the user's code."""

import platform
from collections.abc import Iterable, Iterator
from itertools import takewhile
from pathlib import Path
from typing import Any

from orbitbench.benchmark.execution.registrations import Place
from orbitbench.benchmark.execution.user_files import belongs_with
from orbitbench.benchmark.folder.inputs import is_from_current_folder, locate
from orbitbench.benchmark.folder.manifest import (
    MANIFEST,
    REGISTERED,
    SOURCES,
    ListedRun,
    Manifest,
    Registered,
    Setting,
)
from orbitbench.benchmark.grids import label_off_grid
from orbitbench.benchmark.hashing import digest
from orbitbench.benchmark.planning.plan import Plan
from orbitbench.benchmark.planning.reading import Draft
from orbitbench.benchmark.runs import PlannedInstance, Run
from orbitbench.benchmark.suite import Suite
from orbitbench.modeling.errors import InputError
from orbitbench.problems.reading.text import read_bytes
from orbitbench.results.files import json_text, write_atomically
from orbitbench.run.targets import located

MOST_NAMED = 3  # files in a warning


class Archive:
    """Writes a folder's manifest, with copies of the user's code and of the files that it reads.

    Attributes:
        has_new_files: Whether runs have read files that are not yet copied.
        lacks: In sentences, what the manifest will need from outside the folder.
    """

    def __init__(self, plan: Plan, folder: Path, setting: Setting) -> None:
        self._plan = plan
        self._folder = folder
        self._setting = setting
        self._read_by_runs: set[str] = set()
        self.has_new_files = False
        self.lacks: list[str] = []

    def add_files(self, names: Iterable[str]) -> None:
        """Note files that a run has read, under the names that its result gives them."""
        self.has_new_files |= not self._read_by_runs.issuperset(names)
        self._read_by_runs.update(names)

    def write(self, runs: list[Run]) -> None:
        """Write the manifest of these runs, and the copies."""
        self.lacks = []
        copies = _places_of_copies(self._gather_sources(), self._folder.absolute())
        suite = self._spell_out_suite(copies)
        for source, place in copies.items():
            self._store(place, read_bytes(source))
        manifest = Manifest(
            environment=self._setting,
            suite=suite,
            registered=list(self._store_registered()),
            lacks=self.lacks,
            runs=list(map(ListedRun.of, runs)),
        )
        write_atomically(self._folder / MANIFEST, json_text(manifest.to_data()))
        self.has_new_files = False

    def _gather_sources(self) -> set[Path]:
        """The files that a copy of the user's code would find in the folder too: those that lie about it."""
        loaded = self._plan.inspector.sources
        sources, lacking = set(loaded), []
        for name in sorted(self._read_by_runs):
            path = locate(name, self._plan.draft.folder)
            if not is_from_current_folder(name) and any(belongs_with(path, file) for file in loaded):
                sources.add(path)
            elif path.is_file():
                lacking.append(str(path))
        if lacking:
            more = f" and {len(lacking) - MOST_NAMED} more" if len(lacking) > MOST_NAMED else ""
            self.lacks.append(
                f"Elsewhere the manifest will lack {', '.join(lacking[:MOST_NAMED])}{more}, which runs have "
                "read. Keep such a file beside a model or plug-in file, and name it relative to `__file__`."
            )
        return sources

    def _spell_out_suite(self, copies: dict[Path, str]) -> Suite:
        plan = self._plan
        data = plan.suite.to_data()
        data["plugins"] = [copies[plan.draft.path(name)] for name in plan.suite.plugins]
        for group, instances in zip(data["group"], plan.instances_by_group, strict=True):
            group["instances"] = [_entry_of(instance, copies) for instance in instances]
        with located(self._folder / MANIFEST):
            return Suite.from_data(data)

    def _store_registered(self) -> Iterator[Registered]:
        """What the calling script registered and the suite may use."""
        registrations = self._plan.inspector.registrations
        used = {place for case in self._plan.cases for place in case.places}
        for place, pickled in registrations.pickles.items():
            may_be_default = (*place[:-1], None) in used and place[0] == "formulation"
            if isinstance(pickled, str) or not (place in used or may_be_default):
                continue
            if place in registrations.by_name:
                self.lacks.append(
                    f"Elsewhere the manifest will lack the {place[0]} '{place[-1]}', whose module cannot be "
                    "stored with it. Name its file in the suite's `plugins`."
                )
            registered = Registered(place=list(place), file=f"{REGISTERED}/{digest(place)}.pickle")
            self._store(registered.file, pickled)
            yield registered

    def _store(self, place: str, content: bytes) -> None:
        copy = self._folder / place
        if not copy.is_file() or read_bytes(copy) != content:
            write_atomically(copy, content)


def read_registered(draft: Draft) -> dict[Place, bytes | str]:
    """What a script registered for a manifest's runs: each as its pickle, or the reason why it has none."""
    if draft.manifest is None:
        return {}
    made_with = draft.manifest.environment.versions.get("python", "")
    is_same_python = made_with.split(".")[:2] == list(platform.python_version_tuple()[:2])

    def read(file: str) -> bytes | str:
        if not is_same_python:  # its bytecode could crash this one
            return f"the folder has it for Python {made_with} only"
        try:
            return read_bytes(draft.folder / file)
        except InputError:
            return f"the folder's {file} is gone"

    return {tuple(each.place): read(each.file) for each in draft.manifest.registered}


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
