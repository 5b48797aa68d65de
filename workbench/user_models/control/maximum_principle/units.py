"""Units in which the test does not depend on those of the model.

A quantity's unit is the greatest size that it reaches. That says too little of one that an answer hardly
uses, such as a thrust left at zero. So a unit is widened until a move by it has an effect on the cost,
directly or through other quantities.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from orbitbench.modeling.control.numerics.magnitudes import FLOOR, finite
from orbitbench.modeling.control.problem import Index, Mask, Points
from orbitbench.modeling.program import Vector
from orbitbench.user_models.control.maximum_principle.arcs import Arc, Ends, select

CONSTANT = 10  # times the cost's variation: what the cost has beyond that is taken for a constant
CANCELLED = 0.01  # of the cost's variation: the least magnitude of a cost whose terms cancel
WEAK = 0.03  # of the cost or of another unit: a unit with less effect is widened, until its effect is 1
ZERO = 1e-15  # of its magnitude: where the widening starts for a quantity that is zero
FACTORS = 10.0 ** np.arange(31)  # by which a unit may be widened
PROBES = 8  # times along an arc, at which an effect is measured
MOST_ROUNDS = 8  # each carries a unit one step back along a chain such as force, speed, place
MOST_NUMBERS = 100_000  # in the moves that are tried at once, to bound the memory

Effects = Callable[[Index, Vector], Vector]  # of moves: each is of one quantity, by one step


def choose_units(arcs: Sequence[Arc], ends: Ends) -> tuple[list[Arc], Ends, float]:
    """The arcs and ends with units in place of their magnitudes, and the magnitude of the cost."""
    reached = abs(ends.k)
    for arc in arcs:
        reached[arc.initial] = reached[arc.final] = abs(arc.samples.x).max(axis=0)
        reached[arc.integrals] = _integrate_size(arc, arc.outputs)
    magnitude = _cost_magnitude(arcs, ends, reached) or _cost_magnitude(arcs, ends, ends.sizes) or 1.0
    units = _choose_constant_units(arcs, ends, reached, magnitude)
    return [_with_control_units(arc, units) for arc in arcs], replace(ends, sizes=units), magnitude


def _integrate_size(arc: Arc, outputs: Vector) -> Vector:
    """The integral of each integrand's absolute value, from the outputs at the arc's samples."""
    sizes = finite(abs(outputs[:, arc.final.size : arc.final.size + arc.integrals.size]))
    return np.diff(arc.samples.t) @ (sizes[1:] + sizes[:-1]) / 2


def _cost_magnitude(arcs: Sequence[Arc], ends: Ends, sizes: Vector) -> float:
    """The cost's size without a large constant in it, but at least what a small move makes of it."""
    spans, move = sizes.copy(), FLOOR * sizes
    moved_constants = ends.k + move
    for arc in arcs:
        t, x, u = arc.samples.t, arc.samples.x, arc.samples.u
        spans[arc.initial] = spans[arc.final] = np.ptp(x, axis=0)
        if arc.integrals.size:
            moved = Points(t, x + move[arc.final], u + FLOOR * abs(u).max(axis=0), moved_constants)
            move[arc.integrals] = _integrate_size(arc, arc.values(moved) - arc.outputs)
    goals, slopes = ends.model.expand(ends.k, ends.parameters)
    cost, moved_cost = goals[0], ends.model.values(ends.k + move, ends.parameters)[0, 0]
    is_of_cost = slopes.rows == 0
    variation = finite(abs(slopes.values[is_of_cost])) @ spans[slopes.columns[is_of_cost]]
    stated = np.clip(abs(cost), CANCELLED * variation, CONSTANT * variation)
    return float(max(stated, finite(abs(moved_cost - cost))))


def _choose_constant_units(arcs: Sequence[Arc], ends: Ends, reached: Vector, magnitude: float) -> Vector:
    """The units of k. A final state stands for that state all along its arc."""
    # A limit gives a quantity its scale, unless the quantity stays near zero and so gave the limit none.
    is_used = reached > ends.sizes / 2
    is_settled = is_used & np.isfinite(ends.bounds).any(axis=0)
    initial = np.concatenate([arc.initial for arc in arcs])
    final = np.concatenate([arc.final for arc in arcs])
    can_act = np.zeros(ends.k.size, bool)
    can_act[np.concatenate([ends.model.held, final, *(arc.model.running for arc in arcs)])] = True
    can_act[initial] = False
    unsettled = np.flatnonzero(can_act & ~is_settled)
    of_outputs = np.concatenate([final, *(arc.integrals for arc in arcs)])

    units = ends.sizes
    for _ in range(MOST_ROUNDS):
        effects = partial(_constant_effects, arcs, ends, units, magnitude, is_used)
        earlier, units = units, np.where(is_settled, reached, ends.sizes)
        units[unsettled] = _widen(effects, unsettled, reached[unsettled], ends.sizes[unsettled])
        units[initial] = units[final]
        if (abs(units - earlier) <= WEAK * earlier)[of_outputs].all():
            break
    return units


