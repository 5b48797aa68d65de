import math

import numpy as np
import pytest

import orbitbench as ob
from orbitbench import registry
from orbitbench.solvers import registry as table

RATE, TORQUE = "max_gimbal_rate_deg_s", "max_gimbal_torque_n_m"
SIMPLIFIED_S = 0.5643265694


def solved(name, formulation=None, solver=None, *, overrides=None, **options):
    result = ob.solve(
        f"gyro/{name}", formulation, solver, overrides=overrides, options={"starts": 1} | options
    )
    assert result.status == "solved", result.message
    assert result.bound is None
    turn = result.solution
    apart = np.array([turn.alpha_deg - turn.phi_deg, turn.beta_deg - turn.theta_deg])[:, [0, -1]]
    assert (apart + 180) % 360 == pytest.approx(np.full((2, 2), 180), abs=1e-3)
    return result


def test_a_fit_that_ends_in_a_whirl_is_explained(monkeypatch):
    monkeypatch.setattr(table, "BACKENDS", dict(table.BACKENDS))
    monkeypatch.setattr(registry, "ADDED_SOLVERS", {})

    @ob.register_solver("runaway")
    def runaway(program, settings):
        return ob.Outcome("failed", program.guess * 1e3)

    result = ob.solve("gyro/oblique", "quaternion", "runaway", overrides={TORQUE: 1e9}, options={"starts": 1})
    assert (result.status, result.solution) == ("failed", None)
    assert RATE in result.message


def test_limited_rates_are_bang_bang():
    result = solved("rate-limited")
    turn = result.solution
    assert result.objective == pytest.approx(1.153232, rel=1e-6)
    travel = np.abs(np.diff([turn.alpha_deg, turn.beta_deg])).sum(axis=1)
    assert travel == pytest.approx(200 * result.objective, rel=1e-3)


@pytest.mark.slow
def test_slow_gimbals_pass_the_better_end_of_the_z_axis():
    overrides = {RATE: math.degrees(3), "rotor_inertia_kg_m2": 0.01, "rotor_speed_rad_s": 1e4}
    assert solved("oblique", overrides=overrides).objective < 1.247  # past the other end it takes 1.362


@pytest.mark.slow
def test_limited_torques_are_used_to_the_full():
    result = solved("torque-limited")
    turn = result.solution
    assert 2.6 < result.objective < 2.65
    assert np.abs([turn.alpha_torque_n_m, turn.beta_torque_n_m]).max(axis=1) == pytest.approx(50, rel=1e-5)


@pytest.mark.slow
def test_a_torque_limit_alone_selects_the_full_model():
    assert SIMPLIFIED_S < solved("oblique", overrides={TORQUE: 500}, intervals=16).objective < 1


@pytest.mark.slow
def test_gimbals_as_fast_as_the_rotor_beat_the_simplified_optimum():
    assert solved("oblique", overrides={RATE: math.degrees(100)}).objective == pytest.approx(0.51, abs=0.005)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "simplified_s"), [("oblique", SIMPLIFIED_S), ("unequal", 1.15680488)])
def test_the_simplified_model_is_the_limit(name, simplified_s):
    """The rate is k L / A and the rotor's speed k^2 L / A, and the excess falls as 1 / k."""
    for k in 1e2, 1e4:
        overrides = {"rotor_inertia_kg_m2": 100 / k**2, "rotor_speed_rad_s": k**2, RATE: math.degrees(k)}
        assert 0.1 / k < solved(name, overrides=overrides).objective / simplified_s - 1 < 5 / k


@pytest.mark.slow
@pytest.mark.parametrize(
    "overrides",
    [
        {"end_deg.theta": 0},
        {"start_deg.theta": 0, "end_deg": {"psi": 10, "theta": 180, "phi": 20}},
        {"end_deg": {"psi": 0.01, "theta": 89.99}},
        {"end_deg.psi": -40, "end_deg.phi": 170, "inertia_kg_m2": [100, 140, 180]},
        {RATE: 20},
    ],
    ids=["to the pole", "pole to pole", "tiny", "against the drift", "slow gimbals"],
)
def test_awkward_turns_fly(overrides):
    result = solved("rate-limited", overrides=overrides, intervals=12)
    assert result.objective > ob.solve(result.instance.simplified).objective


@pytest.mark.slow
@pytest.mark.parametrize(("formulation", "solver"), [("euler", None), ("quaternion", "cyipopt")])
def test_other_ways_agree(formulation, solver):
    pytest.importorskip(solver or "casadi")
    assert solved("rate-limited", formulation, solver).objective == pytest.approx(1.153232, rel=1e-6)


def test_a_start_equal_to_the_end_takes_no_time():
    assert solved("torque-limited", overrides={"end_deg": {"psi": 0, "theta": 90}}).objective == 0


def test_gimbals_that_crawl_are_refused_at_once():
    result = ob.solve("gyro/rate-limited", overrides={RATE: 1e-9}, options={"starts": 1})
    assert result.status == "unsupported"
    assert "pieces" in result.message


def test_running_out_of_time_is_a_limit():
    assert ob.solve("gyro/torque-limited", time_limit_s=1e-3).status == "limit"
