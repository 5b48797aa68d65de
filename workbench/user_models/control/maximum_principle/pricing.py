"""Prices each condition of the principle that some multipliers leave unmet, as cost that could be gained."""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from orbitbench.modeling.control.numerics.magnitudes import finite
from orbitbench.modeling.expressions.triplets import Triplets, sum_by
from orbitbench.modeling.program import Vector
from orbitbench.user_models.control.maximum_principle.arcs import Ends, UndecidedError
from orbitbench.user_models.control.maximum_principle.hamiltonian import find_needle
from orbitbench.user_models.control.maximum_principle.linearization import (
    ArcBlocks,
    Linearization,
    measure_room,
)
from orbitbench.user_models.control.maximum_principle.multipliers import Blocks, Rows, StepModel

TOLERANCE = 1e-5  # of the cost's magnitude, as for a plain program
# Added to every curvature. A straight slope then passes if it gains under the tolerance over one unit.
FLATTEST = TOLERANCE / 2
STATE_REACH = 10  # units, over which the same holds for a state
LONGEST_STEP = 3  # times that reach: Newton's step is cut there, since its model says nothing beyond
STATE_CURVATURE = 0.1  # the share of it that is believed, since the negative and mixed terms are left out
FIRST_DEFECTS = 1e-4  # the states' curvature in the first fit, of the controls': the costates stay exact
LARGEST_WHOLE = 40  # constants, whose Hessian is priced quicker than it is taken apart


class Failure(NamedTuple):
    """What one condition's failure is worth, over the cost's magnitude, and a clause that names it."""

    gain: float
    clause: str


class Curvature(NamedTuple):
    """The Hessians by k, and by each arc's controls and states. A new needle does not outdate them."""

    constants: list[Blocks]
    controls: list[Vector]
    states: list[Vector]


class Gap(NamedTuple):
    """What is left to gain with some multipliers, and what the next fit can learn from them.

    Attributes:
        curvature: That under which the failures were priced.
        needles: For each arc, the better control that was found, if any.
    """

    failures: list[Failure]
    curvature: Curvature
    needles: list[Vector | None]

    @property
    def gain(self) -> float:
        total = float(sum(failure.gain for failure in self.failures))
        return np.inf if np.isnan(total) else total


class _Price(NamedTuple):
    """What Newton's step gains in each block of a Hessian.

    Attributes:
        gains: By block and unknown.
        curvature: The blocks under which the step was taken.
        is_convex: Whether no block had a negative curvature to be left out.
    """

    gains: Vector
    curvature: Vector
    is_convex: bool


class EndRows:
    """The linear model of the cost, the end conditions and the bounds of k.

    Attributes:
        scales: The factors from the cost and the end conditions to their scaled values.
        is_free: Whether each entry of k may move.
        cost: The cost's slopes, as one row.
        conditions: A row for each end condition.
        room: How far each entry of k may fall, and how far it may rise.
        bounds: A row for each entry of k that is free and has a bound.
    """

    def __init__(self, ends: Ends, magnitude: float) -> None:
        self.ends = ends
        self.scales = 1 / np.append(magnitude, ends.condition_sizes)
        self.is_free = ends.bounds[0] < ends.bounds[1]
        values, jacobian = ends.model.expand(ends.k, ends.parameters)
        rows, columns = jacobian.rows, jacobian.columns
        slopes = np.where(self.is_free[columns], jacobian.values, 0) * self.scales[rows] * ends.sizes[columns]
        if not np.isfinite(slopes).all():
            raise UndecidedError("the objective or an end constraint has no finite slope")

        terms = np.flatnonzero(rows == 0)
        self.cost = Rows(rows[terms], columns[terms], slopes[terms], np.zeros((2, 1)))
        terms = np.flatnonzero((rows > 0) & (slopes != 0))
        terms = terms[rows[terms].argsort(kind="stable")]
        room = measure_room(values[1:], ends.condition_bounds, ends.condition_sizes)
        self.conditions = Rows(rows[terms] - 1, columns[terms], slopes[terms], room)
        self.room = measure_room(ends.k, ends.bounds, ends.sizes)
        bounded = np.flatnonzero(self.is_free & np.isfinite(ends.bounds).any(axis=0))
        self.bounds = Rows(np.arange(bounded.size), bounded, np.ones(bounded.size), self.room[:, bounded])


