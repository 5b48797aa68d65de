"""Searches the whole control set, at every node, for a lower Hamiltonian than the flown control has."""

from math import ceil

import numpy as np

from orbitbench.modeling.control.numerics.magnitudes import excess, finite
from orbitbench.modeling.control.problem import Index, Mask, Points
from orbitbench.modeling.program import Vector
from orbitbench.user_models.control.maximum_principle.arcs import select
from orbitbench.user_models.control.maximum_principle.expansion import Expansion

REACH = 3  # times its magnitude: the range in which a control is tried closely
LEVELS = 7  # at which each control is tried across its range, with the others as flown
SCATTERED = 8  # further trials, in which all controls move
DESCENTS = 3  # steps down the slope, for each control
MOST_DESCENTS = 9  # in all, to bound the time on a model of many controls
FIRST_STEP = 0.2  # of the controls' ranges
SHORTER = 0.3  # the factor on a step that has failed, or has passed the lowest point
PROJECTIONS = 12  # Newton's steps back to the path constraints
ADMISSIBLE = 1e-8  # of a path constraint's magnitude: the violation that a trial may add
MOST_NUMBERS = 2_000_000  # in the outputs and slopes of the trials that are made at once, to bound the memory


def find_needle(expansion: Expansion, weights: Vector) -> Vector:
    """What the best control found adds to the scaled rates and integrands at each node.

    Args:
        weights: Those of the scaled rates and integrands in the Hamiltonian, at each node.
    """
    count = len(weights)
    trials = LEVELS * expansion.nu + SCATTERED
    batches = min(ceil(expansion.values.size * (1 + expansion.nu) * trials / MOST_NUMBERS), count)
    parts = np.array_split(np.arange(count), batches)
    return np.vstack([_Search(expansion, weights, nodes).run() for nodes in parts])


