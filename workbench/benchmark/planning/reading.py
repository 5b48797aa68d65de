"""From what a user names to a suite, and from its patterns to instances. Nothing here runs any code."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from glob import has_magic, iglob
from itertools import islice
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from orbitbench.benchmark.folder.manifest import MANIFEST, SOURCES, Manifest, read_manifest_file
from orbitbench.benchmark.suite import MOST_RUNS, Group, Suite
from orbitbench.bundled import bundled_instances, bundled_suites, find_instance, instances_of
from orbitbench.modeling.errors import InputError, suggest
from orbitbench.problems.mistakes import MOST_LISTED, listing
from orbitbench.problems.reading.documents import read_toml, require_known_format
from orbitbench.problems.reading.paths import is_file, user_path
from orbitbench.run.model_files import is_model_file
from orbitbench.run.targets import load_instance, located, name_of

SUFFIXES = (".toml", ".py")
UNUSABLE_IN_NAMES = re.compile("[\n\r\ud800-\udfff]")  # Python keeps undecodable bytes as surrogates


@dataclass(frozen=True)
class Draft:
    """A suite as it was read, before its names are looked up.

    Attributes:
        suite: Without the parts that are mistakes, so that the names in the rest can be checked too.
        file: None for a dict.
        mistakes: Each with its key and its cure.
        best_known_files: The tables that `best_known` names, here and in included suites.
        manifest: The one that it comes from, if any.
    """

    suite: Suite
    file: Path | None
    mistakes: list[str] = field(default_factory=list)
    best_known_files: list[Path] = field(default_factory=list)
    manifest: Manifest | None = None

    @property
    def folder(self) -> Path:
        return self.file.absolute().parent if self.file else Path.cwd()

    def path(self, name: str) -> Path:
        """The full path of a file that the suite names. Links are not resolved."""
        return Path(os.path.normpath(self.folder / user_path(name)))

    def targets(self, pattern: str) -> dict[str, Path]:
        """The files that an instance's name or pattern stands for, by the name that tables give each."""
        names_file = _is_instance_file(pattern)
        if not has_magic(pattern) or is_file(self.path(pattern)):
            return {pattern: self.path(pattern) if names_file else find_instance(pattern)}
        bundled = {} if names_file else _match_bundled(pattern)
        found = bundled or self._match_files(pattern)
        if not found:
            families = [f"{name.partition('/')[0]}/*" for name in bundled_instances()]
            cure = "Paths are relative to the suite." if names_file else suggest(pattern, families)
            raise InputError(f"'{pattern}' matches no instance. {cure}")
        return found

    def _match_files(self, pattern: str) -> dict[str, Path]:
        matches = iglob(str(user_path(pattern)), root_dir=self.folder, recursive=True)  # noqa: PTH207
        candidates = (Path(name).as_posix() for name in matches if _is_instance_file(name))
        names = sorted(islice(candidates, MOST_RUNS + 1))
        for name in names:
            if UNUSABLE_IN_NAMES.search(name):
                raise InputError(
                    f"the name {name!a} is not one line of text in this locale. Rename the file."
                )
        own_files = {self.path(name) for name in [*self.suite.plugins, self.file.name if self.file else ""]}
        files = {name: self.path(name) for name in names}
        return {
            name: file for name, file in files.items() if file not in own_files and not _is_archived(file)
        }


def _is_instance_file(name: str) -> bool:
    return name.lower().endswith(SUFFIXES) or is_model_file(name)


def _match_bundled(pattern: str) -> dict[str, Path]:
    family = pattern.partition("/")[0]
    candidates = bundled_instances() if has_magic(family) else instances_of(family)
    return {name: file for name, file in candidates.items() if fnmatchcase(name, pattern)}


def _is_archived(file: Path) -> bool:
    """Whether it is a copy in a result folder, which no pattern may find."""
    return any(folder.name == SOURCES and is_file(folder.with_name(MANIFEST)) for folder in file.parents)


def read_suite(source: Any) -> Draft:
    """The suite of a bundled name, a .toml file, a manifest, or a dict of keys, with what it includes."""
    if isinstance(source, Mapping):
        return _add_included(_validate(_with_models_as_data(source), None))
    if not isinstance(source, str | os.PathLike):
        found = type(source).__name__
        raise InputError(f"A suite is a bundled name, a file or a dict of keys, not a {found}.")
    file = _find_file(os.fspath(source))
    if file.suffix.lower() == ".json":
        manifest = read_manifest_file(file)
        return replace(_add_included(Draft(manifest.suite, file)), manifest=manifest)
    return _add_included(_validate({"name": file.stem, **read_toml(file)}, file))


