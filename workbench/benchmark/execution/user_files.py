"""Users' Python files in a worker: each loads as if it were the first, and tells which files it needs."""

import os
import random
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from orbitbench.benchmark.hashing import PACKAGE, file_digest, is_installed, is_users

LARGEST_SOURCE_BYTES = 64 * 2**20

_watchers: list[dict[Path, bool]] = []  # by path, whether it was only ever read


def seed_globals(seed: int) -> None:
    """Users' code that draws from the global generators must repeat itself too."""
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002


@contextmanager
def isolated(file: Path) -> Iterator[None]:
    """Afterwards, forget the modules imported from beside the file: another folder may use their names."""
    before, writes_none = set(sys.modules), sys.dont_write_bytecode
    sys.dont_write_bytecode = True
    seed_globals(0)
    try:
        yield
    finally:
        sys.dont_write_bytecode = writes_none
        for name in set(sys.modules) - before:
            module = sys.modules[name]
            if (path := getattr(module, "__dict__", {}).get("__file__")) and is_users(module):
                _note("open", (path, "r", os.O_RDONLY))
                if Path(path).is_relative_to(file.parent) and str(path).endswith(".py"):
                    del sys.modules[name]


@contextmanager
def sources_of(file: Path) -> Iterator[dict[Path, str]]:
    """Gives a dict that, after the block, holds the digest of each of the user's files read within it.

    The hook cannot be removed and slows Python down, so this process must time no run afterwards.
    """
    _listen()
    sources: dict[Path, str] = {}
    _watchers.append(opened := {file: True})
    try:
        yield sources
    finally:
        _watchers.pop()
        needed = (
            path for path, read in opened.items() if path == file or (read and _belongs_with(path, file))
        )
        sources |= {path: file_digest(path) for path in needed if path.is_file()}


@cache
def _listen() -> None:
    sys.addaudithook(_note)


def _note(event: str, arguments: tuple[Any, ...]) -> None:
    if _watchers and event == "open" and not isinstance(arguments[0], int):
        path = Path(os.path.abspath(os.fsdecode(arguments[0])))  # noqa: PTH100
        _watchers[-1][path] = _watchers[-1].get(path, True) and not arguments[2] & (os.O_WRONLY | os.O_RDWR)


def _belongs_with(path: Path, file: Path) -> bool:
    """Not the system's files, a library's, or hidden ones such as caches and keys."""
    shared = [folder for folder in path.parents[:-1] if folder in file.parents or folder == Path.cwd()]
    if not shared or is_installed(path) or path.is_relative_to(PACKAGE):
        return False
    if not path.is_file() or path.stat().st_size > LARGEST_SOURCE_BYTES:
        return False
    parts = path.relative_to(shared[0]).parts
    return not any(part.startswith(".") or part.endswith(("__pycache__", "-info")) for part in parts)