class _Search:
    """The search at some of the nodes. Trials are arrays by trial, node and control.

    Attributes:
        flown: The outputs under the flown controls.
        near: The controls' bounds, cut to the range in which they are tried closely. `span` is its width.
        rows: The outputs that are path constraints on a control, with their `bounds` and `sizes`.
        tolerated: How far a trial may exceed those bounds at each node.
    """

    def __init__(self, expansion: Expansion, weights: Vector, nodes: Index) -> None:
        self.expansion = expansion
        self.arc = arc = expansion.arc
        self.points = select(expansion.grid.nodes, nodes)
        self.weights = weights[nodes] * expansion.scales[expansion.motion]
        self.flown = expansion.values[nodes]
        reach = REACH * np.maximum(expansion.control_units, arc.control_sizes)
        self.near = arc.control_bounds.clip(-reach, reach)
        self.span = self.near[1] - self.near[0]
        self.lower, self.upper = arc.control_bounds
        self.rows = np.flatnonzero(arc.model.is_steered[expansion.path])
        self.bounds = arc.path_bounds[:, self.rows]
        self.sizes = arc.path_sizes[self.rows]
        self.rows += expansion.path.start
        self.tolerated = excess(self.flown[:, self.rows], self.bounds) + ADMISSIBLE * self.sizes

    def run(self) -> Vector:
        """What `find_needle` returns, for these nodes."""
        everywhere = np.arange(len(self.flown))
        trials, hamiltonians = self._try(self._first_trials())
        # The best trial descends. So does each control's farthest, with that control held: a throttle must
        # stay open for its direction to matter.
        moves = np.where(np.isfinite(hamiltonians)[..., None], abs(trials - self.points.u), -1)
        chosen = np.vstack([hamiltonians.argmin(axis=0), moves.argmax(axis=0).T])
        trials, hamiltonians = trials[chosen, everywhere], hamiltonians[chosen, everywhere]
        is_free = 1 - np.eye(len(chosen), self.span.size, -1)[:, None]
        steps, earlier = np.full(hamiltonians.shape, FIRST_STEP), np.zeros(trials.shape)
        for _ in range(min(DESCENTS * self.span.size, MOST_DESCENTS)):
            descent = self._descent(trials, is_free * self._hamiltonian_slopes(trials))
            has_turned_back = finite(descent * earlier / self.span**2).sum(axis=2) < 0
            steps[has_turned_back] *= SHORTER
            moved, after = self._try(trials + steps[..., None] * descent)
            is_better = after < hamiltonians
            trials[is_better] = moved[is_better]
            hamiltonians[is_better] = after[is_better]
            steps[~is_better] *= SHORTER
            earlier = descent
        best = trials[hamiltonians.argmin(axis=0), everywhere]
        best = np.where((hamiltonians.min(axis=0) < 0)[:, None], best, self.points.u)
        change = (self.arc.values(self.points._replace(u=best)) - self.flown) * self.expansion.scales
        return change[:, self.expansion.motion]

    def _first_trials(self) -> Vector:
        """The flown control, its opposite, a step of descent, each control at some levels, and at random."""
        u, span = self.points.u, self.span
        levels = np.linspace(self.near[0], self.near[1], LEVELS)
        far = np.where(np.isfinite(self.arc.control_bounds), self.arc.control_bounds, self.near)
        if not np.array_equal(far, self.near):
            levels = np.vstack([levels, np.linspace(far[0], far[1], LEVELS)])
        is_moved = np.eye(span.size, dtype=bool)[:, None, None]
        along = np.where(is_moved, levels[:, None], u).reshape(-1, *u.shape)
        scattered = self.near[0] + span * np.random.default_rng(0).random((SCATTERED, *u.shape))
        # At the apex of a norm, the mean of the slopes on opposite sides is that of the smooth terms.
        sides = np.array([u + ADMISSIBLE * span, u - ADMISSIBLE * span])
        slopes = self._hamiltonian_slopes(sides).mean(axis=0)
        return np.concatenate([[u, -u, u + self._descent(u, slopes)], along, scattered])

    def _hamiltonian_slopes(self, trials: Vector) -> Vector:
        """For each trial and node, the Hamiltonian's gradient by the controls."""
        nodes = np.tile(np.arange(trials.shape[1]), len(trials))
        motion = np.arange(self.expansion.motion.stop)
        table = self._expand(motion, nodes, trials.reshape(nodes.size, -1))[..., 1:]
        return finite(self.weights[nodes, None] @ table).reshape(trials.shape)

    def _descent(self, u: Vector, slopes: Vector) -> Vector:
        """The steepest way down that the bounds allow, as long as the controls' ranges."""
        is_blocked = np.where(slopes > 0, u <= self.lower, u >= self.upper)
        scaled = np.where(is_blocked, 0, slopes * self.span)
        return -finite(scaled / np.linalg.norm(scaled, axis=-1, keepdims=True)) * self.span

    def _expand(self, outputs: Index, nodes: Index, u: Vector) -> Vector:
        """Under these controls, some outputs in a first column, and their slopes in the others."""
        return self.arc.evaluate(self.arc.model.steering(outputs), self._steer(nodes, u))

    def _steer(self, nodes: Index, u: Vector) -> Points:
        """The flight at these nodes, with other controls."""
        points = self.points
        return Points(points.t[nodes], points.x.take(nodes, axis=0), u, points.k)

    def _try(self, trials: Vector) -> tuple[Vector, Vector]:
        """The trials brought into the control set, and their Hamiltonians less the flown one."""
        nodes = np.tile(np.arange(trials.shape[1]), len(trials))
        u = trials.reshape(nodes.size, -1).clip(self.lower, self.upper)
        if self.rows.size:
            self._project(nodes, u)
        values = self.arc.values(self._steer(nodes, u))
        changes = (values - self.flown[nodes])[:, self.expansion.motion]
        hamiltonians = (self.weights[nodes] * changes).sum(axis=1)
        hamiltonians[~np.isfinite(hamiltonians) | self._is_outside(nodes, values[:, self.rows])] = np.inf
        return u.reshape(trials.shape), hamiltonians.reshape(trials.shape[:2])

    def _is_outside(self, nodes: Index, path: Vector) -> Mask:
        return np.any(excess(path, self.bounds) > self.tolerated[nodes], axis=1)

    def _project(self, nodes: Index, u: Vector) -> None:
        """Move the controls onto the path constraints that they break, in place."""
        span = self.span
        pending = np.arange(nodes.size)
        for _ in range(PROJECTIONS):
            table = self._expand(self.rows, nodes[pending], u[pending])
            is_outside = self._is_outside(nodes[pending], table[..., 0])
            pending, table = pending[is_outside], finite(table[is_outside])
            if not pending.size:
                return
            path, by_controls = table[..., 0], table[..., 1:]
            misses = (path - path.clip(*self.bounds)) / self.sizes
            slopes = (misses != 0)[..., None] * by_controls * span / self.sizes[:, None]
            pushes = (misses[:, None] @ slopes)[:, 0]
            can_move = np.where(pushes > 0, u[pending] > self.lower, u[pending] < self.upper)
            slopes *= can_move[:, None]
            u[pending] = (u[pending] - _shortest_steps(slopes, misses) * span).clip(self.lower, self.upper)


def _shortest_steps(slopes: Vector, misses: Vector) -> Vector:
    """For each matrix of slopes the damped solution of least norm, from the smaller of two equal systems."""
    _, rows, controls = slopes.shape
    transposed = slopes.swapaxes(1, 2)
    damping = ADMISSIBLE * (1 + (slopes**2).sum(axis=2))[:, None]
    if rows <= controls:
        normal = slopes @ transposed + damping * np.eye(rows)
        return (transposed @ np.linalg.solve(normal, misses[..., None]))[..., 0]
    weighted = transposed / damping
    return np.linalg.solve(weighted @ slopes + np.eye(controls), weighted @ misses[..., None])[..., 0]
