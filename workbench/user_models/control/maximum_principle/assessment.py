"""Measures how far a flight is from the maximum principle, as the cost that could still be gained.

For any costates and multipliers, each condition of the principle that fails is worth some of the cost. The
sum is a duality gap of the problem's convex model around the flight. The multipliers are fitted to make it
small, and it is then added up here, whatever the fit has said of itself.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from orbitbench.modeling.control.numerics.magnitudes import finite
from orbitbench.modeling.expressions.triplets import sum_by
from orbitbench.modeling.program import Vector
from orbitbench.user_models.control.maximum_principle.arcs import Arc, Ends, UndecidedError
from orbitbench.user_models.control.maximum_principle.grid import lay_grid
from orbitbench.user_models.control.maximum_principle.hamiltonian import find_needle
from orbitbench.user_models.control.maximum_principle.linearization import (
    Curvatures,
    Expansion,
    Linearization,
    Rows,
    measure_room,
)
from orbitbench.user_models.control.maximum_principle.multipliers import Blocks, StepModel
from orbitbench.user_models.control.maximum_principle.units import choose_units

TOLERANCE = 1e-5  # of the cost's magnitude, as for a plain program
# Added to every curvature. A straight slope then passes if it gains under the tolerance over one unit.
FLATTEST = TOLERANCE / 2
STATE_REACH = 10  # units, over which the same holds for a state
LONGEST_STEP = 3  # times that reach: Newton's step is cut there, since its model says nothing beyond
STATE_CURVATURE = 0.1  # the share of it that is believed, since the negative and mixed terms are left out
FIRST_DEFECTS = 1e-4  # the states' curvature in the first fit, of the controls': the costates stay exact
MOST_FITS = 5  # on one grid: each takes the curvature and the needles that the one before has found
PROGRESS = 0.7  # a fit that leaves more of the gain than this is the last
FINER = 3  # times as many cells, for a second look at a gain that is under `DOUBTFUL`
DOUBTFUL = 10 * TOLERANCE


@dataclass(frozen=True)
class Finding:
    """What the test has shown.

    Attributes:
        gain: The cost that could still be gained, over the cost's magnitude. NaN if that is not known.
        shortfall: A sentence on what fails, or on why nothing is decided. Empty if the principle holds.
    """

    gain: float
    shortfall: str = ""

    @property
    def holds(self) -> bool:
        return self.gain <= TOLERANCE


class _Failure(NamedTuple):
    gain: float
    clause: str


class _Price(NamedTuple):
    """By block: the gain by each entry, and the curvature used. `is_convex` says that none was negative."""

    gains: Vector
    curvature: Vector
    is_convex: bool


class _Gap(NamedTuple):
    """What is left to gain with some multipliers, and what the next fit can learn from them."""

    failures: list[_Failure]
    curvature: list[Vector]
    needles: list[Vector | None]

    @property
    def gain(self) -> float:
        return float(np.nan_to_num(sum(failure.gain for failure in self.failures), nan=np.inf))


def assess(arcs: Sequence[Arc], ends: Ends) -> Finding:
    """Test the maximum principle on a feasible flight. Where that cannot be done, the finding says why."""
    try:
        with np.errstate(all="ignore"):
            arcs, ends, magnitude = choose_units(arcs, ends)
            gap = _least_gap(arcs, ends, magnitude, 1)
            if TOLERANCE < gap.gain < DOUBTFUL:
                gap = _least_gap(arcs, ends, magnitude, FINER)
    except UndecidedError as reason:
        return Finding(np.nan, f"The maximum principle is not tested: {reason}.")
    except Exception as error:  # such as a singular matrix: it says nothing against a feasible flight
        cause = f"its costates cannot be computed ({type(error).__name__})"
        return Finding(np.nan, f"The maximum principle is not tested: {cause}.")
    if gap.gain <= TOLERANCE:
        return Finding(gap.gain)
    worst = max(gap.failures, key=attrgetter("gain"))
    return Finding(
        gap.gain,
        f"The maximum principle is not shown: {worst.clause}. The checker prices what fails at about "
        f"{gap.gain * magnitude:.2g} of the objective, and allows {TOLERANCE * magnitude:.2g}.",
    )


def _least_gap(arcs: Sequence[Arc], ends: Ends, magnitude: float, fineness: int) -> _Gap:
    expansions = [Expansion(arc, ends, lay_grid(arc, ends.sizes[arc.initial], fineness)) for arc in arcs]
    needles: list[list[Vector]] = [[] for _ in arcs]
    variations = _Variations(expansions, needles, ends, magnitude)
    best = gap = variations.measure(variations.model.fit_reached(variations.plain_blocks()))
    for fit in range(1, MOST_FITS):
        if best.gain <= TOLERANCE:
            break
        if any(needle is not None for needle in gap.needles):
            for known, needle in zip(needles, gap.needles, strict=True):
                known.extend([] if needle is None else [needle])
            variations = _Variations(expansions, needles, ends, magnitude)
        gap = variations.measure(variations.model.fit_signed(variations.blocks(gap.curvature)))
        is_stalled = fit > 1 and gap.gain > PROGRESS * best.gain
        best = min(best, gap, key=attrgetter("gain"))
        if is_stalled:
            break
    return best


class _Variations:
    """The linear model of all arcs and end conditions. Its unknowns are k, and then each arc's own."""

    def __init__(
        self,
        expansions: Sequence[Expansion],
        needles: Sequence[Sequence[Vector]],
        ends: Ends,
        magnitude: float,
    ) -> None:
        self.ends = ends
        self.needles = [list(known) for known in needles]
        self.arcs: list[Linearization] = []
        count = ends.k.size
        for expansion, known in zip(expansions, needles, strict=True):
            self.arcs.append(Linearization(expansion, known, count))
            count = self.arcs[-1].stop

        self.goal_scales = 1 / np.append(magnitude, ends.condition_sizes)
        (table,) = ends.model.expansion(ends.k, ends.parameters)
        self.is_free = ends.bounds[0] < ends.bounds[1]
        slopes = np.where(self.is_free, table[:, 1:], 0) * np.outer(self.goal_scales, ends.sizes)
        if not np.isfinite(slopes).all():
            raise UndecidedError("the objective or an end constraint has no finite slope")
        room = measure_room(table[1:, 0], ends.condition_bounds, ends.condition_sizes)
        conditions = Rows(np.broadcast_to(np.arange(ends.k.size), slopes[1:].shape), slopes[1:], *room)
        bounded = np.flatnonzero(self.is_free & np.isfinite(ends.bounds).any(axis=0))
        room = measure_room(ends.k, ends.bounds, ends.sizes)[:, bounded]
        rows = [conditions, Rows(bounded[:, None], np.ones((bounded.size, 1)), *room)]
        rows += [block for arc in self.arcs for block in arc.blocks]
        self.stops = list(accumulate(len(block.entries) for block in rows))
        gradient = np.append(slopes[0], np.zeros(count - ends.k.size))
        self.model = StepModel.of(gradient, rows, held=np.flatnonzero(~self.is_free))

    def plain_blocks(self) -> list[Blocks]:
        """A curvature for the first fit, which has no multipliers to take one from."""
        curvature = [np.eye(self.ends.k.size)[None] * FIRST_DEFECTS]
        for arc in self.arcs:
            edges, nodes = _shares(arc)
            curvature.append(FIRST_DEFECTS * edges * np.eye(arc.expansion.nx))
            curvature.append(nodes * np.eye(arc.expansion.nu))
        return self.blocks(curvature)

    def blocks(self, curvature: Sequence[Vector]) -> list[Blocks]:
        """The curvature by k, and by each arc's states and controls, with that of the other unknowns."""
        blocks = [Blocks(np.arange(self.ends.k.size)[None], curvature[0])]
        for arc, states, controls in zip(self.arcs, curvature[1::2], curvature[2::2], strict=True):
            nu = arc.expansion.nu
            blocks += [Blocks(arc.edges[1:-1], states), Blocks(arc.inputs[:, :nu], controls)]
            blocks.append(Blocks(arc.switches[:, None], np.ones((arc.switches.size, 1, 1))))
        return blocks

    def measure(self, multipliers: Vector) -> _Gap:
        """Add up what each failed condition is worth, with the curvature that these multipliers give."""
        ends = self.ends
        residuals = self.model.residuals(multipliers)
        of_conditions, _, *of_arcs = np.split(multipliers, self.stops[:-1])
        end_slack, bound_slack, *slack_costs = np.split(self.model.slack_costs(multipliers), self.stops[:-1])
        weights = np.append(1, of_conditions) * self.goal_scales
        by_constants = finite(ends.model.curvature(ends.k, ends.parameters, weights))
        by_constants *= np.outer(ends.sizes, ends.sizes)

        failures, curvature, needles = [], [], []
        for place, arc in enumerate(self.arcs):
            own = slice(len(arc.blocks) * place, len(arc.blocks) * (place + 1))
            weights = arc.output_weights(of_arcs[own])
            bends = arc.expansion.curvatures(weights)
            running = arc.expansion.arc.model.running
            by_constants[0, running[:, None], running] += bends.constants
            gap = _measure_arc(arc, self.needles[place], weights, bends, residuals, slack_costs[own])
            failures += gap.failures
            curvature += gap.curvature
            needles += gap.needles

        by_constants *= np.outer(self.is_free, self.is_free)
        constants = _price_slopes(by_constants, residuals[None, : ends.k.size], shares=1)
        name = ends.names[int(abs(constants.gains).argmax())]
        failures.append(_Failure(constants.gains.sum(), f"the transversality condition of {name} fails"))
        slack = end_slack.sum() + bound_slack.sum()
        failures.append(_Failure(slack, "a limit on the ends or on a constant has room to spare"))
        return _Gap(failures, [constants.curvature, *curvature], needles)


