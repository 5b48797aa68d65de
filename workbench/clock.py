"""The one clock of a run's timings and time limit."""

from time import perf_counter


def now() -> float:
    return perf_counter()
