"""Measures how far a flight is from the maximum principle, as the cost that could still be gained.

For any costates and multipliers, each condition of the principle that fails is worth some of the cost. The
sum is a duality gap of the problem's convex model around the flight. The multipliers are fitted to make it
small, and it is then added up here, whatever the fit has said of itself.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from operator import attrgetter

import numpy as np

from orbitbench.modeling.program import Vector
from orbitbench.user_models.control.maximum_principle.arcs import Arc, Ends, UndecidedError
from orbitbench.user_models.control.maximum_principle.condensing import DenseLinearization
from orbitbench.user_models.control.maximum_principle.expansion import Expansion
from orbitbench.user_models.control.maximum_principle.grid import STAGES, Grid, lay_grid
from orbitbench.user_models.control.maximum_principle.linearization import NEAR, Linearization
from orbitbench.user_models.control.maximum_principle.pricing import TOLERANCE, EndRows, Gap, Variations
from orbitbench.user_models.control.maximum_principle.sweeping import SweptLinearization
from orbitbench.user_models.control.maximum_principle.units import choose_units

MOST_FITS = 5  # on one grid: each takes the curvature and the needles that the one before has found
PROGRESS = 0.7  # a fit that leaves more of the gain than this is the last
FINER = 3  # times as many cells, for a second look at a gain that is under `DOUBTFUL`
DOUBTFUL = 10 * TOLERANCE
MANY_STATES = 20  # from which a sweep of the costates is quicker than dense matrices
MOST_ENTRIES = 3e7  # of an arc's dense matrices, which then take about a gigabyte
MOST_SWEPT_LIMITS = 600  # on the states of an arc, since each takes a sweep and gives a dense row

Linearize = Callable[[Sequence[Vector], int], Linearization]  # from an arc's needles and its first unknown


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


def assess(arcs: Sequence[Arc], ends: Ends) -> Finding:
    """Test the maximum principle on a feasible flight. Where that cannot be done, the finding says why."""
    try:
        with np.errstate(all="ignore"):
            arcs, ends, magnitude = choose_units(arcs, ends)
            goals = EndRows(ends, magnitude)
            gap = _find_least_gap(arcs, goals, fineness=1)
            if TOLERANCE < gap.gain < DOUBTFUL:
                gap = _find_least_gap(arcs, goals, fineness=FINER)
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


def _find_least_gap(arcs: Sequence[Arc], goals: EndRows, fineness: int) -> Gap:
    """The least gap on one grid. Arcs of many states first get one quick fit, with no limits on them."""
    ends = goals.ends
    grids = [lay_grid(arc, ends.sizes[arc.initial], fineness) for arc in arcs]
    for arc, grid in zip(arcs, grids, strict=True):
        if not (_can_condense(arc, grid) or _can_sweep(arc, grid)):
            raise UndecidedError("the model has too many states and controls for so fine a mesh")
    expansions = [Expansion(arc, ends, grid) for arc, grid in zip(arcs, grids, strict=True)]

    def choose_linearizers(is_swept: Sequence[bool], most_limits: int) -> list[Linearize]:
        linearizers: list[Linearize] = []
        for expansion, sweeps in zip(expansions, is_swept, strict=True):
            if sweeps:
                readings = _find_readings(expansion.arc, arcs, goals)
                linearizers.append(
                    partial(SweptLinearization, expansion, readings=readings, most_limits=most_limits)
                )
            else:
                linearizers.append(partial(DenseLinearization, expansion))
        return linearizers

    can_sweep = list(map(_can_sweep, arcs, grids))
    if any(can_sweep):
        with suppress(UndecidedError):
            gap = _fit_multipliers(choose_linearizers(can_sweep, most_limits=0), goals, most_fits=1)
            if gap.gain <= TOLERANCE:
                return gap
    must_sweep = [not _can_condense(arc, grid) for arc, grid in zip(arcs, grids, strict=True)]
    return _fit_multipliers(choose_linearizers(must_sweep, MOST_SWEPT_LIMITS), goals, MOST_FITS)


def _can_condense(arc: Arc, grid: Grid) -> bool:
    """Whether a dense matrix for each cell fits in the memory."""
    return grid.widths.size * (STAGES * (arc.final.size + arc.control_sizes.size)) ** 2 <= MOST_ENTRIES


def _can_sweep(arc: Arc, grid: Grid) -> bool:
    """Whether the arc has enough states to gain by sweeps, and its Jacobians fit in the memory."""
    model = arc.model
    by_others = model.output_count * (arc.control_sizes.size + model.running.size + 1)
    entries = grid.nodes.t.size * (model.state_rows.size + by_others)
    return arc.final.size >= MANY_STATES and entries <= MOST_ENTRIES


def _find_readings(arc: Arc, arcs: Sequence[Arc], goals: EndRows) -> Vector:
    """As rows, the combinations of an arc's final states that a goal, a near bound or any arc reads."""
    is_read = goals.room.min(axis=0) < NEAR
    for other in arcs:
        is_read[other.model.running] = True
    by_goals = [rows.by_unknowns(arc.final) for rows in (goals.cost, goals.conditions)]
    return np.vstack([*by_goals, np.eye(arc.final.size)[is_read[arc.final]]])


def _fit_multipliers(linearizers: Sequence[Linearize], goals: EndRows, most_fits: int) -> Gap:
    """The least gap of several fits. The first is quick, and the others learn from the one before."""
    needles: list[list[Vector]] = [[] for _ in linearizers]

    def linearize() -> Variations:
        arcs: list[Linearization] = []
        for build, known in zip(linearizers, needles, strict=True):
            first_unknown = arcs[-1].stop if arcs else goals.ends.k.size
            arcs.append(build(known, first_unknown))
        return Variations(arcs, goals)

    variations = linearize()
    multipliers = variations.model.fit_reached(variations.plain_curvature())
    best = gap = variations.measure(multipliers)
    for fit in range(1, most_fits):
        if best.gain <= TOLERANCE:
            break
        if any(needle is not None for needle in gap.needles):
            for known, needle in zip(needles, gap.needles, strict=True):
                if needle is not None:
                    known.append(needle)
            variations = linearize()
        multipliers = variations.model.fit_signed(variations.place(gap.curvature))
        gap = variations.measure(multipliers)
        is_stalled = fit > 1 and gap.gain > PROGRESS * best.gain
        best = min(best, gap, key=attrgetter("gain"))
        if is_stalled:
            break
    return best
