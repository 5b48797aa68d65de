"""What must hold on any system."""

from datetime import date, timedelta

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import orbitbench as ob

SEEDS, SIZES = st.integers(0, 10_000), st.integers(1, 6)


def table(seed, size, units=1.0, rows=60):
    """A random system over 100 s, with each parameter in its own unit."""
    random, times = np.random.default_rng(seed), np.linspace(0, 100, rows)
    waves = np.cos(np.arange(4)[:, None, None, None] * times / 30 + random.uniform(0, 7, (4, size, 3, 1)))
    units = np.broadcast_to(units, size)
    values = (random.normal(size=(4, size, 3, 1)) * waves).sum(axis=0) * units[:, None, None]
    columns = {f"p{p}_{axis}": values[p, k] for p in range(size) for k, axis in enumerate("xyz")}
    miss = {f"p{p}": value for p, value in enumerate(random.normal(size=size) * units)}
    return {"problem": "impulsive", "influence": {"time_s": times, **columns}, "miss": miss}


def flight(seed, size):
    random = np.random.default_rng(seed)
    depart, days = date(2000, 1, 1) + timedelta(int(random.integers(12_000))), int(random.integers(100, 400))
    transfer = {
        "origin": "earth",
        "target": ("mars", "venus")[seed % 2],
        "depart": depart,
        "arrive": depart + timedelta(days),
    }
    miss = {
        str(name): 1e4 * random.normal() for name in random.permutation(["xi_km", "eta_km", "time_s"])[:size]
    }
    return {"problem": "impulsive", "transfer": transfer, "miss": miss, "window": {"start_day": 10}}


def weak(keys, limit):
    return keys | {
        "problem": "weak-thrust",
        "engine": keys.get("engine", {}) | {"max_acceleration_m_s2": limit},
    }


def cost(keys, formulation=None, gap=1e-7):
    result = ob.solve(keys, formulation)
    if result.status == "infeasible":
        return np.inf
    assert result.status == "solved"
    assert result.bound <= result.objective * (1 + 1e-9)
    assert result.gap <= gap
    if result.problem == "impulsive":
        assert len(result.solution.burns) <= len(keys["miss"])
    return result.objective


@given(SEEDS, SIZES, st.floats(-9, 9))
def test_cost_scales_with_the_miss(seed, size, power):
    keys, factor = table(seed, size), 10**power
    scaled = keys | {"miss": {name: -factor * value for name, value in keys["miss"].items()}}
    assert cost(scaled) == pytest.approx(factor * cost(keys), rel=1e-8, abs=0)
    limit = cost(keys) / 20
    assert cost(weak(scaled, factor * limit / 1e3)) == np.inf
    if factor * limit < 1e6:
        assert cost(weak(scaled, factor * limit)) == pytest.approx(
            factor * cost(weak(keys, limit)), rel=1e-7, abs=0
        )


@given(SEEDS, SIZES)
def test_units_do_not_matter(seed, size):
    plain, mixed = table(seed, size), table(seed, size, units=1e6 ** (np.arange(size) % 3 - 1.0))
    assert cost(mixed) == pytest.approx(cost(plain), rel=1e-8)
    limit = cost(plain) / 20
    assert cost(weak(mixed, limit)) == pytest.approx(cost(weak(plain, limit)), rel=1e-7)


@given(SEEDS, SIZES, st.floats(1e-3, 6))
def test_weak_thrust_costs_more_than_impulses_and_less_with_a_stronger_engine(seed, size, power):
    keys = table(seed, size)
    least = ob.solve(weak(keys, 1e-9)).certificate["least_acceleration_m_s2"]
    weakest, stronger = cost(weak(keys, least), gap=1e-5), cost(weak(keys, least * 10**power))
    assert cost(keys) * (1 - 1e-8) <= stronger <= weakest <= 100 * least


@pytest.mark.slow
@settings(max_examples=5)
@given(SEEDS, st.integers(1, 2))
@example(10_000, 2)  # The edge of the one-way engine's reach is set at arrival, where N vanishes.
def test_restricted_directions_cost_more(seed, size):
    keys = flight(seed, size)
    limit = cost(keys) / 1e5
    for pose in (dict, lambda keys: weak(keys, limit)):
        directions = ("any", "sun-plane", "sun-earth", "sun", "earth")
        free, plane, either, sun, earth = (
            cost(pose(keys | {"engine": {"direction": d}})) for d in directions
        )
        assert free <= min(plane, either) * (1 + 1e-7)
        assert either <= min(sun, earth) * (1 + 1e-7)


@pytest.mark.slow
@settings(max_examples=5)
@given(SEEDS, st.integers(1, 4))
def test_the_papers_methods_agree_with_the_cone_programs(seed, size):
    keys = table(seed, size)
    by_hull = cost(keys, "hull")
    assert by_hull == pytest.approx(cost(keys, "conic", gap=1e-4), rel=2e-5)
    keys = weak(keys, by_hull / 10)
    assert cost(keys, "multipliers") == pytest.approx(cost(keys, "conic", gap=1e-3), rel=2e-5)


@pytest.mark.parametrize(("size", "rows"), [(20, 60), (3, 50_000)])
def test_many_parameters_and_many_rows(size, rows):
    keys = table(0, size, rows=rows)
    assert cost(keys) < cost(weak(keys, cost(keys) / 10)) < np.inf


def test_a_parameter_that_repeats_another_must_agree_with_it():
    keys = table(1, 2)
    alone = cost(keys)
    keys["influence"] |= {f"twin_{axis}": 2 * keys["influence"][f"p0_{axis}"] for axis in "xyz"}
    agreeing, other = (keys | {"miss": keys["miss"] | {"twin": k * keys["miss"]["p0"]}} for k in (2, 2.001))
    assert (cost(agreeing), cost(other), cost(weak(other, 1))) == (pytest.approx(alone), np.inf, np.inf)