class Variations:
    """The linear model of all arcs and end conditions. Its unknowns are k, and then each arc's own."""

    def __init__(self, arcs: Sequence[Linearization], goals: EndRows) -> None:
        self.arcs = arcs
        self.goals = goals
        blocks = [goals.conditions, goals.bounds, *(block for arc in arcs for block in arc.build_rows())]
        edges = accumulate((block.size for block in blocks), initial=0)
        self._blocks = [slice(*pair) for pair in pairwise(edges)]
        gradient = sum_by(goals.cost.columns, goals.cost.entries, arcs[-1].stop)
        self.model = StepModel.of(gradient, blocks, held=np.flatnonzero(~goals.is_free))

    def plain_curvature(self) -> Vector:
        """A diagonal for the first fit, which has no multipliers to take a curvature from."""
        diagonal = np.full(self.model.gradient.size, FIRST_DEFECTS)
        for arc in self.arcs:
            diagonal[arc.inner] *= _edge_shares(arc)[:, None]
            diagonal[arc.inputs] = _node_shares(arc)[:, None]
            diagonal[arc.switches] = 1
        return diagonal

    def place(self, curvature: Curvature) -> list[Blocks]:
        """A curvature that has been measured, on this model's unknowns, with one for the switching times."""
        blocks = list(curvature.constants)
        for arc, controls, states in zip(self.arcs, curvature.controls, curvature.states, strict=True):
            blocks.append(Blocks(arc.inputs[:, : arc.expansion.nu], controls))
            blocks.append(Blocks(arc.inner, states))
            blocks.append(Blocks(arc.switches[:, None], np.ones((arc.switches.size, 1, 1))))
        return blocks

    def measure(self, multipliers: Vector) -> Gap:
        """Add up what each failed condition is worth, with the curvature that these multipliers give."""
        residuals = self.model.residuals(multipliers)
        of_conditions, _, of_arcs = self._split(multipliers)
        condition_slack, bound_slack, arc_slack = self._split(self.model.slack_costs(multipliers))
        slack = condition_slack.sum() + bound_slack.sum()
        spare = Failure(slack, "a limit on the ends or on a constant has room to spare")
        gap = Gap([spare], Curvature(constants=[], controls=[], states=[]), needles=[])
        weights = [arc.weigh_outputs(own) for arc, own in zip(self.arcs, of_arcs, strict=True)]
        for arc, own_weights, own_slack in zip(self.arcs, weights, arc_slack, strict=True):
            _add_controls(gap, arc, own_weights, residuals, own_slack)

        # Curvature only lowers a price. If the other slopes pass without it, no more Hessians are needed.
        straight = self._price_straight(residuals)
        if gap.gain + straight <= TOLERANCE:
            gap.failures.append(Failure(straight, "no costates follow their equation"))
            return gap
        for arc, own_weights in zip(self.arcs, weights, strict=True):
            _add_states(gap, arc, own_weights, residuals)
        self._add_constants(gap, self._constant_curvature(of_conditions, weights), residuals)
        return gap

    def _split(self, by_row: Vector) -> tuple[Vector, Vector, list[ArcBlocks[Vector]]]:
        """The values for the end conditions, those for the bounds of k, and those for each arc's rows."""
        of_conditions, of_bounds, *parts = (by_row[block] for block in self._blocks)
        size = len(ArcBlocks._fields)
        of_arcs = [ArcBlocks(*parts[first : first + size]) for first in range(0, len(parts), size)]
        return of_conditions, of_bounds, of_arcs

    def _price_straight(self, residuals: Vector) -> float:
        """The most that the slopes by the constants and the states can be worth, whatever their curvature."""
        squares = (residuals[: self.goals.is_free.size] ** 2).sum()
        for arc in self.arcs:
            squares += STATE_REACH**2 * (residuals[arc.inner] ** 2 / _edge_shares(arc)[:, None]).sum()
        return float(squares / (2 * FLATTEST))

    def _constant_curvature(self, of_conditions: Vector, weights: Sequence[Vector]) -> Triplets:
        """The Lagrangian's Hessian by the entries of k that are free."""
        goals, ends = self.goals, self.goals.ends
        own = ends.model.curvature(ends.k, ends.parameters, np.append(1, of_conditions) * goals.scales)
        parts = [(own.rows, own.columns, finite(own.values) * ends.sizes[own.rows] * ends.sizes[own.columns])]
        for arc, own_weights in zip(self.arcs, weights, strict=True):
            if (running := arc.expansion.arc.model.running).size:
                hessian = arc.expansion.constant_curvature(own_weights)
                parts.append((running.repeat(running.size), np.tile(running, running.size), hessian.ravel()))
        whole = Triplets.join(parts, own.shape)
        is_free = goals.is_free[whole.rows] & goals.is_free[whole.columns]
        return whole._replace(values=whole.values * is_free)

    def _add_constants(self, gap: Gap, hessian: Triplets, residuals: Vector) -> None:
        """Add to the gap what the unmet transversality conditions are worth."""
        gains = np.zeros(hessian.shape[0])
        for unknowns, matrices in _separate_blocks(hessian):
            price = _price_slopes(matrices, residuals[unknowns], np.ones(len(unknowns)))
            gains[unknowns] = price.gains
            gap.curvature.constants.append(Blocks(unknowns, price.curvature))
        name = self.goals.ends.names[int(abs(gains).argmax())]
        gap.failures.append(Failure(gains.sum(), f"the transversality condition of {name} fails"))