def _find_file(name: str) -> Path:
    bundled = bundled_suites()
    if name in bundled:
        return bundled[name]
    if Path(name).suffix or is_file(name):
        return user_path(name)
    raise InputError(f"'{name}' is not a bundled suite, nor a .toml file. {suggest(name, bundled)}")


def _add_included(draft: Draft) -> Draft:
    """Put the groups of the bundled suites that it includes first. Its own best known values win."""
    groups: list[Group] = []
    best_known: dict[str, float] = {}
    files: list[Path] = []
    mistakes = list(draft.mistakes)
    for name in dict.fromkeys(draft.suite.include):
        if name not in bundled_suites():
            mistakes.append(f"include: '{name}' is not a bundled suite. {suggest(name, bundled_suites())}")
            continue
        included = read_suite(name)
        groups += [_detach_group(group, included.suite) for group in included.suite.group]
        best_known |= included.suite.best_known
        files += included.best_known_files
    whole = {
        "include": [],
        "group": groups + draft.suite.group,
        "best_known": best_known | draft.suite.best_known,
    }
    return Draft(draft.suite.model_copy(update=whole), draft.file, mistakes, files + draft.best_known_files)


def _detach_group(group: Group, suite: Suite) -> Group:
    """A copy for another suite. It keeps its time limit, and those group keys that its suite states."""
    kept = {"time_limit_s"} | ({"mode", "without", "max_evaluations", "trace"} & suite.model_fields_set)
    return group.model_copy(update={key: suite[key] for key in kept if group[key] is None})


def _with_models_as_data(keys: Mapping[str, Any]) -> dict[str, Any]:
    """Symbols cannot travel to a worker, but the plain data of a model or an instance can."""

    def convert_entry(entry: Any) -> Any:
        if entry is None or isinstance(entry, str | os.PathLike | Mapping | int | float):
            return entry
        instance = load_instance(entry)
        return {**instance.to_data(), "label": name_of(entry, instance)}

    def convert_group(group: Any) -> Any:
        if isinstance(group, Mapping) and isinstance(group.get("instances"), list | tuple):
            return {**group, "instances": list(map(convert_entry, group["instances"]))}
        return group

    if not isinstance(keys.get("group"), list | tuple):
        return dict(keys)
    return {**keys, "group": list(map(convert_group, keys["group"]))}


def _validate(data: dict[str, Any], file: Path | None) -> Draft:
    with located(file or "suite"):
        require_known_format(data, 1)
        if "problem" in data and "group" not in data:
            raise InputError('is an instance, not a suite. List it in one: [[group]], instances = ["FILE"].')
    if isinstance(data.get("best_known"), str | os.PathLike):
        draft = _validate(data | {"best_known": {}}, file)
        return replace(draft, best_known_files=[draft.path(data["best_known"])])
    try:
        return Draft(Suite.from_data(data), file)
    except InputError as error:
        first_line, *listed = str(error).split("\n")
        mistakes = [line.strip() for line in listed] or [first_line]
    suite = _valid_part(data)
    if suite is None:
        raise listing(mistakes, file or "suite")
    return Draft(suite, file, mistakes)


def _valid_part(data: Any) -> Suite | None:
    """The suite that is left when its bad values are dropped, if any is."""
    for _ in range(MOST_LISTED):
        try:
            return Suite.model_validate(data)
        except ValidationError as error:
            data = _drop(data, error.errors()[0]["loc"])
    return None


def _drop(data: Any, place: tuple[Any, ...]) -> Any:
    """A copy that lacks the value at this place, or the table that lacks it; None if nothing is left."""
    if not place:
        return None
    step, deeper = place[0], place[1:]
    remainder: Any
    if isinstance(data, Mapping) and step in data:
        remainder = dict(data)
    elif isinstance(data, list | tuple) and isinstance(step, int):
        remainder = list(data)
    else:
        return None
    remainder[step] = _drop(data[step], deeper)
    if remainder[step] is None:
        del remainder[step]
    return remainder
