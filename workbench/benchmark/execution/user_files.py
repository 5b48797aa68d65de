"""Users' Python files in a worker: each loads as if it were the first, and tells which files it needs."""

import os
import random
import sys
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib import import_module
from importlib.util import source_from_cache
from pathlib import Path
from typing import Any

import numpy as np

from orbitbench.benchmark.hashing import (
    LARGEST_SOURCE_BYTES,
    PACKAGE,
    file_digest,
    is_installed,
    is_users,
    state_of,
)
from orbitbench.benchmark.workers import deadline

# Who may remember what was read, and use it in a later run without reading it again. Besides these, a model.
PLUGINS, MODULES = "plug-ins", "modules"
SYSTEM_FOLDERS = ("/dev", "/etc", "/lib", "/lib64", "/proc", "/sys", "/usr", "/bin")
CACHE_FOLDERS = (".cache", ".config", ".matplotlib", "__pycache__")
LAYERS = ("formulations", "modeling", "problems", "solvers")  # in a checkout they lie beside the package
EVENTS = frozenset(
    ["open", "os.listdir", "os.scandir", "sqlite3.connect", "ctypes.dlopen", "subprocess.Popen"]
)

# For each block that is watched: the files opened, by the names given, and whether each was only ever read.
_watchers: list[dict[Path, bool]] = []
# By who read them, each file's state when it was read.
_states: dict[object, dict[Path, str | None]] = defaultdict(dict)
_written: set[Path] = set()


def seed_globals(seed: int) -> None:
    """Users' code that draws from the global generators must repeat itself too."""
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002


@contextmanager
def isolated(file: Path) -> Iterator[None]:
    """Load a user's file within this block.

    Afterwards the modules that it imported from its own folder are forgotten: another may use their names.
    """
    modules_before = set(sys.modules)
    bytecode_setting = sys.dont_write_bytecode
    sys.dont_write_bytecode = True
    seed_globals(0)
    try:
        yield
    finally:
        sys.dont_write_bytecode = bytecode_setting
        for name in set(sys.modules) - modules_before:
            module = sys.modules[name]
            path = getattr(module, "__dict__", {}).get("__file__")
            if path and is_users(module):
                _note_opened(path, is_written=False)  # Python may have read its bytecode instead
                if Path(path).is_relative_to(file.parent) and str(path).endswith(".py"):
                    del sys.modules[name]


@contextmanager
def sources_of(file: Path) -> Iterator[dict[Path, str]]:
    """Gives a dict that, after the block, holds the digest of each of the user's files read within it."""
    sources: dict[Path, str] = {}
    with _watching() as opened:
        try:
            yield sources
        finally:
            inputs = [path for path in map(_absolute, _only_read(opened)) if belongs_with(path, file)]
            sources |= {path: file_digest(path) for path in [file, *inputs] if path.is_file()}


@contextmanager
def reading_for(readers: Iterable[object], hashed: Collection[Path]) -> Iterator[None]:
    """Put the user's files that the block reads, or looks for in vain, down to these readers.

    Args:
        readers: `PLUGINS`, a model file, or both.
        hashed: Files to pass over, since a run's hash covers them.
    """
    with _watching() as opened:
        try:
            yield
        finally:
            _written.update(_absolute(path) for path, is_only_read in opened.items() if not is_only_read)
            for path in _only_read(opened):
                if _absolute(path) not in hashed and _is_input(_absolute(path)):
                    for reader in [*readers, MODULES] if _is_imported(path) else readers:
                        _states[reader].setdefault(path, state_of(path))


def _is_imported(path: Path) -> bool:
    """Whether it is a module that any code may now use without reading it. A file's neighbors are private."""
    modules = list(sys.modules.items()) if path.suffix == ".py" else []
    shared = (module for name, module in modules if not name.startswith("orbitbench_folder_"))
    return any(getattr(module, "__dict__", {}).get("__file__") == str(path) for module in shared)


