"""The checker's own grid on an arc: cells with three Gauss nodes, finer than the controls can resolve."""

from dataclasses import dataclass

import numpy as np

from orbitbench.modeling.control.numerics.magnitudes import finite
from orbitbench.modeling.control.problem import Index, Points
from orbitbench.modeling.program import Vector
from orbitbench.user_models.control.maximum_principle.arcs import Arc, select

# The Gauss-Legendre method of order 6, on a cell of length 1.
STAGES = 3
NODES = 0.5 + np.sqrt(0.15) * np.array([-1, 0, 1])
WEIGHTS = np.array([5, 8, 5]) / 18
_POWERS = np.arange(STAGES)
TABLEAU = NODES[:, None] ** (_POWERS + 1) / (_POWERS + 1) @ np.linalg.inv(NODES[:, None] ** _POWERS)

LEAST_CELLS = 24  # of an arc, so that a switch or a junction is misplaced by under 1% of it
MOST_FAST_CELLS = 400  # that are added for fast dynamics: beyond that the method's stability must serve
POWER = 8  # of the dynamics' Jacobian: the root of its norm is then near the greatest eigenvalue
SHORTEST = 1e-11  # of the duration: a shorter piece is the rounding of a breakpoint
JUMP = 0.05  # of a control's magnitude: a smaller change at a breakpoint is no switch


@dataclass(frozen=True, eq=False)
class Grid:
    """Cells that end at every breakpoint of the controls.

    Attributes:
        widths: Of the cells, as fractions of the duration.
        nodes: The flight at the Gauss nodes, cell by cell.
        switches: For each jump of the controls, the sample before it.
        switch_cells: The cell that ends there.
    """

    widths: Vector
    nodes: Points
    switches: Index
    switch_cells: Index

    @property
    def weights(self) -> Vector:
        """Of the nodes in the quadrature. They add up to 1."""
        return np.outer(self.widths, WEIGHTS).ravel()


def lay_grid(arc: Arc, state_sizes: Vector, fineness: int) -> Grid:
    """A grid with more nodes in each piece than its controls have coefficients, times `fineness`."""
    t, u = arc.samples.t, arc.samples.u
    duration = t[-1]
    breaks = np.flatnonzero(np.diff(t) == 0)
    breaks = breaks[np.diff(t[breaks], append=duration) > SHORTEST * duration]
    breaks = breaks[t[breaks] > SHORTEST * duration]
    ends = np.concatenate([[0], t[breaks], [duration]])
    lengths = np.diff(ends)

    # Each piece gets the cells that its dynamics, its length or its controls need, whichever are the most.
    for_dynamics = lengths * _fastest_rates(arc, state_sizes, ends[:-1] + lengths / 2)
    for_dynamics *= MOST_FAST_CELLS / max(for_dynamics.sum(), MOST_FAST_CELLS)
    for_length = LEAST_CELLS * lengths / duration
    for_controls = arc.terms // STAGES + 1
    needed = np.maximum(for_dynamics, for_length).clip(for_controls)
    counts = fineness * np.ceil(needed - SHORTEST).astype(int)

    widths = np.repeat(lengths / counts, counts)
    times = (np.cumsum(widths)[:, None] + np.outer(widths, NODES - 1)).ravel()
    is_switch = (abs(u[breaks + 1] - u[breaks]) > JUMP * arc.control_sizes).any(axis=1)
    last_cells = np.cumsum(counts)[:-1] - 1
    return Grid(widths / duration, _interpolate(arc, times), breaks[is_switch], last_cells[is_switch])


def _fastest_rates(arc: Arc, state_sizes: Vector, times: Vector) -> Vector:
    """Near each time, a bound on the eigenvalues of the linearized dynamics: the norm of a power's root."""
    nx = state_sizes.size
    points = select(arc.samples, np.searchsorted(arc.samples.t, times))
    slopes = finite(abs(arc.slopes(points).states))
    moves = np.tile(state_sizes, (times.size, 1))
    for _ in range(POWER):
        moves = arc.multiply_slopes(slopes, moves)[:, :nx]
    return finite((moves / state_sizes).max(axis=1) ** (1 / POWER))


def _interpolate(arc: Arc, times: Vector) -> Points:
    """The flight between its samples, by the cubic through the two nearest states and their rates."""
    t, x, k = arc.samples.t, arc.samples.x, arc.samples.k
    rates = arc.outputs[:, : x.shape[1]]
    after = np.searchsorted(t, times, side="right").clip(1, t.size - 1)
    before = after - 1
    step = (t[after] - t[before])[:, None]
    s = (times - t[before])[:, None] / step
    change = x[after] - x[before]
    early = step * rates[before] - change
    late = step * rates[after] - change
    bulge = s * (1 - s) * finite((1 - s) * early - s * late)
    return Points(times, x[before] + s * change + bulge, arc.controls_at(times), k)
