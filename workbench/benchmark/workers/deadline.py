"""A worker's side of the hard time limit, which like the clock leaves out imports and compilation."""

import sys
from collections.abc import Callable
from importlib import _bootstrap
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from orbitbench.benchmark.hashing import is_installed, is_users
from orbitbench.run import clock

LONGEST_PAUSE_S = 120.0  # A library's import can hang too.
PATIENCE_S = 300.0  # for work that is ours, and no part of a run

_watchdogs: list[Callable[..., None]] = []


def begin(activity: str, seconds: float = PATIENCE_S) -> None:
    """Be killed unless the answer or the next activity comes in time. Messages say 'while ACTIVITY'."""
    for tell in _watchdogs:
        tell("begin", seconds, activity)


def is_watched() -> bool:
    """Whether this process is a worker."""
    return bool(_watchdogs)


def report_to(tell: Callable[..., None]) -> None:
    _watchdogs.append(tell)
    clock.observers.append(
        lambda length: tell("extend", LONGEST_PAUSE_S if length is None else length - LONGEST_PAUSE_S)
    )
    _pause_for_imports()


def _pause_for_imports() -> None:
    """Python has no public hook for the end of an import, so wrap the function that each goes through."""
    find_and_load = _bootstrap._find_and_load  # type: ignore[attr-defined]

    def paused(name: str, *rest: Any, **options: Any) -> Any:
        if name in sys.modules or not _is_library(name.partition(".")[0]):
            return find_and_load(name, *rest, **options)
        clock.pause()
        try:
            return find_and_load(name, *rest, **options)
        finally:
            clock.resume()
            if name == "numba":
                clock.notice_numba()

    _bootstrap._find_and_load = paused  # type: ignore[attr-defined]


def _is_library(package: str) -> bool:
    """The clock runs on while a user's own module loads, since that may be where a model hangs."""
    if package in sys.modules:
        return not is_users(sys.modules[package])
    spec = find_spec(package)
    return spec is not None and (not spec.has_location or is_installed(Path(str(spec.origin))))
