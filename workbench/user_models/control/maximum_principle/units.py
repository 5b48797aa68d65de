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
from orbitbench.modeling.control.problem import Mask, Points
from orbitbench.modeling.program import Vector
from orbitbench.user_models.control.maximum_principle.arcs import Arc, Ends, select

CONSTANT = 10  # times the cost's variation: what the cost has beyond that is taken for a constant
CANCELLED = 0.01  # of the cost's variation: the least magnitude of a cost whose terms cancel
WEAK = 0.03  # of the cost or of another unit: a unit with less effect is widened, until its effect is 1
ZERO = 1e-15  # of its magnitude: where the widening starts for a quantity that is zero
FACTORS = 10.0 ** np.arange(31)  # by which a unit may be widened
PROBES = 8  # times along an arc, at which an effect is measured
MOST_ROUNDS = 8  # each carries a unit one step back along a chain such as force, speed, place


def choose_units(arcs: Sequence[Arc], ends: Ends) -> tuple[list[Arc], Ends, float]:
    """The arcs and ends with units in place of their magnitudes, and the magnitude of the cost."""
    reached = abs(ends.k)
    for arc in arcs:
        reached[arc.initial] = reached[arc.final] = abs(arc.samples.x).max(axis=0)
        reached[arc.integrals] = _integrate_size(arc, arc.values(arc.samples))
    magnitude = _cost_magnitude(arcs, ends, reached) or _cost_magnitude(arcs, ends, ends.sizes) or 1.0

    # A limit gives a quantity its scale, unless the quantity stays near zero and so gave the limit none.
    is_used = reached > ends.sizes / 2
    units = ends.sizes
    for _ in range(MOST_ROUNDS):
        effects = partial(_constant_effects, arcs, ends, units, magnitude, is_used)
        earlier, units = units, _widen(effects, reached, ends.sizes)
        for arc in arcs:
            units[arc.initial] = units[arc.final]
        if np.allclose(units, earlier, rtol=WEAK, atol=0):
            break
    return [_with_control_units(arc, units) for arc in arcs], replace(ends, sizes=units), magnitude


def _integrate_size(arc: Arc, outputs: Vector) -> Vector:
    integrands = outputs[:, arc.final.size : arc.final.size + arc.integrals.size]
    return np.asarray(np.trapezoid(finite(abs(integrands)), arc.samples.t, axis=0))


def _cost_magnitude(arcs: Sequence[Arc], ends: Ends, sizes: Vector) -> float:
    """The cost's size without a large constant in it, but at least what a small move makes of it."""
    spans, move = sizes.copy(), FLOOR * sizes
    for arc in arcs:
        t, x, u, k = arc.samples
        spans[arc.initial] = spans[arc.final] = np.ptp(x, axis=0)
        if arc.integrals.size:
            moved = Points(t, x + move[arc.final], u + FLOOR * abs(u).max(axis=0), k + FLOOR * sizes)
            move[arc.integrals] = _integrate_size(arc, arc.values(moved) - arc.values(arc.samples))
    here, there = ends.model.expansion(np.array([ends.k, ends.k + move]), ends.parameters)[:, 0]
    variation = finite(abs(here[1:])) @ spans
    stated = np.clip(abs(here[0]), CANCELLED * variation, CONSTANT * variation)
    return float(max(stated, finite(abs(there[0] - here[0]))))


def _widen(effects: Callable[[Vector], Vector], reached: Vector, magnitudes: Vector) -> Vector:
    """For each quantity a unit that has an effect, or its magnitude if none has.

    Args:
        effects: Of moves, which are the rows of its argument.
    """
    units = np.maximum(reached, ZERO * magnitudes)
    moves = np.diag(units)
    is_weak = effects(moves) < WEAK
    if is_weak.any():
        trials = (moves[is_weak, None] * FACTORS[:, None]).reshape(-1, units.size)
        found = effects(trials).reshape(-1, FACTORS.size)
        rising = np.maximum.accumulate(found.clip(ZERO), axis=1)
        enough = np.minimum(found.max(axis=1) / 2, 1)  # that of an angle is bounded
        powers = [
            np.interp(*pair, np.log(FACTORS)) for pair in zip(np.log(enough), np.log(rising), strict=True)
        ]
        widened = units[is_weak] * np.exp(powers)
        units[is_weak] = np.where(found.max(axis=1) < WEAK, magnitudes[is_weak], widened)
    return units


def _constant_effects(
    arcs: Sequence[Arc], ends: Ends, units: Vector, magnitude: float, is_used: Mask, moves: Vector
) -> Vector:
    """Of each move of one entry of k. A final state stands for that state all along its arc."""
    goals = ends.model.values(np.vstack([ends.k, ends.k + moves]), ends.parameters)[..., 0]
    changes = finite(abs(goals[1:] - goals[0]))
    effects = changes[:, 0] / magnitude
    entries = moves.argmax(axis=1)
    is_limited = np.asarray(np.isfinite(ends.bounds[:, entries]).any(axis=0) | changes[:, 1:].any(axis=1))
    for arc in arcs:
        felt = np.flatnonzero(np.isin(entries, np.append(arc.final, arc.model.running)))
        if not felt.size:
            continue
        of_states = moves[felt[:, None], arc.final]
        still = np.zeros((felt.size, arc.control_sizes.size))
        along = _output_changes(arc, units, of_states, still, moves[felt])
        along[:, : arc.final.size] *= of_states == 0  # a state's own rate says nothing of its unit
        motion, path = np.split(along, [arc.final.size + arc.integrals.size], axis=1)
        effects[felt] = np.maximum(effects[felt], motion.max(axis=1))
        is_limited[felt] |= path.any(axis=1)
    return np.where(is_limited & is_used[entries], 1, effects)


def _with_control_units(arc: Arc, units: Vector) -> Arc:
    def effects(outputs: slice, moves: Vector) -> Vector:
        still = np.zeros((len(moves), units.size))
        return _output_changes(arc, units, still[:, arc.final], moves, still)[:, outputs].max(axis=1)

    count = arc.final.size + arc.integrals.size
    reached, sizes = abs(arc.samples.u).max(axis=0), arc.control_sizes
    widest = np.diff(arc.control_bounds, axis=0)[0].clip(sizes)
    if arc.model.is_steered[count:].any():  # the direction of a closed throttle has no other effect
        sizes = _widen(partial(effects, slice(count, None)), reached, sizes)
    sizes = _widen(partial(effects, slice(count)), reached, sizes)
    return replace(arc, control_sizes=np.minimum(sizes, widest))


def _output_changes(arc: Arc, sizes: Vector, dx: Vector, du: Vector, dk: Vector) -> Vector:
    """For each move, the greatest change of each output along the arc, in units."""
    probes = select(arc.samples, np.linspace(0, arc.samples.t.size - 1, PROBES).astype(int))

    def spread(values: Vector, steps: Vector) -> Vector:
        moved = np.vstack([np.zeros(steps.shape[1]), steps])[:, None] + values + np.zeros((PROBES, 1))
        return moved.reshape(PROBES * len(moved), steps.shape[1])

    times = np.tile(probes.t, len(dx) + 1)
    values = arc.values(Points(times, spread(probes.x, dx), spread(probes.u, du), spread(probes.k, dk)))
    values = values.reshape(len(dx) + 1, PROBES, -1)
    return finite(abs(values[1:] - values[0])).max(axis=1) * arc.output_scales(sizes)
