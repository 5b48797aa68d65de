"""Users' Python files in a worker: each loads as if it were the first, and tells which files it needs."""

import os
import random
import sys
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache, lru_cache
from pathlib import Path
from typing import TypeVar

import numpy as np

from orbitbench.benchmark.execution.listening import Heard, listening, note_opened, own_folders
from orbitbench.benchmark.folder.inputs import Inputs
from orbitbench.benchmark.hashing import LARGEST_SOURCE_BYTES, file_digest, is_installed, is_users, state_of

# Who may remember what was read, and use it in a later run without reading it again. Besides these, a model.
PLUGINS, MODULES = "plug-ins", "modules"
SYSTEM_FOLDERS = ("/dev", "/etc", "/lib", "/lib64", "/proc", "/sys", "/usr", "/bin")
CACHE_FOLDERS = (".cache", ".config", ".matplotlib", "__pycache__")

State = TypeVar("State")

_inputs: dict[object, Inputs] = defaultdict(Inputs)  # by who took them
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
                note_opened(path)  # Python may have read its bytecode instead
                if Path(path).is_relative_to(file.parent) and str(path).endswith(".py"):
                    del sys.modules[name]


@contextmanager
def sources_of(file: Path) -> Iterator[dict[Path, str]]:
    """Gives a dict that, after the block, holds the digest of each of the user's files read within it."""
    sources: dict[Path, str] = {}
    with _watching() as heard:
        try:
            yield sources
        finally:
            inputs = [path for path in map(_absolute, _only_read(heard)) if belongs_with(path, file)]
            sources |= {path: file_digest(path) for path in [file, *inputs] if path.is_file()}


@contextmanager
def reading_for(readers: Collection[object], hashed: Collection[Path]) -> Iterator[None]:
    """Put what the block takes from outside down to these readers.

    Args:
        readers: `PLUGINS`, a model file, or both.
        hashed: Files to pass over, since a run's hash covers them.
    """
    heard = Heard()
    try:
        with _watching() as heard:
            yield
    finally:
        _written.update(_absolute(name) for name, is_only_read in heard.opened.items() if not is_only_read)
        files = {name: state_of(Path(name)) for name in _only_read(heard) if _is_new_input(name, hashed)}
        tested = {name: was for name, was in heard.tested.items() if _is_new_input(name, hashed)}
        taken = Inputs(files_read=files, paths_tested=tested, variables_read=dict.fromkeys(heard.variables))
        for reader in readers:
            _remember(reader, taken)
        if any(map(_is_imported, files)):  # it may keep what it took, for a run of any other reader
            _remember(MODULES, taken)


def _remember(reader: object, taken: Inputs) -> None:
    """An input keeps the state in which it was first taken."""
    known = _inputs[reader]
    known.files_read = taken.files_read | known.files_read
    known.paths_tested = taken.paths_tested | known.paths_tested
    known.variables_read |= taken.variables_read


def _is_imported(file: str) -> bool:
    """Whether it is a module that any code may now use without reading it. A file's neighbors are private."""
    modules = list(sys.modules.items()) if file.endswith(".py") else []
    shared = (module for name, module in modules if not name.startswith("orbitbench_folder_"))
    return any(getattr(module, "__dict__", {}).get("__file__") == file for module in shared)


def inputs_of(readers: Iterable[object], rename: Callable[[Path], Path]) -> Inputs:
    """What these readers and the user's modules have taken in this process.

    A module is imported once, and a plug-in may keep what it has read, so earlier runs' inputs count too.

    Args:
        readers: As for `reading_for`.
        rename: Gives the command's path for one of this machine.
    """
    inputs = Inputs()
    for known in (_inputs[reader] for reader in (MODULES, *readers)):
        inputs.files_read |= _rename_unwritten(known.files_read, rename)
        inputs.paths_tested |= _rename_unwritten(known.paths_tested, rename)
        inputs.variables_read |= known.variables_read
    for name in inputs.files_read:
        inputs.paths_tested.pop(name, None)
    return inputs


def _rename_unwritten(states: Mapping[str, State], rename: Callable[[Path], Path]) -> dict[str, State]:
    unwritten = (name for name in states if _absolute(name) not in _written)
    return {rename(Path(name)).as_posix(): states[name] for name in unwritten}


@contextmanager
def _watching() -> Iterator[Heard]:
    # Python tells stale bytecode by the second, and would miss an edit within it.
    bytecode_setting, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        with listening() as heard:
            yield heard
    finally:
        sys.dont_write_bytecode = bytecode_setting


def _only_read(heard: Heard) -> list[str]:
    written = {_absolute(name) for name, is_only_read in heard.opened.items() if not is_only_read}
    return [name for name in list(heard.opened) if not written or _absolute(name) not in written]


def _absolute(name: str) -> Path:
    return Path(os.path.abspath(name))  # noqa: PTH100


def _is_new_input(name: str, hashed: Collection[Path]) -> bool:
    path = _absolute(name)
    return bool(name) and path not in hashed and _is_input(path, Path.cwd())


@lru_cache(4096)
def _is_input(path: Path, current_folder: Path) -> bool:
    """Whether a path may be the user's: it is not the system's, a library's, or in a hidden cache."""
    if is_installed(path) or any(map(path.is_relative_to, _foreign_folders())):
        return False
    own_parts = path.relative_to(current_folder).parts if path.is_relative_to(current_folder) else path.parts
    return not any(part in CACHE_FOLDERS or part.endswith("-info") for part in own_parts)


@cache
def _foreign_folders() -> list[Path]:
    folders = [*own_folders(), Path(sys.prefix), Path(sys.base_prefix), *map(Path, SYSTEM_FOLDERS)]
    return [folder for folder in folders if not Path.cwd().is_relative_to(folder)]


def belongs_with(path: Path, file: Path) -> bool:
    """Whether a path is the user's: not the system's, a library's, or a hidden one such as a cache or key."""
    shared = [folder for folder in path.parents[:-1] if folder in file.parents or folder == Path.cwd()]
    if not shared or not _is_input(path, Path.cwd()):
        return False
    if not path.is_file() or path.stat().st_size > LARGEST_SOURCE_BYTES:
        return False
    parts = path.relative_to(shared[0]).parts
    return not any(part.startswith(".") or part.endswith(("__pycache__", "-info")) for part in parts)
