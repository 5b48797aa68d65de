"""Random points at which a model is probed. What holds at all of them is taken to hold everywhere."""

import numpy as np

from orbitbench.modeling.control.numerics.magnitudes import Magnitudes, finite
from orbitbench.modeling.control.problem import ControlProblem, Points
from orbitbench.modeling.program import Vector

SAMPLES = 12


def draw_points(
    problem: ControlProblem, sizes: Magnitudes, random: np.random.Generator, count: int
) -> Points:
    """Points of these sizes within the bounds: states around their start, and controls around zero."""

    def draw(bounds: Vector, center: Vector, spread: Vector) -> Vector:
        center = center.clip(*bounds)
        low = np.maximum(center - spread, bounds[0])
        high = np.minimum(center + spread, bounds[1])
        return low + (high - low) * random.random((count, center.size))

    constants = sizes.k * random.uniform(0.5, 1, (count, sizes.k.size))
    states = draw(problem.state_bounds, finite(problem.initial), sizes.x / 2)
    times = constants[:, 0] * random.random(count)
    controls = draw(problem.control_bounds, np.zeros(sizes.u.size), sizes.u)
    return Points(times, states, controls, constants)
