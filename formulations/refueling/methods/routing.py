"""The best route: among all of them for a small fleet, and by annealing for any other."""

from collections.abc import Callable, Iterator
from itertools import islice

from orbitbench.formulations.refueling.methods.enumeration import ranked_routes
from orbitbench.formulations.refueling.mission import Route
from orbitbench.formulations.refueling.search.runs import Found, Search, Seed, rank
from orbitbench.formulations.refueling.search.start import first_route
from orbitbench.problems.mechanics.kernels import in_parallel

MOST_EXACT = 6  # targets
MOST_TIMED = 600  # routes
FINALISTS = 6
WORK = 300_000_000  # legs weighed in one annealing run


def exact(search: Search, seed: int, effort: float, best: Found) -> Iterator[Found]:
    """Time the routes in the order of their bounds, until no other can win. Then time the best with care."""
    timed = [best]
    for bound, route in islice(ranked_routes(search.mission, search.table), int(effort * MOST_TIMED)):
        if search.cut_short or (not best.excess_kg and bound >= best.objective):
            break
        timed.append(search.run(route, 400 * search.mission.targets, (seed,), (0.2, 1e-4)))
        best = min(best, timed[-1], key=rank)
    yield best
    for found in sorted(timed, key=rank)[:FINALISTS]:
        yield search.timed(found.route, (seed,), effort)


def annealed(search: Search, seed: int, effort: float, start: Found | None = None) -> Iterator[Found]:
    """Pairs of runs from the start, and then a cooler pair from the best of those."""
    mission, rules = search.mission, search.rules
    legs = mission.targets * (1 if rules.waits else 10)
    steps = int(effort * min(500 * mission.targets**2 + 2000, WORK / legs))
    rerouting = 0.6 if rules.per_time or not rules.waits else 0.9
    in_rounds = 1 - (len(mission.planes) - 1) / mission.targets
    shares = rerouting * (1 - in_rounds), rerouting * in_rounds
    first: Route | Found = start or first_route(mission, search.apart, search.ratios)
    found = []
    for pair in range(2 if steps * legs < WORK / 20 else 1):
        found.append(_better_of_two(lambda key: search.run(first, steps, key, shares=shares), (seed, pair)))
        yield found[-1]
    best = min(found, key=rank)
    yield _better_of_two(lambda key: search.run(best, steps // 3, key, (0.04, 1e-3), shares), (seed, 2))


def _better_of_two(run: Callable[[Seed], Found], seed: Seed) -> Found:
    found: dict[int, Found] = {}
    in_parallel(lambda cut: found.update({k: run((*seed, k)) for k in range(2)[cut]}), 2, grain=1)
    return min(found[0], found[1], key=rank)
