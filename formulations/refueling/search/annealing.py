"""Simulated annealing of a route and of its legs' times, on the true costs.

Each arc keeps its own timing, so a new route is flown at once with the times that its arcs last had. A step
draws a few uniform numbers, and takes its lesser choices from their later digits.
"""

from math import inf, isnan, log, nan, pi
from typing import Any, NamedTuple

from orbitbench.formulations.refueling.legs.arcs import (
    NEAR_LINE,
    OFF_TURN,
    SHORTEST_FLIGHT,
    Records,
    drifts,
    wrap,
)
from orbitbench.formulations.refueling.legs.ledger import DAY, Bools, Ints, Rules, fly, lay_out, weigh
from orbitbench.problems.mechanics.kernels import inlined, kernel, part
from orbitbench.problems.mechanics.vectors import Floats

# The columns of a step's random numbers.
DRAWS_A_STEP = 6
ACCEPTANCE, WHAT, FIRST, SECOND, KIND, SIZE = range(DRAWS_A_STEP)

# The mix of moves, found by trial. Each number is the draw under which that kind is taken.
REVERSE, SWAP, CARRY_IN_ORDER = 0.25, 0.35, 0.7  # in a sequence; the rest carry a string reversed
ROTATE = 0.25  # in a round; the rest are moves in its sequence
PAIR_WITH_NEXT, PAIR = 0.15, 0.3  # a new timing takes its time from the next leg, from any, or from none
WHOLE_TURNS, TO_DIP, NUDGE, TOGGLE_WAIT, MIRROR_SPLIT = 0.3, 0.4, 0.75, 0.82, 0.87  # the rest nudge the split
SKIP_TWO, SKIP_STRING, SKIP_AND_MOVE = 0.25, 0.45, 0.8  # the rest skip or serve one target, and no more

ONE_IN_HOLD = 4  # of so many new timings of an arc that drifts, one changes its wait
LONGEST_HOLD = 3653 * DAY  # ten years: a turn at the slowest drift that a catalog keeps
FINEST_HOLD_NUDGE = 1e-4  # as a share of the time in which the ends drift a turn apart
ONE_IN_FAR = 4  # of so many moves in the tour, one goes to any place, and the others to a near plane
LONGEST_STRING = 30  # stops
LARGEST_NUDGE = 4.0  # radians of flight
FINEST_NUDGE = 1e-5  # as a share of the largest
FINEST_SPLIT_NUDGE = 1e-3

Flips = tuple[int, int, int, int, int, int]  # three stretches to reverse, each by its start and its end


class Stage(NamedTuple):
    """The settings of some steps.

    Attributes:
        temperature: In units of the objective.
        penalty: For each kilogram over a capacity.
        late_kg: The kilograms that count as much as a radian outside a window.
        blur: That of `fly`. Without it, no one servicer's haste would pay while another ends as late.
        tour_share: Of the steps, those that change the tour.
        round_share: Those that change a round.
        skip_share: Those that change who is served. The rest change the times.
    """

    temperature: float
    penalty: float
    late_kg: float
    blur: float
    tour_share: float
    round_share: float
    skip_share: float


