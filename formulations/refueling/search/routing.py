"""The search for a route: annealing runs in pairs, which two cores take side by side."""

from collections.abc import Callable
from functools import partial

import numpy as np

from orbitbench.formulations.refueling.legs.ledger import Ints
from orbitbench.formulations.refueling.mission import Route
from orbitbench.formulations.refueling.search.runs import Cooling, Found, MoveShares, Search, Seed, rank
from orbitbench.formulations.refueling.search.start import first_route
from orbitbench.problems.mechanics.kernels import in_parallel
from orbitbench.problems.mechanics.vectors import Floats
from orbitbench.problems.refueling.orbits import TURN, Orbits

STEPS_A_PAIR_OF_TARGETS = 500
LEAST_STEPS = 2000
# Under windows or drift, a new route seldom fits with the times that its arcs last had. So a campaign gets
# more steps, and its best routes are timed afresh.
CAMPAIGN_STEPS_A_TARGET = 25_000
MOST_RETIMED = 20  # targets; on a longer route a fresh timing is no match for the one that grew with it
MOST_WORK = 300_000_000  # legs weighed in one run, which then takes some seconds
QUICK_WORK = MOST_WORK / 20  # runs under this are done twice over
REHEATING = Cooling(0.04, 1e-3)
# The share of steps that change the route. Where time is free, the first timing is already the best.
REROUTING = 0.6
REROUTING_IF_TIME_IS_FREE = 0.9
SKIPPING = 0.2  # of those, where targets may be left out
USUAL_FLIGHT = 2 * TURN  # for a guess at what phasing costs


def anneal_routes(search: Search, seed: int, effort: float, start: Found | None = None) -> list[Found]:
    """Run pairs from the start, and then a cooler pair from the best of those.

    Args:
        search: The mission's.
        seed: The run's.
        effort: Scales the number of steps.
        start: Default: the route that always goes on to the nearest plane.

    Returns:
        The better plan of each pair, in the order in which they were found. In a small campaign, also
        their routes with new times.
    """
    mission = search.mission
    steps, shares = count_steps(search, effort), move_shares(search)
    explore = partial(search.run, start or first_route(mission, search.first_timing), steps, shares=shares)
    pairs = 2 if steps * mission.target_count * search.work_a_leg < QUICK_WORK else 1
    found = [_better_of_two(explore, (seed, pair)) for pair in range(pairs)]
    found.append(reheat(search, min(found, key=rank), steps, (seed, 2)))
    if mission.is_campaign and mission.target_count <= MOST_RETIMED:
        found += [search.time_route(each.route, (seed, k), effort) for k, each in enumerate(found)]
    return found


def reheat(search: Search, start: Route | Found, steps: int, seed: Seed) -> Found:
    """The better of two cool runs of a third of the `steps`, which keep most of a good route."""
    run = partial(search.run, start, steps // 3, cooling=REHEATING, shares=move_shares(search))
    return _better_of_two(run, seed)


def insert_drifting(search: Search, route: Route) -> Route:
    """Put each target that drifts where it makes the least detour, on the day that a servicer passes by.

    In the route those are marked as skipped, and each plane is one target.
    """
    orbits = search.mission.orbits
    for slot in np.flatnonzero(orbits.rate != 1).tolist():
        legs = search.run(route, steps=0, seed=(0,)).legs
        tour = route.tour[route.tour != slot].tolist()
        place = 0
        if len(legs):
            origin, destination, time = legs["origin"], legs["destination"], legs["depart"]
            detours = _distance(orbits, origin, slot, time) + _distance(orbits, slot, destination, time)
            best = legs[(detours - _distance(orbits, origin, destination, time)).argmin()]
            place = tour.index(best["destination"]) if best["destination"] else tour.index(best["origin"]) + 1
        tour.insert(place, slot)
        route = route._replace(tour=np.array(tour), skipped=route.skipped.copy())
        route.skipped[slot] = False
    return route


def _distance(orbits: Orbits, origin: Ints | int, destination: Ints | int, time: Floats) -> Floats:
    """About the speed change of a leg that departs then: plane change and phasing, at right angles."""
    apart = np.vecdot(orbits.state(origin, time)[0], orbits.state(destination, time)[0])
    phasing = 2 * np.arccos(apart.clip(-1, 1)) / (3 * USUAL_FLIGHT)
    return np.hypot(np.linalg.norm(orbits.normal[origin] - orbits.normal[destination], axis=-1), phasing)


def count_steps(search: Search, effort: float) -> int:
    """The length of a run for a route."""
    mission = search.mission
    usual_steps = STEPS_A_PAIR_OF_TARGETS * mission.target_count**2 + LEAST_STEPS
    if mission.is_campaign:
        usual_steps = max(usual_steps, CAMPAIGN_STEPS_A_TARGET * mission.target_count)
    return int(effort * min(usual_steps, MOST_WORK / (mission.target_count * search.work_a_leg)))


def move_shares(search: Search) -> MoveShares:
    """The mix of moves that suits the mission."""
    mission, rules = search.mission, search.rules
    is_time_free = rules.allow_waiting and not rules.per_time and not mission.is_dated
    rerouting = REROUTING_IF_TIME_IS_FREE if is_time_free else REROUTING
    skips = rerouting * SKIPPING if mission.is_optional.any() else 0.0
    reordering = rerouting - skips
    in_rounds = 1 - mission.stop_count / mission.target_count
    return MoveShares(tour=reordering * (1 - in_rounds), rounds=reordering * in_rounds, skips=skips)


def _better_of_two(run: Callable[[Seed], Found], seed: Seed) -> Found:
    found: dict[int, Found] = {}

    def run_some(cut: slice) -> None:
        for k in range(2)[cut]:
            found[k] = run((*seed, k))

    in_parallel(run_some, count=2, grain=1)
    return min(found[0], found[1], key=rank)
