import re
from functools import cache
from heapq import heappop, heappush
from math import inf, sqrt

import numpy as np
import pytest
from scipy.spatial import ConvexHull

import orbitbench as ob


def random_instance(seed):
    """Uneven hips, and scattered footholds on two rough rows."""
    random = np.random.default_rng(seed)
    rows = [
        (x + random.uniform(-0.1, 0.1), side * random.uniform(0.25, 0.55))
        for side in (1, -1)
        for x in np.arange(-0.3, 1.7, random.uniform(0.22, 0.36))
    ]
    keys = {
        "robot.hips_m": [random.uniform(0.5, 0.6), 0, -random.uniform(0.5, 0.6)],
        "robot.reach_m": random.uniform(0.2, 0.249),
        "walk.distance_m": random.uniform(0.3, 1),
        "walk.margin_m": random.uniform(0.005, 0.1),
        "walk.footholds_m": rows,
    }
    return ob.load_instance("free-gait/ditch", keys)


def brute_force(instance):
    """The fewest landings or None, and the farthest place, by Dijkstra's method over every single event."""
    ground, neutral = instance.footholds_m, instance.robot.neutral_feet_m
    reach, margin = instance.robot.reach_m, instance.walk.margin_m
    in_reach = [{} for _ in neutral]
    for leg, hip in enumerate(neutral):
        for foothold, (x, y) in enumerate(ground - hip):
            if abs(y) <= reach:
                in_reach[leg][foothold] = x - sqrt(reach**2 - y**2), x + sqrt(reach**2 - y**2)

    @cache
    def span(stance):
        spans = [in_reach[leg][foothold] for leg, foothold in enumerate(stance) if foothold >= 0]
        if len(spans) < 3 or max(stance[:3]) < 0 or max(stance[3:]) < 0:
            return inf, -inf
        normal_x, _, offset = ConvexHull(ground[[f for f in stance if f >= 0]]).equations.T
        spans += [(-c / n + margin, inf) for n, c in zip(normal_x, offset, strict=True) if n < 0]
        spans += [(-inf, -c / n - margin) for n, c in zip(normal_x, offset, strict=True) if n > 0]
        return max(low for low, _ in spans), min(high for _, high in spans)

    queue, earliest, farthest = [(0, 0.0, tuple(range(6)))], {}, 0.0
    while queue:
        landings, body, stance = heappop(queue)
        if body >= earliest.get(stance, inf):
            continue
        earliest[stance], end = body, span(stance)[1]
        farthest = max(farthest, end)
        if end >= instance.walk.distance_m:
            return landings, farthest
        for leg, foothold in enumerate(stance):
            for new in in_reach[leg] if foothold < 0 else [-1]:
                if new >= 0 and not (in_reach[leg][new][0] <= end and body <= in_reach[leg][new][1]):
                    continue
                following = (*stance[:leg], new, *stance[leg + 1 :])
                low, high = span(following)
                if max(body, low) <= min(end, high):
                    heappush(queue, (landings + (new >= 0), max(body, low), following))
    return None, farthest


@pytest.mark.parametrize(("name", "landings"), [("ditch", 24), ("level", 23)])
def test_reference_values(name, landings):
    result = ob.solve(f"free-gait/{name}")
    assert (result.status, result.objective) == ("solved", landings)
    assert (result.bound, result.bound_kind) == (pytest.approx(1.5 * 2.5 / 0.23 - 3), "proven")


def test_a_wide_ditch_is_infeasible_but_the_heuristic_proves_nothing():
    result = ob.solve("free-gait/wide-ditch")
    assert result.status == "infeasible"
    assert "beyond 0.76 m" in result.message
    assert ob.solve("free-gait/wide-ditch", overrides={"walk.distance_m": 0.76}).status == "solved"
    assert ob.solve("free-gait/wide-ditch", "lifetime").status == "failed"


def test_the_heuristic_crosses_the_ditch_with_more_landings():
    result = ob.solve("free-gait/ditch", "lifetime")
    assert result.status == "solved"
    assert 24 < result.objective < 30


@pytest.mark.parametrize("method", ["stances", "lifetime"])
def test_the_first_stance_may_suffice_or_be_unstable(method):
    short = ob.solve("free-gait/ditch", method, overrides={"walk.distance_m": 0.23, "walk.footholds_m": []})
    assert (short.optimality, short.solution.events) == ("global", [])
    assert ob.solve("free-gait/ditch", method, overrides={"walk.margin_m": 0.51}).status == "infeasible"


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in range(1, 30))])
def test_random_ground_agrees_with_brute_force(seed):
    instance = random_instance(seed)
    landings, farthest_m = brute_force(instance)
    exact, heuristic = ob.solve(instance), ob.solve(instance, "lifetime")
    assert (exact.status, exact.objective) == ("infeasible" if landings is None else "solved", landings)
    if landings is None:
        assert float(re.search(r"beyond (\S+) m", exact.message)[1]) == pytest.approx(farthest_m, rel=1e-5)
    assert heuristic.status == "failed" or (heuristic.status == "solved" and heuristic.objective >= landings)


@pytest.mark.parametrize("limit", [{"options": {"max_stances": 500}}, {"time_limit_s": 1e-6}])
def test_a_search_that_is_cut_short_claims_nothing(limit):
    result = ob.solve("free-gait/wide-ditch", **limit)
    assert result.status == "limit"
    assert "lifetime" in result.message
