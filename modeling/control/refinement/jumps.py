"""Controls that enter nonlinearly and jump all the same, because the Hamiltonian is not convex in them."""

import numpy as np

from orbitbench.modeling.control.problem import Index
from orbitbench.modeling.control.trajectory import Trajectory
from orbitbench.modeling.program import Vector

LEAP = 0.5  # of the range between the bounds, from one node to the next
NEARBY = np.arange(-2, 4)  # at the switch itself the Hamiltonian may be flat


def jumping(trajectory: Trajectory) -> Index:
    """The bounded controls that leap, where the Hamiltonian at a node nearby bulges over the leap."""
    problem, multipliers = trajectory.problem, trajectory.multipliers
    room = problem.control_bounds[1] - problem.control_bounds[0]
    candidates = (room > 0) & (room < np.inf) & ~problem.tied
    candidates[problem.switching] = False
    if multipliers is None or not candidates.any():
        return np.zeros(0, int)
    u = trajectory.u(trajectory.fractions)
    leaps = np.diff(u, axis=0)
    leaps[0] = 0.0  # the first value is extrapolated
    before, controls = np.nonzero(candidates & (abs(leaps) > LEAP * room))
    if not controls.size:
        return controls
    nodes = (before[:, None] + NEARBY).clip(1, len(u) - 1).ravel()
    before, controls = before.repeat(NEARBY.size), controls.repeat(NEARBY.size)
    across = leaps[before] * np.eye(room.size)[controls]

    def hamiltonian(share: float) -> Vector:
        points = trajectory.time[nodes], trajectory.state_values[nodes], u[before] + share * across
        rates, integrands, _ = problem.values(*points, trajectory.k)
        return (multipliers.costates[nodes] * rates).sum(axis=1) + integrands @ multipliers.integrals

    return np.unique(controls[2 * hamiltonian(0.5) > hamiltonian(0) + hamiltonian(1)])
