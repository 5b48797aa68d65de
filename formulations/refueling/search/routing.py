"""The search for a route: annealing runs in pairs, which two cores take side by side."""

from collections.abc import Callable
from functools import partial

from orbitbench.formulations.refueling.search.runs import Cooling, Found, MoveShares, Search, Seed, rank
from orbitbench.formulations.refueling.search.start import first_route
from orbitbench.problems.mechanics.kernels import in_parallel

STEPS_A_PAIR_OF_TARGETS = 500
LEAST_STEPS = 2000
MOST_WORK = 300_000_000  # legs weighed in one run, which then takes some seconds
QUICK_WORK = MOST_WORK / 20  # runs under this are done twice over
REHEATING = Cooling(0.04, 1e-3)
# The share of steps that change the route. Where time is free, the first timing is already the best.
REROUTING = 0.6
REROUTING_IF_TIME_IS_FREE = 0.9


def anneal_routes(search: Search, seed: int, effort: float, start: Found | None = None) -> list[Found]:
    """Run pairs from the start, and then a cooler pair from the best of those.

    Args:
        search: The mission's.
        seed: The run's.
        effort: Scales the number of steps.
        start: Default: the route that always goes on to the nearest plane.

    Returns:
        The better plan of each pair, in the order in which they were found.
    """
    mission, rules = search.mission, search.rules
    work_a_step = mission.target_count * search.work_a_leg
    usual_steps = STEPS_A_PAIR_OF_TARGETS * mission.target_count**2 + LEAST_STEPS
    steps = int(effort * min(usual_steps, MOST_WORK / work_a_step))
    rerouting = REROUTING_IF_TIME_IS_FREE if rules.allow_waiting and not rules.per_time else REROUTING
    in_rounds = 1 - mission.stop_count / mission.target_count
    shares = MoveShares(tour=rerouting * (1 - in_rounds), rounds=rerouting * in_rounds)

    explore = partial(search.run, start or first_route(mission, search.first_timing), steps, shares=shares)
    pairs = 2 if steps * work_a_step < QUICK_WORK else 1
    found = [_better_of_two(explore, (seed, pair)) for pair in range(pairs)]
    reheat = partial(search.run, min(found, key=rank), steps // 3, cooling=REHEATING, shares=shares)
    return [*found, _better_of_two(reheat, (seed, 2))]


def _better_of_two(run: Callable[[Seed], Found], seed: Seed) -> Found:
    found: dict[int, Found] = {}

    def run_some(cut: slice) -> None:
        for k in range(2)[cut]:
            found[k] = run((*seed, k))

    in_parallel(run_some, count=2, grain=1)
    return min(found[0], found[1], key=rank)
