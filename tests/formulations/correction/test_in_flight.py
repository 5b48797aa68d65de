"""Plans for a state error, flown here in absolute coordinates by LSODA, with forces written out again."""

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import odeint

import orbitbench as ob
from orbitbench.problems.correction.flight import flight_of

LEO, NRHO, WEAK = "impulsive/leo", "impulsive/nrho", "weak-thrust/leo"
OPTIMA = {LEO: 3.44703, NRHO: 1.0111}  # on a grid of 1,500 times
MU, J2, RADIUS = 398600.4418, 1.08262668e-3, 6378.137
SIX = [*np.eye(3).tolist(), *(-np.eye(3)).tolist()]
LIMITS = {
    "engine.direction": "thrusters",
    "engine.thrusters": SIX,
    "engine.frame": "rtn",
    "window.closed_s": [[2000, 3000], [9000, 12000]],
    "tolerance": {"y_km": 1, "vx_m_s": 0.3},
}
ERROR = {"position_km": [5000, -3000, 2000], "velocity_m_s": [3, 5, -4]}


def oblate(t, r, v):
    radius = np.linalg.norm(r)
    zonal = 5 * (r[2] / radius) ** 2 - np.array([1, 1, 3])
    return MU * r / radius**3 * (1.5 * J2 * (RADIUS / radius) ** 2 * zonal - 1)


def earth_and_moon(t, r, v):
    ratio, length, unit = 0.012150585, 384400, 375190.26
    r, v = r / length, v / length * unit
    earth, moon = r - (-ratio, 0, 0), r - (1 - ratio, 0, 0)
    gravity = -(1 - ratio) * earth / np.linalg.norm(earth) ** 3 - ratio * moon / np.linalg.norm(moon) ** 3
    return (gravity + np.array([r[0] + 2 * v[1], r[1] - 2 * v[0], 0])) * length / unit**2


def coast(force, state, start, end, thrust=0.0):
    def rate(x, t):
        return np.concatenate([x[3:], force(t, x[:3], x[3:]) + thrust])

    return (
        odeint(rate, state, [start, end], rtol=1e-13, atol=1e-13, mxstep=10**6)[-1] if end > start else state
    )


def fly_table(result, force, start, end_s):
    """The final state less the reference's, in m and mm/s, from the solution's table alone."""
    error = result.instance.state_error
    state, now = start + np.array([*error.position_km, *np.divide(error.velocity_m_s, 1000)]), 0.0
    for row in result.solution.table():
        if "time_s" in row:
            state, now = coast(force, state, now, row["time_s"]), row["time_s"]
            state = state + np.array([0, 0, 0, *(row[f"dv_{axis}_m_s"] / 1000 for axis in "xyz")])
        else:
            size = result.instance.engine.max_acceleration_m_s2 * row["throttle"] / 1000
            thrust = size * np.array([row[f"direction_{axis}"] for axis in "xyz"])
            state = coast(force, state, now, row["start_s"])
            state, now = coast(force, state, row["start_s"], row["end_s"], thrust), row["end_s"]
    return (coast(force, state, now, end_s) - coast(force, start, 0, end_s)) * np.repeat([1e3, 1e6], 3)


def flown_miss(result, force=oblate):
    reference = result.instance.reference
    start = np.array([*reference.position_km, *reference.velocity_km_s])
    return fly_table(result, force, start, reference.duration_s)


@pytest.mark.parametrize(
    ("name", "force"), [(LEO, oblate), pytest.param(NRHO, earth_and_moon, marks=pytest.mark.slow)]
)
def test_the_bundled_corrections_arrive(name, force):
    result = ob.solve(name)
    assert (result.status, result.optimality, result.bound) == ("solved", "stationary", None)
    assert OPTIMA[name] * (1 - 1e-4) < result.objective <= OPTIMA[name]
    assert result.steps == ["relinearize"]
    assert np.abs(flown_miss(result, force)).max() < 0.1


def test_the_linear_plan_misses_by_kilometers_and_is_rejected():
    result = ob.solve(NRHO, without=["relinearize"])
    assert (result.status, result.steps) == ("rejected", [])
    assert 1 < next(each.value for each in result.check.residuals if each.name == "miss in position") < 15


@pytest.mark.slow
@pytest.mark.parametrize("limits", [{}, LIMITS])
@pytest.mark.parametrize(
    ("name", "formulation"),
    [
        (LEO, "exchange"),
        (LEO, "conic"),
        (LEO, "shooting"),
        (WEAK, "multipliers"),
        (WEAK, "conic"),
    ],
)
def test_every_way_arrives_within_the_limits(name, formulation, limits):
    options = {"points" if name == LEO else "cells": 300} if formulation == "conic" else {}
    result = ob.solve(name, formulation, overrides=limits, options=options)
    assert result.status == "solved"
    assert result.objective == pytest.approx(ob.solve(name, overrides=limits).objective, rel=1e-3)
    allowed = [1, 1000, 1, 300, 1, 1] if limits else 1
    assert (np.abs(flown_miss(result)) <= allowed).all()
    for row in result.solution.rows() if limits else ():
        start, end = row.get("start_s", row.get("time_s")), row.get("end_s", row.get("time_s"))
        assert all(end <= low or start >= high for low, high in LIMITS["window.closed_s"])


