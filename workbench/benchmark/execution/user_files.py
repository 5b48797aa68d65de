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
from orbitbench.benchmark.workers import deadline

LARGEST_SOURCE_BYTES = 64 * 2**20  # A larger file is neither hashed nor copied.

# For each `sources_of` that is under way: the files opened, and whether each was only ever read.
_watchers: list[dict[Path, bool]] = []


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
    """Gives a dict that, after the block, holds the digest of each of the user's files read within it.

    The hook cannot be removed and slows Python down, so this process must time no run afterwards.
    """
    _add_audit_hook()
    sources: dict[Path, str] = {}
    opened = {file: True}
    _watchers.append(opened)
    try:
        yield sources
    finally:
        _watchers.pop()
        inputs = [path for path, is_only_read in opened.items() if is_only_read and _belongs_with(path, file)]
        sources |= {path: file_digest(path) for path in [file, *inputs] if path.is_file()}


@cache
def _add_audit_hook() -> None:
    assert deadline.is_watched(), "an audit hook must never be left in the user's own process"

    def hear(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open":
            file, _, flags = arguments
            if not isinstance(file, int):
                _note_opened(file, is_written=bool(flags & (os.O_WRONLY | os.O_RDWR)))

    sys.addaudithook(hear)


def _note_opened(file: Any, is_written: bool) -> None:
    if _watchers:
        opened = _watchers[-1]
        path = Path(os.path.abspath(os.fsdecode(file)))  # noqa: PTH100
        opened[path] = opened.get(path, True) and not is_written


def _belongs_with(path: Path, file: Path) -> bool:
    """Whether a path is the user's: not the system's, a library's, or a hidden one such as a cache or key."""
    shared = [folder for folder in path.parents[:-1] if folder in file.parents or folder == Path.cwd()]
    if not shared or is_installed(path) or path.is_relative_to(PACKAGE):
        return False
    if not path.is_file() or path.stat().st_size > LARGEST_SOURCE_BYTES:
        return False
    parts = path.relative_to(shared[0]).parts
    return not any(part.startswith(".") or part.endswith(("__pycache__", "-info")) for part in parts)
