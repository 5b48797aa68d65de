from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import orbitbench as ob
from orbitbench.formulations.wave_gait.searches import margin_function
from orbitbench.problems.wave_gait.checker import check
from orbitbench.problems.wave_gait.schema import Phases


def random_instance(random, duty):
    spacings = random.uniform(0.3, 0.8, 2)
    robot = {
        "hips_m": [spacings[0], 0, -spacings[1]],
        "half_width_m": 0.4,
        "stroke_m": random.uniform(0.3, 1) * spacings.min(),
        "center_m": random.uniform(-0.3, 0.3, 2).tolist(),
    }
    return ob.load_instance({"problem": "wave-gait", "robot": robot, "gait": {"duty_factor": duty}})


@pytest.mark.parametrize(("duty", "margin_m"), [(1 / 2, 0.05), (2 / 3, 0.2), (3 / 4, 0.25), (5 / 6, 0.29)])
def test_song_and_waldrons_optimum(duty, margin_m):
    result = ob.solve("wave-gait/hexapod", overrides={"gait.duty_factor": duty})
    assert (result.status, result.optimality, result.bound_kind) == ("solved", "global", "claimed")
    assert result.objective == pytest.approx(margin_m, abs=1e-9)
    assert margin_m == pytest.approx(0.5 / 2 + (1 - 3 / (4 * duty)) * 0.4)


def test_no_wave_suits_a_load_off_center():
    assert ob.solve("wave-gait/off-center").objective == pytest.approx(11 / 48, abs=1e-9)
    assert ob.solve("wave-gait/off-center", "wave").objective == pytest.approx(0.204167, abs=1e-6)


@pytest.mark.slow
def test_free_phases_find_the_optimum():
    assert ob.solve("wave-gait/off-center", "phases").objective == pytest.approx(11 / 48, abs=1e-6)


@pytest.mark.parametrize("formulation", ["orders", "wave", "phases"])
def test_too_few_feet_are_infeasible(formulation):
    result = ob.solve("wave-gait/hexapod", formulation, overrides={"gait.duty_factor": 0.49})
    assert (result.status, result.calls) == ("infeasible", [])
    assert "proves" in ob.check(result).note


def test_a_negative_optimum_is_returned_as_unstable():
    result = ob.solve("wave-gait/hexapod", overrides={"robot.center_m": [0.4, 0]})
    assert (result.status, result.optimality) == ("solved", "global")
    assert result.objective < 0
    assert "unstable" in result.message


def test_an_optimum_of_zero_is_global():
    result = ob.solve("wave-gait/tripod", overrides={"robot.stroke_m": 0.5})
    assert (result.optimality, result.objective) == ("global", pytest.approx(0, abs=1e-9))
    assert "unstable" not in result.message


@given(seed=st.integers(0, 10**6), on_grid=st.booleans())
def test_twelve_moments_give_the_margin_of_the_whole_cycle(seed, on_grid):
    random = np.random.default_rng(seed)
    instance = random_instance(random, random.integers(6, 12) / 12)
    margin = margin_function(instance)
    for _ in range(5):
        phases = np.append(0, random.integers(0, 12, 5) / 12 if on_grid else random.random(5))
        found = check(instance, Phases(phases=phases.tolist()))
        if found.passed:
            assert margin(phases) == pytest.approx(found.objective, abs=1e-12)
        else:
            assert margin(phases) < margin(np.array([0, 1, 2, 0, 1, 2]) / 3)


@pytest.mark.slow
@settings(max_examples=8)
@given(seed=st.integers(0, 10**6))
def test_no_gait_on_a_grid_beats_the_order_of_landings(seed):
    random = np.random.default_rng(seed)
    instance = random_instance(random, random.integers(3, 6) / 6)
    result = ob.solve(instance)
    assert (result.status, result.gap) == ("solved", pytest.approx(0, abs=1e-5))
    margin = margin_function(instance)
    on_grid = max(margin(np.append(0, phases)) for phases in product(np.arange(6) / 6, repeat=5))
    assert on_grid <= result.objective + 1e-6


def test_a_raw_answer_passes():
    raw = ob.solve("wave-gait/off-center", mode="raw")
    assert (raw.status, raw.steps, raw.objective) == ("solved", [], pytest.approx(11 / 48, abs=1e-6))


def test_repair_closes_the_instant_that_a_late_landing_leaves(idle):
    posed = ob.formulate("wave-gait/hexapod")
    values = ob.solve(posed.model).solution
    point = np.concatenate([np.ravel(values[name], order="F") for name in posed.model.variables])
    point[posed.model.program().variables["phase"]] += [0, 1e-8, 2e-8, 0, 0, 0]

    @ob.register_solver(idle, takes="linear", integers=True)
    def land_late(program, settings):
        return ob.Outcome("success", point)

    assert ob.solve("wave-gait/hexapod", "orders", idle, without=["repair"]).objective < 0.2
    assert ob.solve("wave-gait/hexapod", "orders", idle).objective == pytest.approx(0.25, abs=1e-6)


@pytest.mark.parametrize("formulation", ["orders", "wave", "phases"])
def test_the_guess_is_far_from_the_optimum(idle, formulation):
    assert ob.solve("wave-gait/hexapod", formulation, idle, mode="raw").objective < 0


def test_a_changed_models_bound_is_not_the_problems():
    posed = ob.formulate("wave-gait/hexapod")
    posed.model.subject_to(posed.model["phase"][3] == 0.25)
    result = ob.solve(posed)
    assert (result.status, result.bound, result.solution.phases[3]) == ("solved", None, pytest.approx(0.25))
    assert result.objective < 0.25
