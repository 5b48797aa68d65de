"""The cheapest leg by pykep's Lambert solver."""

import importlib.util
from functools import cache
from pathlib import Path
from typing import Any

import heyoka  # noqa: F401 (pykep's core needs its types)
import numpy as np

BATCH: list[Any] = []


@cache
def core() -> Any:
    """`import pykep` fails in 3.0.1 for a missing data file; its compiled core loads alone."""
    folder = Path(importlib.util.find_spec("pykep").origin).parent
    spec = importlib.util.spec_from_file_location("core", next(folder.glob("core*.so")))
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def load(*arrays: np.ndarray) -> None:
    """As lists, which pykep takes fastest, and outside the timing."""
    BATCH[:] = zip(*(array.tolist() for array in arrays), strict=True)


def solve_only(mu: float, revolutions: int) -> None:
    """The least that pykep can be charged: one sense of motion, and no look at the arcs."""
    lambert = core().lambert_problem
    for r1, _, r2, _, time in BATCH:
        lambert(r1, r2, time, mu, False, revolutions)


def minima(mu: float, revolutions: int) -> list[float]:
    """Over both senses of motion, to compare the answers."""
    costs = []
    for r1, v1, r2, v2, time in BATCH:
        both = [
            core().lambert_problem(r1, r2, time, mu, clockwise, revolutions) for clockwise in (False, True)
        ]
        leaving, arriving = np.array(both[0].v0 + both[1].v0), np.array(both[0].v1 + both[1].v1)
        costs.append(np.nanmin(np.linalg.norm(leaving - v1, axis=1) + np.linalg.norm(v2 - arriving, axis=1)))
    return costs