@kernel
def anneal(
    rules: Rules,
    stage: Stage,
    slots: Records,
    arcs: Records,
    nearest: Ints,
    tour: Ints,
    members: Ints,
    skipped: Bools,
    plane_starts: Ints,
    legs: Records,
    draws: Floats,
) -> tuple[int, float, float, float]:
    """Take one step for each row of `draws`. The route, the arcs' timings and the legs change in place.

    `nearest` lists the planes near each plane. The route and `legs` are as for `lay_out`.

    Returns:
        The number of legs, the objective, the load over the capacities and the time outside the windows,
        where the last step ended.
    """
    count = 0
    current = objective = overload = lateness = inf
    skip_cost = 0.0
    were_skipped = skipped.copy()
    for step in range(-1, len(draws) + 1):
        is_trial = 0 <= step < len(draws)  # the first and last steps change nothing, and only fly the plan
        allowance = 0.0
        flips = (0, 0, 0, 0, 0, 0)
        sequence = tour
        changes_skips = False
        arc = partner = arcs[0, 0]
        before = (arc["flight"], arc["split"], arc["hold"], partner["flight"])
        if is_trial:
            allowance = -stage.temperature * log(1 - draws[step, ACCEPTANCE])
            first, second = draws[step, FIRST], draws[step, SECOND]
            kind, size = draws[step, KIND], draws[step, SIZE]
            if draws[step, WHAT] < stage.tour_share:
                flips = _tour_move(tour, nearest, first, second, kind, size)
            elif draws[step, WHAT] < stage.tour_share + stage.round_share:
                flips = _round_move(plane_starts, first, second, kind, size)
                sequence = members
            elif draws[step, WHAT] < stage.tour_share + stage.round_share + stage.skip_share:
                changes_skips = True
                _copy(skipped, were_skipped)
                place = _skip_move(slots, tour, members, skipped, plane_starts, first, second, kind, size)
                if SKIP_STRING <= kind < SKIP_AND_MOVE:
                    flips = _tour_move(tour, nearest, (place + 0.5) / len(tour), second, size, 0.0)
            elif count:
                k = int(first * count)
                other = (k + 1) % count if second < PAIR_WITH_NEXT else _later_digits(second, count)
                arc = arcs[legs[k]["origin"], legs[k]["destination"]]
                partner = arcs[legs[other]["origin"], legs[other]["destination"]]
                before = (arc["flight"], arc["split"], arc["hold"], partner["flight"])
                _retime(arc, partner, rules.longest_flight, second < PAIR, kind, size)
        is_rerouted = flips[1] > 0 or changes_skips
        for k in (0, 2, 4):
            _reverse(sequence, flips[k], flips[k + 1])
        if is_rerouted or not is_trial:
            count = lay_out(rules, tour, members, skipped, plane_starts, legs)
        if changes_skips or not is_trial:
            skip_cost = _skip_cost(slots, skipped)

        duration, blurred, lateness = fly(rules, slots, arcs, legs[:count], stage.blur)
        fuel, overload = weigh(rules, slots, legs[:count])
        objective = rules.per_kg * fuel + rules.per_time * duration + skip_cost
        penalties = stage.penalty * (overload + stage.late_kg * lateness)
        cost = objective + rules.per_time * (blurred - duration) + penalties if fuel < inf else inf
        if not is_trial or cost <= current + allowance:
            current = cost
            continue

        arc["flight"], arc["split"], arc["hold"], partner["flight"] = before
        for k in (4, 2, 0):
            _reverse(sequence, flips[k], flips[k + 1])
        if changes_skips:
            _copy(were_skipped, skipped)
            skip_cost = _skip_cost(slots, skipped)
        if is_rerouted:
            count = lay_out(rules, tour, members, skipped, plane_starts, legs)
    return count, objective, overload, lateness


@part
def _copy(source: Bools, copy: Bools) -> None:
    for k in range(len(source)):  # an assignment to a slice takes seconds to compile
        copy[k] = source[k]


@part
def _skip_cost(slots: Records, skipped: Bools) -> float:
    total = 0.0
    for slot in range(len(slots)):
        if skipped[slot]:
            total += slots[slot]["skip_cost"]
    return total


@inlined
def _later_digits(draw: float, choices: int) -> int:
    """A choice that has next to nothing to do with the size of the draw."""
    return int(draw * 1000) % choices


@inlined
def _coin(draw: float) -> int:
    """0 or 1, from a digit that `_later_digits` does not use."""
    return int(draw * 10000) % 2


