"""On a coast a direction has no effect, so a solver leaves it anywhere and may overlook a burn that pays."""

from dataclasses import replace

import numpy as np

from orbitbench.modeling.control.numerics.magnitudes import finite
from orbitbench.modeling.control.numerics.mesh import Mode
from orbitbench.modeling.control.numerics.nodes import chebyshev, power_basis
from orbitbench.modeling.control.numerics.piecewise import Piecewise
from orbitbench.modeling.control.trajectory import Trajectory
from orbitbench.modeling.program import Vector

SAMPLES = 12  # in each interval: more than the terms of any control


def align_coasts_with_primer(trajectory: Trajectory) -> tuple[Trajectory, Vector]:
    """Turn each coasting direction along its primer vector, where a burn would pay best.

    Returns:
        A start with those directions, and by interval what a burn would gain to first order.
    """
    problem = trajectory.problem
    equations = trajectory.problem.equations
    mesh = trajectory.grid
    multipliers = trajectory.multipliers
    gains = np.zeros(mesh.size)
    if multipliers is None or not equations.sized_by:
        return trajectory, gains
    t, x, u = trajectory.sample(trajectory.u, chebyshev(SAMPLES))
    costates = multipliers.costates_at(t / trajectory.duration)
    weights = np.hstack([costates, np.tile(multipliers.integrals, (t.size, 1))])

    def slope(size: int, group: list[int], direction: Vector) -> Vector:
        """The Hamiltonian's slope by the size. At no size it is linear in the direction."""
        turned = u.copy()
        turned[:, group] = direction
        slopes = problem.slopes(t, x, turned, trajectory.k)[:, equations.motion_rows, equations.nx + size]
        return finite(weights * slopes).sum(axis=1)

    for size in set(equations.sized_by.values()):
        group = [j for j, owner in equations.sized_by.items() if owner == size]
        least, greatest = problem.control_bounds[:, size]
        coasts = (mesh.modes[:, size] == Mode.LOWER) & (least == 0)
        if not coasts.any():
            continue
        price = slope(size, group, np.zeros(len(group)))
        primer = np.column_stack([price - slope(size, group, axis) for axis in np.eye(len(group))])
        length = np.linalg.norm(primer, axis=1)
        directions = trajectory.u(trajectory.fractions[1:])[:, group]
        radius = np.linalg.norm(directions, axis=1).max()
        profit = (radius * length - price).clip(0).reshape(mesh.size, SAMPLES).mean(axis=1)
        gains += coasts * profit * greatest * mesh.widths * trajectory.duration
        turn = np.flatnonzero(coasts.repeat(SAMPLES) & (length > 0))
        u[turn[:, None], group] = radius * primer[turn] / length[turn, None]
    coefficients = (power_basis(chebyshev, SAMPLES) @ u.reshape(mesh.size, SAMPLES, -1)).swapaxes(0, 1)
    return replace(trajectory, u=Piecewise(mesh.points, coefficients)), gains
