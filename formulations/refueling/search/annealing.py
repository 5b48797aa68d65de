"""Simulated annealing of a route and of its legs' times, on the true costs.

Each arc keeps its own timing, so a new route is flown at once with the times that its arcs last had.
"""

from math import inf, isnan, log, nan, pi
from typing import NamedTuple

from orbitbench.formulations.refueling.legs.arcs import NEAR_LINE, SHORTEST, Records, centered
from orbitbench.formulations.refueling.legs.ledger import Ints, Rules, fly, lay_out, weigh
from orbitbench.problems.mechanics.kernels import kernel, part
from orbitbench.problems.mechanics.vectors import Floats

DICE = 6  # random numbers a step
Flips = tuple[int, int, int, int, int, int]  # three stretches to reverse, each by its start and its end


class Heat(NamedTuple):
    """`penalty` is per kg over a capacity. The shares are of steps that change the tour, and a round."""

    temperature: float
    penalty: float
    tour_share: float
    round_share: float


@kernel
def anneal(
    rules: Rules,
    heat: Heat,
    demand: Floats,
    arcs: Records,
    nearest: Ints,
    tour: Ints,
    members: Ints,
    starts: Ints,
    legs: Records,
    dice: Floats,
) -> tuple[int, float, float]:
    """One step for each row of `dice`, in place. Returns the count of legs, objective and excess load."""
    current, count, objective, excess = inf, 0, inf, inf
    for step in range(-1, len(dice) + 1):  # the first and last steps change nothing, and only fly the plan
        trying = 0 <= step < len(dice)
        luck = 0.0
        flips, sequence = (0, 0, 0, 0, 0, 0), tour
        one = other = arcs[0, 0]
        before = (one["flight"], one["split"], other["flight"])
        if trying:
            luck, kind, a, b, c, d = (
                dice[step, 0], dice[step, 1], dice[step, 2], dice[step, 3], dice[step, 4], dice[step, 5]
            )  # fmt: skip
            if kind < heat.tour_share:
                flips = _tour_move(tour, nearest, a, b, c, d)
            elif kind < heat.tour_share + heat.round_share:
                flips, sequence = _round_move(starts, a, b, c, d), members
            else:
                k = int(a * count)
                follower = (k + 1) % count if b < 0.15 else int(b * 1000) % count
                one = arcs[legs[k]["origin"], legs[k]["destination"]]
                other = arcs[legs[follower]["origin"], legs[follower]["destination"]]
                before = (one["flight"], one["split"], other["flight"])
                _retime(one, other, rules.longest, b < 0.3, c, d)
        for k in (0, 2, 4):
            _reverse(sequence, flips[k], flips[k + 1])
        if not trying or flips[1]:
            count = lay_out(rules, tour, members, starts, legs)
        duration = fly(rules, arcs, legs[:count])
        fuel, excess = weigh(rules, demand, legs[:count])
        objective = rules.per_kg * fuel + rules.per_time * duration
        cost = objective + heat.penalty * excess if fuel < inf else inf
        if not trying or cost <= current - heat.temperature * log(1 - luck):
            current = cost
            continue
        one["flight"], one["split"], other["flight"] = before
        for k in (4, 2, 0):
            _reverse(sequence, flips[k], flips[k + 1])
        if flips[1]:
            count = lay_out(rules, tour, members, starts, legs)
    return count, objective, excess


@part
def _reverse(sequence: Ints, start: int, end: int) -> None:
    for k in range((end - start) // 2):
        sequence[start + k], sequence[end - 1 - k] = sequence[end - 1 - k], sequence[start + k]


@part
def _tour_move(tour: Ints, nearest: Ints, a: float, b: float, kind: float, length: float) -> Flips:
    """Most moves bring a plane next to one of its nearest."""
    p, q = int(a * len(tour)), int(b * 4 * len(tour))
    if q >= len(tour):
        wanted = nearest[tour[p], int(b * 1000) % nearest.shape[1]]
        q = int(b * 7919) % len(tour)
        for _ in range(len(tour)):
            q = q + 1 if q + 1 < len(tour) else 0
            if tour[q] == wanted:
                break
    return _move(0, len(tour), p, q, kind, int(min(len(tour), 30) ** length))


@part
def _round_move(starts: Ints, a: float, b: float, kind: float, length: float) -> Flips:
    slot, plane = 1 + int(a * (starts[-1] - 1)), 1
    while starts[plane + 1] <= slot:
        plane += 1
    first, end = starts[plane], starts[plane + 1]
    if kind < 0.25:  # the same circuit, from another sub-servicer
        return first, slot, slot, end, first, end
    return _move(
        first, end, slot, first + int(b * (end - first)), (kind - 0.25) / 0.75, int((end - first) ** length)
    )


@part
def _move(first: int, end: int, p: int, q: int, kind: float, length: int) -> Flips:
    """Reverse what lies between p and q, swap the two, or carry the string at p to either side of q."""
    low, high, side = min(p, q), max(p, q), int(kind * 1000) % 2
    if kind < 0.25:
        return low + side, high + int(kind * 10000) % 2, 0, 0, 0, 0
    if kind < 0.35:
        return low, high + 1, low + 1, high, 0, 0
    if p < q:
        start, cut, stop = max(p + 1 - length, first), p + 1, q + side
        return start, stop, start, start + stop - cut, start + stop - cut, stop * (kind < 0.7)
    start, cut, stop = min(q + side, p), p, min(p + length, end)
    return start, stop, start + stop - cut, stop, start, (start + stop - cut) * (kind < 0.7)


@part
def _retime(one: Records, other: Records, longest: float, paired: bool, kind: float, size: float) -> None:
    """Change one arc's timing. A paired change takes the time from the other arc."""
    sign = 1.0 if int(size * 10000) % 2 else -1.0
    shift = 0.0
    if kind < 0.3:
        shift = sign * 2 * pi * int(max(longest / (4 * pi), 2.0) ** (size * size))
    elif kind < 0.4:  # to a dip, at whole revolutions
        shift = int(2 * size) * sign * 2 * pi - centered(one["flight"] + one["lead"], 2 * pi) - NEAR_LINE
    elif kind < 0.75 or one["tilt"] == 0:
        shift = sign * 4 * 1e-5 ** (size * size)
    elif kind < 0.82 or isnan(one["split"]):
        one["split"] = size if isnan(one["split"]) else nan
    elif kind < 0.87:
        one["split"] = 1 - one["split"]
    else:
        one["split"] += sign * 1e-3**size
    one["flight"] = min(max(one["flight"] + shift, SHORTEST), longest)
    if paired:
        other["flight"] = min(max(other["flight"] - shift, SHORTEST), longest)
