"""From what a user names to a suite, and from its patterns to instances. Nothing here runs any code."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from glob import has_magic, iglob
from itertools import islice
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from orbitbench.benchmark.folder.manifest import MANIFEST, SOURCES, read_manifest_file
from orbitbench.benchmark.suite import MOST_RUNS, Suite
from orbitbench.bundled import bundled_instances, bundled_suites, find_instance, instances_of
from orbitbench.modeling.errors import InputError, suggest
from orbitbench.problems.mistakes import MOST_LISTED, listing
from orbitbench.problems.reading.documents import read_toml, require_known_format
from orbitbench.problems.reading.paths import is_file, user_path
from orbitbench.run.targets import load_instance, located, name_of

SUFFIXES = (".toml", ".py")
UNUSABLE_IN_NAMES = re.compile("[\n\r\ud800-\udfff]")  # Python keeps undecodable bytes as surrogates


@dataclass(frozen=True)
class Draft:
    """A suite without the parts that are `mistakes`, so that the names in the rest can be checked too."""

    suite: Suite
    file: Path | None
    mistakes: list[str]

    @property
    def folder(self) -> Path:
        return self.file.absolute().parent if self.file else Path.cwd()

    def path(self, name: str) -> Path:
        return Path(os.path.normpath(self.folder / user_path(name)))  # links stay

    def targets(self, pattern: str) -> dict[str, Path]:
        """The files that an instance's name or pattern stands for, by the name that tables give each."""
        names_file = Path(pattern).suffix.lower() in SUFFIXES
        if not has_magic(pattern) or is_file(self.path(pattern)):
            return {pattern: self.path(pattern) if names_file else find_instance(pattern)}
        family = pattern.partition("/")[0]
        bundled = {} if names_file else bundled_instances() if has_magic(family) else instances_of(family)
        matching = {name: file for name, file in bundled.items() if fnmatchcase(name, pattern)}
        if not (found := matching or self._files(pattern)):
            families = {f"{name.partition('/')[0]}/*": None for name in bundled_instances()}
            cure = "Paths are relative to the suite." if names_file else suggest(pattern, families)
            raise InputError(f"'{pattern}' matches no instance. {cure}")
        return found

    def _files(self, pattern: str) -> dict[str, Path]:
        others = {self.path(name) for name in [*self.suite.plugins, self.file.name if self.file else ""]}
        matches = iglob(str(user_path(pattern)), root_dir=self.folder, recursive=True)  # noqa: PTH207
        names = (Path(name).as_posix() for name in matches if name.lower().endswith(SUFFIXES))
        files = {name: self.path(name) for name in sorted(islice(names, MOST_RUNS + 1))}
        if odd := next(filter(UNUSABLE_IN_NAMES.search, files), None):
            raise InputError(f"the name {odd!a} is not one line of text in this locale. Rename the file.")
        return {name: file for name, file in files.items() if file not in others and not _is_archived(file)}


def _is_archived(file: Path) -> bool:
    """A pattern must not find the copies that an earlier run made."""
    return any(folder.name == SOURCES and is_file(folder.with_name(MANIFEST)) for folder in file.parents)


def read_suite(source: Any) -> Draft:
    """The suite of a bundled name, a .toml file, a manifest, or a dict of keys."""
    return _with_included(_as_written(source))


def _with_included(draft: Draft) -> Draft:
    """The groups of the bundled suites that it includes come first, each with its own time limit."""
    groups, mistakes = [], list(draft.mistakes)
    best_known: dict[str, float] = {}
    for name in dict.fromkeys(draft.suite.include):
        if name not in bundled_suites():
            mistakes.append(f"include: '{name}' is not a bundled suite. {suggest(name, bundled_suites())}")
            continue
        other = read_suite(name).suite
        for group in other.group:
            groups.append(group.model_copy(update={"time_limit_s": group.time_limit_s or other.time_limit_s}))
        best_known |= other.best_known
    whole = {"group": groups + draft.suite.group, "best_known": best_known | draft.suite.best_known}
    return Draft(draft.suite.model_copy(update=whole | {"include": []}), draft.file, mistakes)


def _as_written(source: Any) -> Draft:
    if isinstance(source, Mapping):
        return _draft(_with_models_as_data(source), None)
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"A suite is a bundled name, a file or a dict of keys, not a {type(source).__name__}."
        )
    file = _file_of(os.fspath(source))
    if file.suffix.lower() == ".json":
        return Draft(read_manifest_file(file).suite, file, [])
    return _draft({"name": file.stem, **read_toml(file)}, file)


def _file_of(name: str) -> Path:
    bundled = bundled_suites()
    if name in bundled:
        return bundled[name]
    if Path(name).suffix or is_file(name):
        return user_path(name)
    raise InputError(f"'{name}' is not a bundled suite, nor a .toml file. {suggest(name, bundled)}")


def _with_models_as_data(keys: Mapping[str, Any]) -> dict[str, Any]:
    """Symbols cannot travel to a worker, but the plain data of a model or an instance can."""

    def as_data(entry: Any) -> Any:
        if entry is None or isinstance(entry, str | os.PathLike | Mapping | int | float):
            return entry
        instance = load_instance(entry)
        return {**instance.to_data(), "label": name_of(entry, instance)}

    def converted(group: Any) -> Any:
        if isinstance(group, Mapping) and isinstance(group.get("instances"), list | tuple):
            return {**group, "instances": list(map(as_data, group["instances"]))}
        return group

    groups = keys.get("group")
    return {**keys, "group": list(map(converted, groups))} if isinstance(groups, list | tuple) else dict(keys)


def _draft(data: dict[str, Any], file: Path | None) -> Draft:
    with located(file or "suite"):
        require_known_format(data, 1)
        if "problem" in data and "group" not in data:
            raise InputError('is an instance, not a suite. List it in one: [[group]], instances = ["FILE"].')
    try:
        return Draft(Suite.from_data(data), file, [])
    except InputError as error:
        first, *rest = str(error).split("\n")
        mistakes = [line.strip() for line in rest] or [first]
    if suite := _sound_part(data):
        return Draft(suite, file, mistakes)
    raise listing(mistakes, file or "suite")


def _sound_part(data: Any) -> Suite | None:
    for _ in range(MOST_LISTED):
        try:
            return Suite.model_validate(data)
        except ValidationError as error:
            data = _without(data, error.errors()[0]["loc"])
    return None


def _without(data: Any, place: tuple[Any, ...]) -> Any:
    """A copy that lacks the value at this place, or the table that lacks it; None if nothing is left."""
    if place and isinstance(data, Mapping) and place[0] in data:
        rest = _without(data[place[0]], place[1:])
        return {key: value for key, value in data.items() if key != place[0]} | (
            {} if rest is None else {place[0]: rest}
        )
    if place and isinstance(data, list | tuple) and isinstance(place[0], int):
        rest = _without(data[place[0]], place[1:])
        return [*data[: place[0]], *([] if rest is None else [rest]), *data[place[0] + 1 :]]
    return None
