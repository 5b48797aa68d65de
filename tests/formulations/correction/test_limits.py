"""Closed windows, thrusters and tolerances on linear instances, and the tables that users bring and get."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.optimize import linprog

import orbitbench as ob

IMPULSES, ARCS = "impulsive/mars-2020", "weak-thrust/mars-2020"
TETRAHEDRON = [[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]
LIMITS = {
    "closed": {"window.closed_day": [[40, 70], [100, 110]]},
    "thrusters": {"engine.direction": "thrusters", "engine.thrusters": TETRAHEDRON, "engine.frame": "rtn"},
    "tolerance": {"tolerance": {"xi_km": 3000, "eta_km": 1000}},
}
ALL = LIMITS["closed"] | LIMITS["thrusters"] | LIMITS["tolerance"]
RATE = 0.00113


def hill_table(orbits, rows_per_orbit):
    """Hill's equations, as the columns of an influence table."""
    hill = np.eye(6, k=3)
    hill[3, 0], hill[3, 4], hill[4, 3], hill[5, 2] = 3 * RATE**2, 2 * RATE, -2 * RATE, -(RATE**2)
    times = np.linspace(0, orbits * 2 * np.pi / RATE, int(orbits * rows_per_orbit) + 1)
    values = expm(hill * (times[-1] - times)[:, None, None])[:, :3, 3:]
    names = [f"{name}_m_{axis}" for name in ("up", "along", "cross") for axis in "xyz"]
    return {"time_s": times, **dict(zip(names, values.reshape(len(times), -1).T, strict=True))}


def hill_keys(problem, orbits, rows_per_orbit):
    engine = {"max_acceleration_m_s2": 1e-4} if problem == "weak-thrust" else {}
    miss = {"up_m": -300, "along_m": 4000, "cross_m": 200}
    return {
        "problem": problem,
        "influence": hill_table(orbits, rows_per_orbit),
        "miss": miss,
        "engine": engine,
    }


@pytest.mark.parametrize("target", [IMPULSES, ARCS])
@pytest.mark.parametrize("limit", LIMITS)
def test_a_limit_moves_the_cost_and_keeps_the_proof(target, limit):
    result, free = ob.solve(target, overrides=LIMITS[limit]), ob.solve(target)
    assert (result.status, result.bound_kind) == ("solved", "proven")
    assert result.gap < 1e-7
    assert (result.objective < free.objective) == (limit == "tolerance")
    assert result.objective != pytest.approx(free.objective, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("target", "formulation"),
    [
        *((IMPULSES, name) for name in ("hull", "conic", "linear", "nonlinear")),
        (ARCS, "conic"),
        (ARCS, "direct"),
    ],
)
def test_the_formulations_agree_under_all_limits(target, formulation):
    limits = ALL | ({"window.closed_day": []} if formulation == "direct" else {})
    result = ob.solve(target, formulation, overrides=limits)
    assert result.status == "solved"
    assert result.objective == pytest.approx(ob.solve(target, overrides=limits).bound, rel=1e-4)


@pytest.mark.slow
@settings(max_examples=25)
@given(st.integers(0, 10_000), st.booleans())
def test_random_limits_against_a_linear_program(seed, is_weak):
    random = np.random.default_rng(seed)
    thrusters = random.normal(size=(random.integers(1, 8), 3))
    closed = np.sort(random.uniform(0, 5400, 4)).reshape(2, 2)
    keys = ob.load_instance("impulsive/rendezvous").to_data()
    miss = np.array(list(keys["miss"].values()))
    tolerance = np.abs(miss) * random.uniform(0, 1.2, 6) * (random.random(6) < 0.7)
    keys["tolerance"] = dict(zip(keys["miss"], tolerance, strict=True))
    keys["window"] = {"closed_s": closed.tolist()}
    keys["engine"] = {"direction": "thrusters", "thrusters": thrusters.tolist()}
    if is_weak:
        keys["problem"], keys["engine"]["max_acceleration_m_s2"] = "weak-thrust", 1.0
    result = ob.solve(keys)

    times = np.union1d(np.linspace(0, 5400, 300), closed)
    times = times[~((closed[:, :1] < times) & (times < closed[:, 1:])).any(axis=0)]
    influence = ob.load_instance("impulsive/rendezvous").influence_at(times)
    effects = np.hstack(list(influence @ (thrusters.T / np.linalg.norm(thrusters, axis=1))))
    grid = linprog(
        np.ones(effects.shape[1]), np.vstack([effects, -effects]), np.r_[tolerance - miss, tolerance + miss]
    )
    if grid.success and grid.fun < 50:
        assert result.status == "solved", result.message
        assert result.gap < 1e-6
        assert result.objective == pytest.approx(grid.fun, rel=0.1 if is_weak else 2e-3, abs=1e-9)
    else:
        assert result.status in ("solved", "infeasible"), result.message


def test_a_tolerance_frees_what_the_engine_cannot_move():
    timed = {"engine.direction": "sun", "miss.time_s": 10800}
    assert ob.solve(IMPULSES, overrides=timed | {"tolerance.time_s": 1}).status == "infeasible"
    wide = ob.solve(IMPULSES, overrides=timed | {"tolerance.time_s": 1e6})
    assert wide.objective == pytest.approx(5.6354, abs=1e-4)


@pytest.mark.parametrize("target", [IMPULSES, ARCS])
def test_a_miss_within_its_tolerance_costs_nothing(target):
    result = ob.solve(target, overrides={"tolerance": {"xi_km": 3e4, "eta_km": 3e4}})
    assert (result.status, result.objective) == ("solved", 0)


