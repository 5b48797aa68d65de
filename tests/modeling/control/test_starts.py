"""Warm starts, several starts, sweeps, and large meshes."""

import tracemalloc

import casadi as ca
import numpy as np
import pytest

import orbitbench as ob
from orbitbench.modeling.control.plan import Plan
from orbitbench.modeling.control.task import ControlTask
from orbitbench.modeling.control.transcription.transcribed import Transcribed, recent_bodies


def pendulum():
    model = ob.OptimalControl("pendulum", 3)
    goal = model.parameter("goal", 2.0)
    x, v = model.state("x", initial=0, final=goal), model.state("v", initial=0, final=0)
    u = model.control("u")
    model.dynamics(x=v, v=u - model.parameter("g", 1.0) * ca.sin(x))
    model.minimize(model.integral(u**2))
    return model


def two_valleys():
    """The guess lies in the shallow valley at +1, and the deep one is at -1."""
    model = ob.OptimalControl("valleys", 1)
    x, k = model.state("x", initial=0), model.variable("k", bounds=(-3, 3), guess=1)
    model.dynamics(x=k)
    model.minimize(model.at_end((x**2 - 1) ** 2 + 0.2 * x))
    return model


@pytest.mark.parametrize("transcription", ["radau", "hermite-simpson", "single-shooting"])
def test_a_warm_start_saves_iterations(transcription):
    model = pendulum()
    first = ob.solve(model, transcription)
    cold = ob.solve(model, transcription, overrides={"g": 1.02})
    warm = ob.solve(model, transcription, overrides={"g": 1.02}, warm_start=first)
    assert warm.status == "solved"
    assert warm.objective == pytest.approx(cold.objective, rel=2e-6)
    assert warm.iterations < cold.iterations


def test_a_warm_start_follows_a_change_of_arcs():
    model = ob.OptimalControl("cart", (0.1, 10))
    v = model.state("v", initial=model.parameter("speed", 1), final=0)
    model.state("x", initial=1, final=0)
    model.dynamics(x=v, v=model.control("u", bounds=(-1, 1)))
    model.minimize(model.duration)
    result = ob.solve(model, overrides={"speed": -2}, warm_start=ob.solve(model))
    assert (result.status, result.objective) == ("solved", pytest.approx(4))


def test_a_warm_start_from_a_file_and_another_transcription(tmp_path):
    ob.solve(two_valleys(), options={"starts": 8}).save(tmp_path / "deep.json")
    result = ob.solve(two_valleys(), "hermite-simpson", warm_start=ob.load_result(tmp_path / "deep.json"))
    assert result.solution["k"] < 0


def test_a_warm_start_of_another_model_is_refused():
    with pytest.raises(ob.InputError, match="no state or control with a name"):
        ob.solve("classic/goddard", warm_start=ob.solve(two_valleys()))


def test_several_starts_find_the_deeper_valley_and_repeat_by_seed():
    assert ob.solve(two_valleys()).solution["k"] > 0
    first, second = (ob.solve(two_valleys(), options={"starts": 8}, seed=3) for _ in range(2))
    assert first.solution["k"] < 0
    assert (first.objective, first.iterations) == (second.objective, second.iterations)


@pytest.mark.parametrize("options", [{"intervals": 20}, {"tolerance": 1e-8}])
def test_a_sweep_builds_nothing_anew(options):
    model = pendulum()
    result = ob.solve(model, options=options)
    result = ob.solve(model, options=options, warm_start=result)
    bodies = recent_bodies(model.problem().equations)
    built, costs = set(bodies.values()), []
    for goal in np.linspace(1.98, 2.02, 5):
        result = ob.solve(model, options=options, overrides={"goal": goal}, warm_start=result)
        assert (result.status, result.solution["x"][-1]) == ("solved", pytest.approx(goal))
        costs.append(result.objective)
    assert set(bodies.values()) == built
    assert costs == sorted(set(costs))


def test_a_result_is_untouched_by_later_changes_to_its_model():
    model = pendulum()
    result = ob.solve(model)
    model.dynamics(x=0)
    assert ob.check(result).passed


@pytest.mark.slow
@pytest.mark.parametrize("transcription", ["radau", "hermite-simpson", "trapezoid", "multiple-shooting"])
def test_building_is_linear_in_the_intervals(transcription):
    def sizes(intervals):
        problem = ob.load_instance("classic/brachistochrone").statement
        plan = Plan.read(transcription, intervals, None, 1e-6, 1)
        task = ControlTask.of([problem], plan)
        tracemalloc.start()
        scales = [task.sketches[0].scales]
        transcribed = Transcribed(plan.scheme, task.problems, task.first_meshes(), scales, is_scaled=True)
        functions = transcribed.program(task.sketches).symbolic.derivatives.values()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return np.array([peak, sum(f.nnz_out() for f in functions), sum(f.sz_w() for f in functions)])

    assert (sizes(10_000) < 11 * sizes(1000)).all()


@pytest.mark.parametrize(
    ("transcription", "options", "message"),
    [
        ("radau", {"intervals": 10**9}, "from 1 to 100,000"),
        ("radau", {"intervals": 0}, "from 1 to 100,000"),
        ("radau", {"intervals": [0, 0.6, 0.5, 1]}, "increase from 0 to 1"),
        ("radau", {"intervals": 100_000, "degree": 10}, "the limit is 5,000,000"),
        ("radau", {"degree": 11}, "degree"),
        ("trapezoid", {"degree": 3}, "degree"),
        ("single-shooting", {"intervals": 5000}, "from 1 to 1,000"),
    ],
)
def test_bad_meshes_are_refused(transcription, options, message):
    with pytest.raises(ob.InputError, match=message):
        ob.solve("classic/station-cmg", transcription, options=options)


def test_a_given_mesh_is_kept():
    solution = ob.solve(pendulum(), options={"intervals": [0, 0.1, 0.5, 1], "degree": 9}).solution
    assert solution.mesh == pytest.approx([0, 0.3, 1.5, 3])
    assert solution.time.size == 28


def test_a_flight_that_blows_up_is_no_crash():
    model = ob.OptimalControl("runaway", 5)
    x, u = model.state("x", initial=2, final=0), model.control("u", bounds=(0, 1))
    model.dynamics(x=ca.exp(x) + u)
    model.minimize(model.integral(u))
    result = ob.solve(model)
    assert result.status == "failed"
    assert "gave up" in result.message


@pytest.mark.slow
def test_a_random_guess_leads_off_a_start_where_no_control_has_any_effect():
    """Brockett's integrator. The least effort is that of a circle of area one half."""
    model = ob.OptimalControl("brockett", 1)
    x, y = model.state("x", initial=0, final=0), model.state("y", initial=0, final=0)
    model.state("z", initial=0, final=1)
    u, v = model.control("u", guess=0), model.control("v", guess=0)
    model.dynamics(x=u, y=v, z=x * v - y * u)
    model.minimize(model.integral(u**2 + v**2))
    result = ob.solve(model)
    assert (result.status, result.objective) == ("solved", pytest.approx(2 * np.pi))