def _measure_arc(
    arc: Linearization,
    known: Sequence[Vector],
    weights: Vector,
    bends: Curvatures,
    residuals: Vector,
    slack_costs: Sequence[Vector],
) -> _Gap:
    expansion, limits = arc.expansion, arc.limits
    edges, nodes = _shares(arc)
    states = _price_slopes(_discount_curvature(bends.states), residuals[arc.edges[1:-1]], edges, STATE_REACH)
    controls = _price_slopes(bends.controls, residuals[arc.inputs[:, : expansion.nu]], nodes)
    _, _, of_limits, at_ends = slack_costs
    is_needle = limits.tracks >= expansion.arc.path_sizes.size + expansion.nx + expansion.nu
    steered, unsteered = (
        sum_by(limits.nodes, of_limits * is_counted, len(nodes))
        for is_counted in (limits.is_steered & ~is_needle, ~limits.is_steered)
    )
    excesses = controls.gains.sum(axis=1) + steered

    needle = None
    # A convex parabola has no minimum but the one that Newton's step finds.
    is_parabola = expansion.arc.model.is_quadratic and controls.is_convex and not expansion.is_kinked.any()
    if expansion.nu and not is_parabola:
        weights = weights[:, expansion.motion]
        found = find_needle(expansion, weights)
        drops = np.array([-(weights * each).sum(axis=1) for each in [*known, found]])
        excesses = np.maximum(excesses, drops.max(axis=0))
        needle = found if drops[-1].sum() > FLATTEST else None

    def near(gains: Vector) -> str:
        times, name = expansion.grid.nodes.t, expansion.arc.name
        place = int((gains.argmax() + 0.5) / gains.size * times.size)
        return f"near t = {times[place]:.4g}" + (f" of '{name}'" if name else "")

    defects = states.gains.sum(axis=1)
    failures = [
        _Failure(excesses.sum(), f"another control lowers the Hamiltonian, most of all {near(excesses)}"),
        _Failure(defects.sum(), f"no costates follow their equation {near(defects)}"),
        _Failure(unsteered.sum() + at_ends.sum(), f"a limit has room to spare {near(unsteered)}"),
    ]
    return _Gap(failures, [states.curvature, controls.curvature], [needle])