def test_one_burn_keeps_the_limits():
    limits = LIMITS["closed"] | LIMITS["tolerance"]
    result = ob.solve(IMPULSES, overrides=limits | {"engine.max_burns": 1})
    assert (result.status, len(result.solution.burns)) == ("solved", 1)
    assert result.bound == pytest.approx(ob.solve(IMPULSES, overrides=limits).objective)


@pytest.mark.parametrize("target", [IMPULSES, ARCS])
@pytest.mark.parametrize(("limit", "residual"), [("closed", "closed window"), ("tolerance", "miss xi_km")])
def test_the_checker_holds_a_plan_to_the_limits(target, limit, residual):
    planned, judged = (
        ({}, LIMITS[limit]) if limit == "closed" else (LIMITS[limit], {"tolerance.eta_km": 1000})
    )
    data = ob.solve(target, overrides=planned).to_data()
    data["instance"] = ob.load_instance(target, judged).to_data()
    assert residual in [
        each.name for each in ob.check(ob.Result.from_data(data)).residuals if not each.passed
    ]


@pytest.mark.parametrize("direction", ["any", "sun", "sun-plane"])
def test_the_table_of_a_weak_thrust_is_enough_to_fly_it(direction):
    result = ob.solve(
        ARCS, overrides={"engine.direction": direction, "miss": {"xi_km": 4000, "eta_km": 10000}}
    )
    made = np.zeros(2)
    for row in result.solution.table():
        times = np.linspace(row["start_s"], row["end_s"], 41)
        rates = result.instance.influence_at(times) @ [row[f"direction_{axis}"] for axis in "xyz"]
        made += 3.86e-7 * row["throttle"] * np.trapezoid(rates, times, axis=0)
    assert made == pytest.approx([-4000, -10000], abs=0.2)


def test_a_wrong_table_of_directions_is_refused():
    data = ob.solve(ARCS).to_data()
    data["solution"]["arcs"][0]["pointing"].reverse()
    assert not ob.check(ob.Result.from_data(data)).passed


@pytest.mark.parametrize("problem", ["impulsive", "weak-thrust"])
def test_a_coarse_table_says_how_far_the_plan_may_miss(problem):
    coarse = ob.solve(hill_keys(problem, 1.3, 10))
    fine = ob.solve(hill_keys(problem, 1.3, 400))
    assert "coarse" not in fine.message
    missed = np.abs(fine.instance.shift_by(coarse.solution) - fine.instance.shift)[1]
    stated = float(coarse.message.split(" m in along_m")[0].split()[-1])
    assert missed / 5 < stated < 20 * missed


@pytest.mark.slow
@pytest.mark.parametrize(("orbits", "rows_per_orbit"), [(5, 12), (10, 20), (80, 40)])
def test_nonlinear_takes_a_table_of_many_orbits(orbits, rows_per_orbit):
    keys = hill_keys("impulsive", orbits, rows_per_orbit)
    result = ob.solve(keys, "nonlinear")
    assert (result.status, result.objective) == ("solved", pytest.approx(ob.solve(keys).objective, rel=0.02))


@pytest.mark.slow
def test_direct_takes_a_table_of_several_orbits():
    keys = hill_keys("weak-thrust", 5, 12)
    result = ob.solve(keys, "direct")
    assert (result.status, result.objective) == ("solved", pytest.approx(ob.solve(keys).objective, rel=1e-3))


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"window.closed_day": [[0, 300]]}, "closed throughout"),
        ({"window.closed_s": [[5, 1]]}, "run forward"),
        ({"engine.direction": "thrusters"}, "needs thrusters"),
        ({"engine.thrusters": [[1, 0, 0]]}, 'direction = "thrusters"'),
        ({"engine.direction": "thrusters", "engine.thrusters": [[0, 0, 0]]}, "no direction"),
        ({"tolerance.time_s": 1}, "no parameter"),
        ({"tolerance.xi_km": -1}, "tolerance.xi_km"),
    ],
)
def test_a_wrong_limit_is_named(overrides, words):
    with pytest.raises(ob.InputError, match=words):
        ob.load_instance(IMPULSES, overrides)


def twin_parameters(problem, **keys):
    """No burn moves b_m other than by twice a_m, so the miss needs the tolerance of b_m."""
    columns = {f"{name}_{axis}": [0, 0] for name in ("a_m", "b_m") for axis in "yz"}
    table = {"time_s": [0, 10], "a_m_x": [11, 1], "b_m_x": [22, 2], **columns}
    miss = {"a_m": 10, "b_m": 21}
    return {"problem": problem, "influence": table, "miss": miss, "tolerance": {"b_m": 2}, **keys}


@pytest.mark.parametrize(("formulation", "options"), [("conic", {"points": 5}), ("nonlinear", {})])
def test_a_tolerance_covers_what_the_engine_does_not_move(formulation, options):
    result = ob.solve(twin_parameters("impulsive"), formulation, "ipopt", options=options, trace=True)
    assert result.status == "solved", result.message
    assert result.objective == pytest.approx(10 / 11)


@pytest.mark.slow
def test_thrusters_with_no_time_to_run_end_without_a_crash():
    engine = {"direction": "thrusters", "thrusters": [[-1, 0, 0]], "max_acceleration_m_s2": 5}
    keys = twin_parameters("weak-thrust", engine=engine, window={"start_s": 3, "end_s": 3})
    result = ob.solve(keys, "direct", mode="raw", options={"intervals": 10})
    assert not result.check.passed and "crashed" not in result.message