def _add_controls(
    gap: Gap, arc: Linearization, weights: Vector, residuals: Vector, slack_costs: ArcBlocks[Vector]
) -> None:
    """Add to the gap what better controls would gain on one arc, and the limits that have room."""
    expansion, limits = arc.expansion, arc.limits
    unknowns = arc.inputs[:, : expansion.nu]
    price = _price_slopes(expansion.control_curvature(weights), residuals[unknowns], _node_shares(arc))
    is_needle = limits.tracks >= expansion.arc.path_sizes.size + expansion.nx + expansion.nu
    steered = sum_by(limits.nodes, slack_costs.limits * (limits.is_steered & ~is_needle), len(unknowns))
    unsteered = sum_by(limits.nodes, slack_costs.limits * ~limits.is_steered, len(unknowns))
    excesses = price.gains.sum(axis=1) + steered

    needle = None
    # A convex parabola has no minimum but the one that Newton's step finds.
    is_parabola = expansion.arc.model.is_quadratic and price.is_convex and not expansion.is_kinked.any()
    if expansion.nu and not is_parabola:
        weights = weights[:, expansion.motion]
        found = find_needle(expansion, weights)
        drops = np.array([-(weights * each).sum(axis=1) for each in [*arc.needles, found]])
        excesses = np.maximum(excesses, drops.max(axis=0))
        needle = found if drops[-1].sum() > FLATTEST else None

    lower = f"another control lowers the Hamiltonian, most of all {_locate(arc, excesses)}"
    gap.failures.append(Failure(excesses.sum(), lower))
    spare = f"a limit has room to spare {_locate(arc, unsteered)}"
    gap.failures.append(Failure(unsteered.sum() + slack_costs.end_limits.sum(), spare))
    gap.curvature.controls.append(price.curvature)
    gap.needles.append(needle)


def _add_states(gap: Gap, arc: Linearization, weights: Vector, residuals: Vector) -> None:
    """Add to the gap what the costates' departures from their equation are worth on one arc."""
    if not arc.inner.size:
        gap.curvature.states.append(np.empty((0, 0, 0)))
        return
    hessians = _discount_curvature(arc.expansion.state_curvature(weights))
    price = _price_slopes(hessians, residuals[arc.inner], _edge_shares(arc), STATE_REACH)
    defects = price.gains.sum(axis=1)
    gap.failures.append(Failure(defects.sum(), f"no costates follow their equation {_locate(arc, defects)}"))
    gap.curvature.states.append(price.curvature)


def _locate(arc: Linearization, gains: Vector) -> str:
    """In words, where along the arc the gain is greatest."""
    times, name = arc.expansion.grid.nodes.t, arc.expansion.arc.name
    place = int((gains.argmax() + 0.5) / gains.size * times.size)
    return f"near t = {times[place]:.4g}" + (f" of '{name}'" if name else "")


def _discount_curvature(hessians: Vector) -> Vector:
    """The states' curvature, less its most negative part. So a product of two states counts for nothing."""
    deepest = np.linalg.eigvalsh(hessians)[:, :1, None].clip(None, 0)
    return STATE_CURVATURE * (hessians + deepest * np.eye(hessians.shape[1]))


def _separate_blocks(hessian: Triplets) -> list[Blocks]:
    """The diagonal blocks into which a symmetric matrix falls apart, by size."""
    if hessian.shape[0] <= LARGEST_WHOLE:
        return [Blocks(np.arange(hessian.shape[0])[None], hessian.dense()[None])]
    from scipy.sparse.csgraph import connected_components  # slow to import

    matrix = hessian.sparse().tocsr()
    _, labels = connected_components(matrix, directed=False)
    order = labels.argsort(kind="stable")
    sizes = np.bincount(labels)[labels[order]]
    blocks = []
    for size in np.unique(sizes):
        unknowns = order[sizes == size].reshape(-1, size)
        entries = matrix[unknowns.repeat(size), np.tile(unknowns, size).ravel()]
        blocks.append(Blocks(unknowns, entries.reshape(-1, size, size)))
    return blocks


def _edge_shares(arc: Linearization) -> Vector:
    """The weight of each inner edge in a mean over the arc: half by length, and half equal for all."""
    widths = arc.expansion.grid.widths
    cells = (widths + 1 / widths.size) / 2
    return (cells[1:] + cells[:-1])[: len(arc.inner)] / 2


def _node_shares(arc: Linearization) -> Vector:
    """The weight of each node in such a mean."""
    weights = arc.expansion.grid.weights
    return (weights + 1 / weights.size) / 2


def _price_slopes(hessians: Vector, slopes: Vector, shares: Vector, reach: float = 1) -> _Price:
    """What Newton's step gains in each block, without negative curvature and with a floor under the rest.

    Args:
        shares: Of each block in the floor.
        reach: The units over which a straight slope is charged.
    """
    floor = FLATTEST / reach**2 * shares[:, None, None]
    values, vectors = np.linalg.eigh(hessians)
    raised = values[:, None].clip(0) + floor
    steps = ((slopes[:, None] @ vectors / raised) @ vectors.swapaxes(1, 2))[:, 0]
    lengths = abs(steps).max(axis=1, keepdims=True, initial=0)
    cut_off = (1 - LONGEST_STEP * reach / lengths).clip(0)  # the share of each step that is not taken
    return _Price(
        gains=slopes * steps * (1 - cut_off**2) / 2,
        curvature=vectors * raised @ vectors.swapaxes(1, 2),
        is_convex=bool((values[:, None] >= -floor).all()),
    )