@pytest.mark.slow
def test_the_hull_arrives():
    result = ob.solve(LEO, "hull", overrides={"reference.aim": ["x_km", "y_km", "z_km"]})
    assert np.abs(flown_miss(result)[:3]).max() < 0.1


@pytest.mark.slow
def test_raw_shooting_is_one_model_and_one_call():
    short = {"reference.duration_s": 5000}
    result = ob.solve(LEO, "shooting", "ipopt", overrides=short, mode="raw")
    assert (result.status, result.steps, len(result.calls)) == ("solved", [], 1)
    assert result.objective == pytest.approx(ob.solve(LEO, overrides=short).objective, rel=1e-4)
    assert np.abs(flown_miss(result)).max() < 1


def test_a_raw_linear_model_is_one_call_and_misses():
    result = ob.solve(LEO, "conic", options={"points": 30}, mode="raw")
    assert (result.status, len(result.calls)) == ("rejected", 1)


@pytest.mark.slow
@settings(max_examples=8)
@given(st.integers(0, 10_000), st.sampled_from([LEO, WEAK]))
def test_other_orbits_arrive(seed, name):
    random = np.random.default_rng(seed)
    perigee, eccentricity, tilt = (
        random.uniform(6900, 12000),
        random.uniform(0, 0.7),
        random.uniform(0, np.pi),
    )
    speed = np.sqrt(MU * (1 + eccentricity) / perigee)
    period = 2 * np.pi * np.sqrt((perigee / (1 - eccentricity)) ** 3 / MU)
    overrides = {
        "reference.position_km": [perigee, 0, 0],
        "reference.velocity_km_s": [0, speed * np.cos(tilt), speed * np.sin(tilt)],
        "reference.duration_s": period * random.uniform(1.5, 4),
        "state_error.position_km": random.normal(0, 0.5, 3).tolist(),
        "state_error.velocity_m_s": random.normal(0, 0.3, 3).tolist(),
    }
    result = ob.solve(name, overrides=overrides)
    assert result.status == "solved"
    assert np.abs(flown_miss(result)).max() < 1


def test_a_users_force_is_stored_as_a_graph(tmp_path):
    def drag(t, r, v, norm=ca.norm_2, sin=ca.sin):
        return -MU * r / norm(r) ** 3 - 1e-10 * (1 + sin(t / 900)) * norm(v) * v

    start = {"position_km": [7000, 0, 0], "velocity_km_s": [0, 4.7, 5.9], "duration_s": 6000}
    result = ob.solve(LEO, overrides={"reference": {"dynamics": drag, **start}})
    assert np.abs(flown_miss(result, lambda *state: drag(*state, np.linalg.norm, np.sin))).max() < 0.1
    result.save(tmp_path / "drag.json")
    assert ob.check(tmp_path / "drag.json").optimality == "stationary"


def test_a_state_error_of_a_transfer_arrives_at_the_planet():
    result = ob.solve("impulsive/mars-2020", overrides={"miss": {}, "state_error": ERROR})
    transfer = result.instance.transfer

    def sun(t, r, v):
        return -1.32712440018e11 * r / np.linalg.norm(r) ** 3

    miss = fly_table(result, sun, np.concatenate(flight_of(transfer).departure), transfer.duration_s)
    assert result.status == "solved"
    assert np.abs(miss[:3]).max() < 2  # a part in 1e11 of the distance, which LSODA just holds


def test_fewer_aims_cost_less():
    result = ob.solve(LEO, overrides={"reference.aim": ["z_km", "x_km"]})
    miss = np.abs(flown_miss(result))
    assert result.objective < 0.99 * OPTIMA[LEO]
    assert max(miss[0], miss[2]) < 0.1 < 100 < miss[1]


def test_no_error_needs_no_burn():
    result = ob.solve(LEO, overrides={"state_error": {}})
    assert (result.status, result.solution.burns) == ("solved", [])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "overrides", "words"),
    [
        (LEO, {"reference.velocity_km_s": [0, 4, 5]}, "reference hits the Earth"),
        (LEO, {"reference.velocity_km_s": [0, 0, 0]}, "reference hits the Earth"),
        (NRHO, {"reference.position_km": [379729, 0, -5000]}, "reference hits the Moon"),
        (LEO, {"state_error.position_km": [-700, 0, 0]}, "hits the Earth"),
        (WEAK, {"engine.max_acceleration_m_s2": 1e-5}, "To first order"),
        pytest.param(
            LEO,
            {
                "state_error.velocity_m_s": [0, 2000, 2000],
                "window.start_s": 12000,
                "reference.duration_s": 60000,
            },
            "too large",
            marks=pytest.mark.slow,
        ),
    ],
)
def test_what_cannot_be_flown_says_why(name, overrides, words):
    result = ob.solve(name, overrides=overrides)
    assert (result.status, words in result.message) == ("failed", True), result.message