def files_read_by(*readers: object) -> dict[Path, str | None]:
    """The state of each file that these have read in this process, and of each module of the user's.

    A module is imported once, and a plug-in may keep what it has read, so earlier runs' files count too.
    """
    states = {path: state for reader in (MODULES, *readers) for path, state in _states[reader].items()}
    return {path: state for path, state in states.items() if _absolute(path) not in _written}


@contextmanager
def _watching() -> Iterator[dict[Path, bool]]:
    _add_audit_hook()
    opened: dict[Path, bool] = {}
    _watchers.append(opened)
    # Python tells stale bytecode by the second, and would miss an edit within it.
    bytecode_setting, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        yield opened
    finally:
        sys.dont_write_bytecode = bytecode_setting
        _watchers.pop()


def _only_read(opened: dict[Path, bool]) -> list[Path]:
    written = {_absolute(path) for path, is_only_read in opened.items() if not is_only_read}
    return [path for path in opened if _absolute(path) not in written]


def _absolute(path: Path) -> Path:
    return Path(os.path.abspath(path))  # noqa: PTH100


@cache
def _add_audit_hook() -> None:
    assert deadline.is_watched(), "an audit hook must never be left in the user's own process"

    def hear(event: str, arguments: tuple[Any, ...]) -> None:
        if event in EVENTS and _watchers:
            with suppress(OSError, TypeError, ValueError):  # such as a descriptor in place of a name
                is_written = event == "open" and bool(arguments[2] & (os.O_WRONLY | os.O_RDWR))
                for name in _names_in(event, arguments):
                    _note_opened(name, is_written)

    sys.addaudithook(hear)


def _names_in(event: str, arguments: tuple[Any, ...]) -> Iterable[Any]:
    """The files and folders that one of the `EVENTS` reads or writes."""
    if event == "subprocess.Popen":
        words = [arguments[1]] if isinstance(arguments[1], str | bytes | os.PathLike) else arguments[1]
        return [word for word in words if Path(os.fsdecode(word)).is_file()]
    if event in ("os.listdir", "os.scandir"):
        # Python's own search for modules and packages lists every folder of its path.
        is_search = "importlib" in sys._getframe(2).f_code.co_filename
        return [] if is_search else [arguments[0] or os.curdir]
    return arguments[:1] if event == "open" or Path(arguments[0]).is_file() else []


def _note_opened(file: Any, is_written: bool) -> None:
    path = Path(os.fsdecode(file))
    if path.parent.name == "__pycache__":
        if is_written or path.suffix != ".pyc":
            return
        path = Path(source_from_cache(str(path)))
    for opened in _watchers:
        opened[path] = opened.get(path, True) and not is_written


def _is_input(path: Path) -> bool:
    """Whether a path may be the user's: it is not the system's, a library's, or in a hidden cache."""
    if is_installed(path) or any(map(path.is_relative_to, _foreign_folders())):
        return False
    own_parts = path.relative_to(Path.cwd()).parts if path.is_relative_to(Path.cwd()) else path.parts
    return not any(part in CACHE_FOLDERS or part.endswith("-info") for part in own_parts)


@cache
def _foreign_folders() -> list[Path]:
    layers = [Path(import_module(f"orbitbench.{layer}").__path__[0]) for layer in LAYERS]
    folders = [PACKAGE, *layers, Path(sys.prefix), Path(sys.base_prefix), *map(Path, SYSTEM_FOLDERS)]
    return [folder for folder in folders if not Path.cwd().is_relative_to(folder)]


def belongs_with(path: Path, file: Path) -> bool:
    """Whether a path is the user's: not the system's, a library's, or a hidden one such as a cache or key."""
    shared = [folder for folder in path.parents[:-1] if folder in file.parents or folder == Path.cwd()]
    if not shared or not _is_input(path):
        return False
    if not path.is_file() or path.stat().st_size > LARGEST_SOURCE_BYTES:
        return False
    parts = path.relative_to(shared[0]).parts
    return not any(part.startswith(".") or part.endswith(("__pycache__", "-info")) for part in parts)