@part
def _reverse(sequence: Ints, start: int, end: int) -> None:
    for k in range((end - start) // 2):
        sequence[start + k], sequence[end - 1 - k] = sequence[end - 1 - k], sequence[start + k]


@part
def _tour_move(tour: Ints, nearest: Ints, first: float, second: float, kind: float, size: float) -> Flips:
    """A move in the tour. Most bring a plane next to one of its nearest."""
    place = int(first * len(tour))
    other = int(second * ONE_IN_FAR * len(tour))
    if other >= len(tour):
        wanted = nearest[max(tour[place], 0), _later_digits(second, nearest.shape[1])]
        other = int(second * 7919) % len(tour)  # the station stands many times, so the look starts anywhere
        for _ in range(len(tour)):
            other = other + 1 if other + 1 < len(tour) else 0
            if tour[other] == wanted:
                break
    length = int(min(len(tour), LONGEST_STRING) ** size)
    return _sequence_move(0, len(tour), place, other, kind, length)


@part
def _round_move(plane_starts: Ints, first: float, second: float, kind: float, size: float) -> Flips:
    """A move among the members of one plane."""
    place = 1 + int(first * (plane_starts[-1] - 1))
    plane = 1
    while plane_starts[plane + 1] <= place:
        plane += 1
    start, end = plane_starts[plane], plane_starts[plane + 1]
    if kind < ROTATE:  # the same circuit, from another sub-servicer
        return start, place, place, end, start, end
    other = start + int(second * (end - start))
    length = int((end - start) ** size)
    return _sequence_move(start, end, place, other, (kind - ROTATE) / (1 - ROTATE), length)


@part
def _skip_move(
    slots: Records,
    tour: Ints,
    members: Ints,
    skipped: Bools,
    plane_starts: Ints,
    first: float,
    second: float,
    kind: float,
    size: float,
) -> int:
    """Skip a target that is served, or serve one that is skipped. Returns its plane's place in the tour.

    Another target may change too, or a string of planes may follow it: a far cluster pays only whole.
    """
    member = _next_optional(slots, members, first)
    skipped[members[member]] = skips = not skipped[members[member]]
    place = 0
    while tour[place] < 1 or not plane_starts[tour[place]] <= member < plane_starts[tour[place] + 1]:
        place += 1
    if kind < SKIP_TWO:
        other = members[_next_optional(slots, members, second)]
        skipped[other] = not skipped[other]
    elif kind < SKIP_STRING:
        for stop in range(place, min(place + int(LONGEST_STRING**size), len(tour))):
            plane = max(tour[stop], 0)
            for k in range(plane_starts[plane], plane_starts[plane + 1]):
                skipped[members[k]] = skips and slots[members[k]]["skip_cost"] < inf
    return place


@part
def _next_optional(slots: Records, members: Ints, draw: float) -> int:
    """From a random place among the members on, the first that may be skipped. There must be one."""
    member = int(draw * len(members))
    while slots[members[member]]["skip_cost"] == inf:
        member = (member + 1) % len(members)
    return member


@part
def _sequence_move(first: int, end: int, place: int, other: int, kind: float, length: int) -> Flips:
    """Reverse what lies between two places, swap the two, or carry the string at one to beside the other."""
    low, high = min(place, other), max(place, other)
    side = _later_digits(kind, 2)
    if kind < REVERSE:
        return low + side, high + _coin(kind), 0, 0, 0, 0
    if kind < SWAP:
        return low, high + 1, low + 1, high, 0, 0
    # Reverse the string together with what it passes, then turn that back, and perhaps the string too.
    keeps_order = kind < CARRY_IN_ORDER
    if place < other:
        start, stop = max(place + 1 - length, first), other + side
        seam = start + stop - (place + 1)
        return start, stop, start, seam, seam, stop * keeps_order
    start, stop = min(other + side, place), min(place + length, end)
    seam = start + stop - place
    return start, stop, seam, stop, start, seam * keeps_order


@part
def _retime(arc: Any, partner: Any, longest: float, is_paired: bool, kind: float, size: float) -> None:
    """Change one arc's timing. A paired change takes the time from the partner."""
    sign = 1.0 if _coin(size) else -1.0
    shift = 0.0
    if arc["rate"] != arc["goal_rate"] and _later_digits(kind, ONE_IN_HOLD) == 0:
        period = min(2 * pi / abs(arc["goal_rate"] - arc["rate"]), LONGEST_HOLD)
        arc["hold"] = min(max(arc["hold"] + sign * period * FINEST_HOLD_NUDGE**size, 0.0), period)
    elif kind < WHOLE_TURNS:
        most_turns = max(longest / (4 * pi), 2.0)
        shift = sign * 2 * pi * int(most_turns ** (size * size))
    elif kind < TO_DIP:  # the nearest, or one beside it
        shift = int(2 * size) * sign * 2 * pi - wrap(arc["flight"] + arc["lead"], 2 * pi) - NEAR_LINE
        shift += drifts(arc) * (OFF_TURN if _coin(kind) else -OFF_TURN)
    elif kind < NUDGE or arc["tilt"] == 0:
        shift = sign * LARGEST_NUDGE * FINEST_NUDGE ** (size * size)
    elif kind < TOGGLE_WAIT or isnan(arc["split"]):
        arc["split"] = size if isnan(arc["split"]) else nan
    elif kind < MIRROR_SPLIT:
        arc["split"] = 1 - arc["split"]
    else:
        arc["split"] += sign * FINEST_SPLIT_NUDGE**size
    _shift_flight(arc, shift, longest)
    if is_paired:
        _shift_flight(partner, -shift, longest)


@inlined
def _shift_flight(arc: Any, shift: float, longest: float) -> None:
    slack = pi * drifts(arc)  # the true flight time may differ by so much
    arc["flight"] = min(max(arc["flight"] + shift, SHORTEST_FLIGHT - slack), longest + slack)