def _discount_curvature(hessians: Vector) -> Vector:
    """The states' curvature, less its most negative part. So a product of two states counts for nothing."""
    deepest = np.linalg.eigvalsh(hessians)[:, :1, None].clip(None, 0)
    return STATE_CURVATURE * (hessians + deepest * np.eye(hessians.shape[1]))


def _shares(arc: Linearization) -> tuple[Vector, Vector]:
    """Of each inner edge and of each node in a mean over the arc, which slights no short cell."""
    grid = arc.expansion.grid
    cells = (grid.widths + 1 / grid.widths.size) / 2
    nodes = (grid.weights + 1 / grid.weights.size) / 2
    return (cells[1:] + cells[:-1])[:, None, None] / 2, nodes[:, None, None]


def _price_slopes(hessians: Vector, slopes: Vector, shares: Vector | float, reach: float = 1) -> _Price:
    """What Newton's step gains in each block, without negative curvature and with a floor under the rest.

    Args:
        shares: Of each block in the floor.
        reach: The units over which a straight slope is charged.
    """
    floor = FLATTEST / reach**2 * shares
    values, vectors = np.linalg.eigh(hessians)
    raised = values[:, None].clip(0) + floor
    steps = ((slopes[:, None] @ vectors / raised) @ vectors.swapaxes(1, 2))[:, 0]
    left = (1 - LONGEST_STEP * reach / abs(steps).max(axis=1, keepdims=True, initial=0)).clip(0)
    return _Price(
        gains=slopes * steps * (1 - left**2) / 2,
        curvature=vectors * raised @ vectors.swapaxes(1, 2),
        is_convex=bool((values[:, None] >= -floor).all()),
    )
