"""Users' solvers, formulations and problems, on their way from the command to a worker."""

import os
import pickle
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

import cloudpickle

from orbitbench import registry
from orbitbench.benchmark.execution.user_files import PLUGINS, isolated, reading_for
from orbitbench.benchmark.hashing import digest, file_digest, is_users, object_digest
from orbitbench.benchmark.workers import deadline
from orbitbench.modeling.errors import InputError
from orbitbench.run.python_files import run_python_file
from orbitbench.solvers.registry import BACKENDS

# ("solver", name), ("problem", name) or ("formulation", problem, name)
Place = tuple[str, ...]

_installed: set[object] = set()
_digests: dict[Place, str] = {}
_refusals: dict[Place, str] = {}


@dataclass(frozen=True)
class Registrations:
    """What a worker needs to know the user's own names.

    Attributes:
        pickles: What the calling script registered, each as its pickle or the reason why it has none.
        files: Those that register more when they are run.
        folder: The command's working folder.
        mirror: On a cluster, the folder under which the user's files lie.
        by_name: Those of the pickles that need the user's own modules to load.
    """

    pickles: Mapping[Place, bytes | str] = field(default_factory=dict)
    files: tuple[Path, ...] = ()
    folder: Path = field(default_factory=Path.cwd)
    mirror: Path | None = None
    by_name: frozenset[Place] = frozenset()

    @classmethod
    def of_this_process(cls) -> "Registrations":
        by_value = {place: _pickle_by_value(entry) for place, entry in registered().items()}
        refused = frozenset(place for place, pickled in by_value.items() if isinstance(pickled, str))
        by_name = {place: _pickle_by_name(registered()[place]) or by_value[place] for place in refused}
        return cls(by_value | by_name, by_name=refused)

    def local(self, path: Path) -> Path:
        """Where a file of the command's is on this machine."""
        return self.mirror / path.relative_to(path.anchor) if self.mirror else path

    def original(self, path: Path) -> Path:
        """The reverse of `local`."""
        is_mirrored = self.mirror is not None and path.is_relative_to(self.mirror)
        return self.folder.anchor / path.relative_to(str(self.mirror)) if is_mirrored else path

    def install(self, limit_s: float) -> None:
        """In a worker: register what it lacks, within this time."""
        os.chdir(self.local(self.folder))  # an earlier model may have left it
        missing: list[Any] = [part for part in (*self.pickles, *self.files) if part not in _installed]
        if _installed and not missing:
            return
        deadline.begin("loading plug-ins", limit_s)
        registry.load_entry_points()
        for part in missing:
            if isinstance(part, Path):
                with reading_for([PLUGINS], [self.local(part)]), isolated(self.local(part)):
                    run_python_file(self.local(part))
            else:
                _register(part, self.pickles[part])
        _installed.update(missing, ["entry points"])
        # Hashes are taken at once, before a run changes what they cover.
        _digests.update({place: _digest(entry) for place, entry in registered().items()})


def registered() -> dict[Place, Any]:
    """Every problem, solver and formulation that users have added in this process."""
    return {
        **{("problem", name): problem for name, problem in registry.ADDED_PROBLEMS.items()},
        **{("solver", name): solver for name, solver in registry.ADDED_SOLVERS.items()},
        **{
            ("formulation", problem, name): formulation
            for problem, formulations in registry.ADDED_FORMULATIONS.items()
            for name, formulation in formulations.items()
        },
    }


def digest_of(*place: str) -> str:
    """The hash of a user's code; empty for a bundled name. Refuses one that could not travel."""
    if place in _refusals:
        raise InputError(
            f"The {place[0]} '{place[-1]}' cannot be sent to a worker ({_refusals[place]}). "
            "Move it to a file, and name that in the suite's `plugins`."
        )
    return _digests.get(place, "")


def unsent_formulations(problem: str) -> list[str]:
    """Those that could not travel: their names are right, and `digest_of` tells the cure."""
    return [place[-1] for place in _refusals if place[:2] == ("formulation", problem)]


def _register(place: Place, pickled: bytes | str) -> None:
    try:
        if isinstance(pickled, str):
            raise pickle.PicklingError(pickled)
        entry = pickle.loads(pickled)
    except Exception as error:
        _refusals[place] = str(error)
        return
    kind, name = place[0], place[-1]
    if kind == "solver":
        BACKENDS[name] = registry.ADDED_SOLVERS[name] = entry
    elif kind == "problem":
        registry.ADDED_PROBLEMS[name] = entry
    else:
        registry.ADDED_FORMULATIONS.setdefault(place[1], {})[name] = entry


def _digest(entry: Any) -> str:
    """An installed plug-in is known by its file and its package's version, a loose one by its code."""
    code = getattr(entry, "run", None) or entry.check
    module = sys.modules.get(getattr(code, "__module__", ""))
    if module is None or is_users(module) or not getattr(module, "__file__", None):
        return object_digest(code)
    package = module.__name__.partition(".")[0]
    plugins = entry_points(group="orbitbench.plugins")
    versions = [point.dist.version for point in plugins if point.dist and point.module.startswith(package)]
    return digest(object_digest(code), file_digest(Path(str(module.__file__))), versions)


def _pickle_by_value(entry: Any) -> bytes | str:
    """Its pickle, or the reason why it has none."""
    try:
        with _users_modules_by_value():
            return bytes(cloudpickle.dumps(entry))
    except Exception as error:
        return f"{type(error).__name__}: {error}"


def _pickle_by_name(entry: Any) -> bytes | None:
    """For a worker that can import its module."""
    try:
        return bytes(cloudpickle.dumps(entry))
    except Exception:
        return None


@contextmanager
def _users_modules_by_value() -> Iterator[None]:
    """A worker may be unable to import them: a test module, or any loose file on a cluster."""
    taken = cloudpickle.list_registry_pickle_by_value()
    modules = [
        module
        for name, module in list(sys.modules.items())
        if type(module) is type(sys) and module.__name__ == name and name not in taken and is_users(module)
    ]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
