"""An arc's outputs and their derivatives at the nodes of its grid.

Time is a fraction of the duration, and every other quantity is in units of its magnitude.
"""

import numpy as np

from orbitbench.modeling.control.numerics.batch import Batch
from orbitbench.modeling.control.numerics.magnitudes import finite
from orbitbench.modeling.control.problem import Index, Mask, Points
from orbitbench.modeling.program import Vector
from orbitbench.user_models.control.maximum_principle.arcs import Arc, Ends, Slopes, UndecidedError, select
from orbitbench.user_models.control.maximum_principle.grid import STAGES, Grid

WIDEST = 10  # times its magnitude: wider bounds say nothing of how far a control may usefully move
KINK_STEP = 1e-5  # of a control's magnitude: a kink within it counts as reached
DISCONTINUITY = 1e-4  # of a scaled output: a change between two samples, beyond what its slopes explain
KINK = 0.01  # of the greatest slope: a smooth one changes far less over that step


class Expansion:
    """An arc's outputs and their slopes at the nodes, scaled.

    Attributes:
        motion: The outputs that are rates or integrands. The others are `path` constraints.
        control_units: How far each control can usefully move.
        scales: The factors from the outputs to their scaled values.
        constants: The entries of k that the arc depends on: the running ones, and then its duration.
        state_slopes: At each node, the nonzeros of the Jacobian by the states.
        by_controls: At each node, the Jacobian by the controls; likewise `by_constants`.
        is_kinked: Whether the model has a kink in each control at each node. Only needles move it there.
    """

    def __init__(self, arc: Arc, ends: Ends, grid: Grid) -> None:
        self.arc = arc
        self.grid = grid
        self.nx, self.nu = arc.initial.size, arc.control_sizes.size
        self.motion = slice(0, self.nx + arc.integrals.size)
        self.integrands = slice(self.nx, self.motion.stop)
        self.path = slice(self.motion.stop, None)
        self.duration = ends.k[arc.duration]
        self.constants = np.append(arc.model.running, arc.duration)

        span = arc.control_bounds[1] - arc.control_bounds[0]
        is_narrow = (span > 0) & (span < WIDEST * arc.control_sizes)
        self.control_units = np.where(is_narrow, span, arc.control_sizes)
        self.state_units = ends.sizes[arc.initial]
        self.constant_units = ends.sizes[self.constants]
        self.scales = arc.output_scales(ends.sizes)

        self.values = arc.values(grid.nodes)
        self.state_slopes, others = self.slopes_at(grid.nodes, self.values)
        by_controls, self.by_constants = others[..., : self.nu], others[..., self.nu :]
        self.is_kinked = self._find_kinks(by_controls)
        self.by_controls = np.where(self.is_kinked[:, None], 0, by_controls)
        if not arc.model.is_continuous:
            self._refuse_jumps(has_free_duration=ends.bounds[0, arc.duration] < ends.bounds[1, arc.duration])

    def slopes_at(self, points: Points, values: Vector) -> Slopes:
        """The scaled Jacobian by the states, the controls and `constants`, from the outputs' `values`."""
        model = self.arc.model
        states, others = self.arc.slopes(points)
        # The slope by the time becomes that by the duration, which stretches the whole arc.
        others[:, :, -1] *= points.t[:, None] / self.duration
        others[:, self.motion, -1] += values[:, self.motion] / self.duration
        others *= self.scales[:, None] * np.concatenate([self.control_units, self.constant_units])
        factors = self.scales[model.state_rows] * self.state_units[model.state_columns]
        return Slopes(states * factors, others)

    def by_states(self, outputs: slice) -> Vector:
        """At each node, the whole Jacobian of these outputs by the states."""
        model = self.arc.model
        first, stop, _ = outputs.indices(self.scales.size)
        kept = np.flatnonzero((first <= model.state_rows) & (model.state_rows < stop))
        slopes = np.zeros((len(self.values), stop - first, self.nx))
        slopes[:, model.state_rows[kept] - first, model.state_columns[kept]] = self.state_slopes[:, kept]
        return slopes

    def gather_gradients(self, state_slopes: Vector, points: Index, outputs: Index) -> Vector:
        """For each pair of a point and an output, the gradient by the states, out of `Slopes.states`."""
        model = self.arc.model
        pairs, nonzeros = np.nonzero(outputs[:, None] == model.state_rows)
        gradients = np.zeros((points.size, self.nx))
        gradients[pairs, model.state_columns[nonzeros]] = state_slopes[points[pairs], nonzeros]
        return gradients

    def control_curvature(self, weights: Vector) -> Vector:
        """At each node, the Hessian by the controls of the scaled outputs' sum with these weights."""
        hessians = self._curvature(self.arc.model.control_curvature, weights, self.control_units)
        return np.where(self.is_kinked[:, None] | self.is_kinked[:, :, None], 0, hessians)

    def state_curvature(self, weights: Vector) -> Vector:
        """The same by the states, at each inner edge: half of that in the cells on either side."""
        hessians = self._curvature(self.arc.model.state_curvature, weights, self.state_units)
        cells = hessians.reshape(-1, STAGES, self.nx, self.nx).sum(axis=1)
        return (cells[1:] + cells[:-1]) / 2

    def constant_curvature(self, weights: Vector) -> Vector:
        """The same by the running constants, summed over the nodes."""
        hessians = self._curvature(self.arc.model.constant_curvature, weights, self.constant_units[:-1])
        return hessians.sum(axis=0)

    def _curvature(self, function: Batch, weights: Vector, units: Vector) -> Vector:
        hessians = self.arc.evaluate(function, self.grid.nodes, weights * self.scales)
        return finite(hessians) * np.outer(units, units)

    def _find_kinks(self, slopes: Vector) -> Mask:
        """By node and control, whether an output has no finite slope there, or bends within `KINK_STEP`."""
        is_kinked: Mask = np.any(~np.isfinite(slopes), axis=1)
        if self.arc.model.is_quadratic:
            return is_kinked
        nodes = self.grid.nodes
        steepest = finite(abs(slopes)).max(axis=0).clip(KINK)
        for j, step in enumerate(np.diag(KINK_STEP * self.control_units)):
            more, less = (self.arc.values(nodes._replace(u=nodes.u + side * step)) for side in (1, -1))
            bend = abs(more + less - 2 * self.values) * self.scales / KINK_STEP
            is_kinked[:, j] |= (bend > KINK * steepest[:, j]).any(axis=1)
        return is_kinked

    def _refuse_jumps(self, *, has_free_duration: bool) -> None:
        """Raise `UndecidedError` if an output jumps with the states, or with the time if that is free.

        The costates would jump there too.
        """
        arc, samples = self.arc, self.arc.samples
        before = select(samples, np.arange(samples.t.size - 1))
        after = before._replace(t=samples.t[1:] if has_free_duration else before.t, x=samples.x[1:])
        unexplained = abs(arc.values(after) - arc.values(before))
        for side in before, after:
            slopes = arc.slopes(side)
            by_states = arc.multiply_slopes(finite(slopes.states), after.x - before.x)
            by_time = finite(slopes.others[..., -1]) * (after.t - before.t)[:, None]
            unexplained -= abs(by_states + by_time)
        jumps = np.flatnonzero((unexplained * self.scales > DISCONTINUITY).any(axis=1))
        if jumps.size:
            raise UndecidedError(f"the model's equations jump near t = {samples.t[jumps[0]]:.4g}")
