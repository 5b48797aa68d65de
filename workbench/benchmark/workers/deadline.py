"""A worker's side of the hard time limit, which like the clock leaves out imports and compilation."""

import sys
from collections.abc import Callable
from importlib import _bootstrap
from typing import Any

from orbitbench import clock

LONGEST_PAUSE_S = 120.0  # An import can hang too.

_keepers: list[Callable[..., None]] = []


def begin(activity: str, seconds: float) -> None:
    """Be killed unless the answer or the next activity comes in time. Messages say 'while ACTIVITY'."""
    for tell in _keepers:
        tell("begin", seconds, activity)


def report_to(tell: Callable[..., None]) -> None:
    _keepers.append(tell)
    clock.observers.append(
        lambda length: tell("extend", LONGEST_PAUSE_S if length is None else length - LONGEST_PAUSE_S)
    )
    _pause_for_imports()


def _pause_for_imports() -> None:
    """Python has no public hook for the end of an import, so wrap the function that each goes through."""
    find_and_load = _bootstrap._find_and_load  # type: ignore[attr-defined]

    def paused(name: str, *rest: Any, **options: Any) -> Any:
        if name in sys.modules:
            return find_and_load(name, *rest, **options)
        clock.pause()
        try:
            return find_and_load(name, *rest, **options)
        finally:
            clock.resume()
            if name == "numba":
                clock.notice_numba()

    _bootstrap._find_and_load = paused  # type: ignore[attr-defined]
