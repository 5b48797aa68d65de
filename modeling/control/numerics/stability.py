"""Where a flight of unstable dynamics starts afresh. Refinement and the checker share this definition."""

import numpy as np

from orbitbench.modeling.control.numerics.magnitudes import finite
from orbitbench.modeling.control.problem import ControlProblem, Index, Points
from orbitbench.modeling.program import Vector

GROWTH = 1e3
GROWTH_WITHIN_INTERVAL = 1e5


def restarts(problem: ControlProblem, points: Points, mesh: Vector) -> Index:
    """The points by which some mode has magnified an error by `GROWTH` since the last of them.

    States are most accurate at the times of the mesh, so a restart waits for one if it can.
    """
    from scipy.linalg import expm  # slow to import

    time, nx = points[0], problem.equations.nx
    slopes = finite(problem.slopes(*points)[:, :nx, :nx])
    exponents = (slopes[1:] + slopes[:-1]) / 2 * np.diff(time)[:, None, None]
    on_mesh = np.diff(np.searchsorted(mesh, time * (1 + 1e-13))) > 0
    limits = np.where(on_mesh, GROWTH, GROWTH_WITHIN_INTERVAL)
    places, growth = [], np.eye(nx)
    for place, step in enumerate(expm(exponents.clip(-1e50, 1e50))[:-1]):
        growth = step @ growth
        norm = abs(growth).sum(axis=1).max()
        if not norm < np.inf or (
            norm > limits[place] and abs(np.linalg.eigvals(growth)).max() > limits[place]
        ):
            places.append(place + 1)
            growth = np.eye(nx)
    return np.array(places, int)