def _widen(effects: Effects, quantities: Index, reached: Vector, magnitudes: Vector) -> Vector:
    """For each of the quantities a unit that has an effect, or its magnitude if none has."""
    units = np.maximum(reached, ZERO * magnitudes)
    if not quantities.size:
        return units
    weak = np.flatnonzero(effects(quantities, units) < WEAK)
    if not weak.size:
        return units
    steps = np.outer(units[weak], FACTORS)
    trials = effects(quantities[weak].repeat(FACTORS.size), steps.ravel()).reshape(steps.shape)
    for place, found in zip(weak, trials, strict=True):
        if found.max() < WEAK:
            units[place] = magnitudes[place]
            continue
        rising = np.maximum.accumulate(found.clip(ZERO))
        enough = min(found.max() / 2, 1)  # the effect of an angle is bounded
        units[place] *= np.exp(np.interp(np.log(enough), np.log(rising), np.log(FACTORS)))
    return units


def _constant_effects(
    arcs: Sequence[Arc],
    ends: Ends,
    units: Vector,
    magnitude: float,
    is_used: Mask,
    entries: Index,
    steps: Vector,
) -> Vector:
    """The effect of moving each of these entries of k by its step."""
    effects, is_limited = _goal_changes(ends, entries, steps)
    effects /= magnitude
    for arc in arcs:
        is_felt = np.zeros(units.size, bool)
        is_felt[arc.final] = is_felt[arc.model.running] = True
        felt = np.flatnonzero(is_felt[entries] & ~(is_limited & is_used[entries]))
        if not felt.size:
            continue
        no_controls = np.full(arc.control_sizes.size, -1)
        is_moved = entries[felt, None] == np.concatenate([arc.final, no_controls, arc.model.running])
        changes = _output_changes(arc, units, is_moved * steps[felt, None])
        nx = arc.final.size
        changes[:, :nx] *= ~is_moved[:, :nx]  # a state's own rate says nothing of its unit
        first_path = nx + arc.integrals.size
        effects[felt] = np.maximum(effects[felt], changes[:, :first_path].max(axis=1))
        is_limited[felt] |= changes[:, first_path:].any(axis=1)
    return np.where(is_limited & is_used[entries], 1, effects)


def _goal_changes(ends: Ends, entries: Index, steps: Vector) -> tuple[Vector, Mask]:
    """For each move of an entry of k, the change of the cost, and whether any end condition changes."""
    of_cost, is_felt = np.zeros(entries.size), np.zeros(entries.size, bool)
    is_held = np.zeros(ends.k.size, bool)
    is_held[ends.model.held] = True
    for moves in _batches(np.flatnonzero(is_held[entries]), ends.k.size):
        k = np.tile(ends.k, (moves.size + 1, 1))
        k[np.arange(moves.size), entries[moves]] += steps[moves]
        goals = ends.model.values(k, ends.parameters)
        changes = finite(abs(goals[:-1] - goals[-1]))
        of_cost[moves], is_felt[moves] = changes[:, 0], changes[:, 1:].any(axis=1)
    return of_cost, is_felt


def _with_control_units(arc: Arc, units: Vector) -> Arc:
    """The arc with a unit for each control in place of its magnitude, given the units of k."""
    nx, nu = arc.final.size, arc.control_sizes.size

    def effects(outputs: slice, controls: Index, steps: Vector) -> Vector:
        moves = np.zeros((steps.size, nx + nu + arc.model.running.size))
        moves[np.arange(steps.size), nx + controls] = steps
        return _output_changes(arc, units, moves)[:, outputs].max(axis=1)

    first_path = nx + arc.integrals.size
    reached, sizes = abs(arc.samples.u).max(axis=0), arc.control_sizes
    widest = np.maximum(arc.control_bounds[1] - arc.control_bounds[0], sizes)
    if arc.model.is_steered[first_path:].any():  # the direction of a closed throttle has no other effect
        sizes = _widen(partial(effects, slice(first_path, None)), np.arange(nu), reached, sizes)
    sizes = _widen(partial(effects, slice(first_path)), np.arange(nu), reached, sizes)
    return replace(arc, control_sizes=np.minimum(sizes, widest))


def _output_changes(arc: Arc, units: Vector, moves: Vector) -> Vector:
    """For each move, the greatest change of each output along the arc, in units.

    Args:
        moves: A row for each, with the steps of the states, the controls and the running constants.
    """
    nx, nu = arc.final.size, arc.control_sizes.size
    t, x, u, k = select(arc.samples, np.arange(PROBES) * (arc.samples.t.size - 1) // (PROBES - 1))
    probes = np.column_stack([t, x, u, np.tile(k[arc.model.running], (PROBES, 1))])
    changes = np.empty((len(moves), arc.outputs.shape[1]))
    for batch in _batches(np.arange(len(moves)), probes.size):
        moved = np.tile(probes, (batch.size + 1, 1, 1))
        moved[:-1, :, 1:] += moves[batch, None]
        arguments = np.hsplit(moved.reshape(-1, probes.shape[1]), [1, 1 + nx, 1 + nx + nu])
        values = arc.model.values(*arguments, arc.parameters).reshape(batch.size + 1, PROBES, -1)
        changes[batch] = finite(abs(values[:-1] - values[-1])).max(axis=1)
    return changes * arc.output_scales(units)


def _batches(moves: Index, numbers_a_move: int) -> list[Index]:
    """The moves in parts that each hold about `MOST_NUMBERS`."""
    size = MOST_NUMBERS // numbers_a_move + 1
    return [moves[first : first + size] for first in range(0, moves.size, size)]
