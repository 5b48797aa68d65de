"""Checks the answer to a model with several objectives."""

from dataclasses import replace

import numpy as np

from orbitbench.modeling.kkt.feasibility import TOLERANCE, feasibility, worst_ratio
from orbitbench.modeling.program import Program, Vector
from orbitbench.problems.check import Check, Residual


def check_front(program: Program, x: Vector, points: list[Vector], stated: Vector) -> Check:
    """Check that all points are feasible, have the stated objectives, and do not beat one another.

    Args:
        program: One with several objectives.
        x: The solution's own point.
        points: Those of the front.
        stated: A row of objectives for each of the points, in the model's sense.
    """
    residuals, objectives, _ = zip(*(feasibility(program, point) for point in [x, *points]), strict=True)
    by_kind = zip(*residuals, strict=True)
    worst = [replace(kind[0], value=float(np.max([one.value for one in kind]))) for kind in by_kind]
    values = np.array(objectives[1:])
    scales = np.abs(values).max(axis=0)
    misstated = worst_ratio(np.abs(program.in_sense(values) - stated), scales)
    dominated = sum(
        ((values <= row).all(1) & (values < row - TOLERANCE * scales).any(1)).any() for row in values
    )
    return Check(
        [
            *worst,
            Residual("stated front", misstated, TOLERANCE),
            Residual("dominated points", float(dominated), 0),
        ],
        note=f"The {len(points)} points of the front are checked for feasibility and against each other.",
    )
