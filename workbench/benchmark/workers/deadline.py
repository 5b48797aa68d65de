"""A worker's side of the hard time limit, which stands still whenever the run's clock does."""

from collections.abc import Callable

from orbitbench.run import clock

LONGEST_PAUSE_S = 120.0  # A library's import can hang too.
OWN_WORK_LIMIT_S = 300.0  # for work that is ours, and no part of a run

_tell_watchdog: Callable[..., None] | None = None


def begin(activity: str, limit_s: float = OWN_WORK_LIMIT_S) -> None:
    """Start an activity. The worker is killed unless it answers or begins another in time.

    Args:
        activity: Completes the words "The worker crashed while".
        limit_s: How long it may take.
    """
    if _tell_watchdog:
        _tell_watchdog("begin", limit_s, activity)


def is_watched() -> bool:
    """Whether this process is a worker."""
    return _tell_watchdog is not None


def report_to(tell_watchdog: Callable[..., None]) -> None:
    """Make this process a worker, whose activities and pauses go to this function as messages."""
    global _tell_watchdog
    _tell_watchdog = tell_watchdog

    def move_deadline(pause_s: float | None) -> None:
        # A pause is granted in full when it begins, and what it did not use is taken back when it ends.
        tell_watchdog("extend", LONGEST_PAUSE_S if pause_s is None else pause_s - LONGEST_PAUSE_S)

    clock.observers.append(move_deadline)
