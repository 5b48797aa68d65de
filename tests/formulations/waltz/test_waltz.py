from math import tau

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import orbitbench as ob

BOTH = ["enumerate", "choice"]


def sampled_time_s(instance, turns):
    """The least time, from finite differences of the wheels' tracks."""
    robot, cells = instance.robot, instance.waltz.cells
    step = 1e-4
    edges = np.linspace(0, tau, cells + 1)
    angle = np.linspace(edges[:-1], edges[1:], 4001)[..., None] + tau / 3 * np.arange(3)

    def velocity(a):
        def place(a):  # a clockwise turn, in which the wheel is on top at a = 90 degrees
            return -instance.waltz.distance_m / (tau * turns) * a + robot.radius_m * np.exp(1j * a)

        return (place(a + step) - place(a - step)) / (2 * step)

    heading_rate = np.angle(velocity(angle + step) / velocity(angle - step)) / (2 * step)
    by_wheels = np.abs(velocity(angle)) / robot.wheel_speed_m_s
    by_steering = np.abs(heading_rate - 1) / robot.steering_rate_rad_s
    return turns * tau * np.maximum(by_wheels, by_steering).max(axis=(0, 2)).mean()


@pytest.mark.parametrize("formulation", BOTH)
@pytest.mark.parametrize(
    ("name", "overrides", "time_s", "turns"),
    [
        ("tricol", {}, 80.26791, 9),
        ("varied-pace", {}, 75.50268, 8),
        ("tricol", {"robot.cable_turns": 3}, 46.40016, 3),
    ],
)
def test_reference_values(formulation, name, overrides, time_s, turns):
    result = ob.solve(f"waltz/{name}", formulation, overrides=overrides)
    assert (result.status, result.optimality, result.solution.turns) == ("solved", "global", turns)
    assert result.objective == pytest.approx(time_s, abs=1e-5)


@pytest.mark.parametrize("formulation", BOTH)
def test_too_few_turns_are_infeasible_and_the_cure_is_named(formulation):
    result = ob.solve("waltz/tricol", formulation, overrides={"waltz.turns": [3, 5]})
    assert (result.status, result.message[-5:]) == ("infeasible", "is 6.")
    assert "proves" in ob.check(result).note


@pytest.mark.parametrize("formulation", BOTH)
def test_a_cusp_is_passed_over(formulation):
    keys = {"waltz.distance_m": tau * 4 * 0.315, "robot.cable_turns": 4}
    only = ob.solve("waltz/tricol", formulation, overrides=keys | {"waltz.turns": [4, 4]})
    assert (only.status, only.message[-5:]) == ("infeasible", "is 5.")
    assert ob.solve("waltz/tricol", formulation, overrides=keys | {"waltz.turns": [4, 5]}).solution.turns == 5


@pytest.mark.parametrize(
    ("ratio", "steering_binds"), [(0.591, False), (0.592, True), (1.691, True), (1.692, False)]
)
def test_steering_binds_in_the_papers_ring(ratio, steering_binds):
    keys = {"waltz.distance_m": tau * ratio * 0.315, "waltz.turns": [1, 1]}
    (rate,) = ob.solve("waltz/tricol", overrides=keys).solution.rates_rad_s
    assert (rate < 0.999999 * 1.1 / (1 + ratio)) == steering_binds


@settings(max_examples=8)
@given(seed=st.integers(0, 10**6))
def test_random_robots_agree_with_sampled_tracks(seed):
    random = np.random.default_rng(seed)
    least = int(random.integers(1, 6))
    keys = {
        "robot.radius_m": random.uniform(0.2, 0.5),
        "robot.steering_rate_rad_s": random.uniform(0.3, 3),
        "robot.cable_turns": int(random.integers(0, 4)),
        "waltz.distance_m": random.uniform(1, 7),
        "waltz.turns": [least, least + 5],
        "waltz.cells": int(random.integers(1, 8)),
    }
    enumerated, chosen = (ob.solve("waltz/tricol", name, overrides=keys, without=["repair"]) for name in BOTH)
    assert enumerated.optimality == chosen.optimality == "global"
    assert chosen.objective == pytest.approx(enumerated.objective, rel=1e-9)
    sampled = sampled_time_s(enumerated.instance, enumerated.solution.turns)
    assert enumerated.objective == pytest.approx(sampled, rel=1e-4)


def test_a_raw_answer_passes_and_a_raw_solver_proves_infeasibility():
    raw = ob.solve("waltz/varied-pace", "choice", mode="raw")
    assert (raw.optimality, raw.steps, len(raw.calls)) == ("global", [], 1)
    assert (
        ob.solve("waltz/tricol", "choice", mode="raw", overrides={"waltz.turns": [3, 5]}).status
        == "infeasible"
    )


def test_repair_puts_a_loose_solvers_rates_on_their_limits():
    result = ob.solve("waltz/varied-pace", "choice", "casadi:bonmin")
    assert (result.status, result.gap) == ("solved", pytest.approx(0, abs=1e-12))


def test_a_solver_that_does_nothing_fails(idle):
    assert ob.solve("waltz/tricol", "choice", idle).status == "rejected"
    assert ob.solve("waltz/tricol", "choice", idle, mode="raw").status == "failed"


def test_a_users_rule_holds():
    posed = ob.formulate("waltz/tricol")
    posed.model.subject_to(ca.dot(posed.data["turns"], posed.model["pick"]) <= 7)
    result = ob.solve(posed)
    assert (result.status, result.solution.turns, result.optimality) == ("solved", 7, "feasible")
