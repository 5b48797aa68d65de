"""Raw mode, each step's switch and record, limits that the user sets, and posed control models."""

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import orbitbench as ob
from orbitbench.modeling.solving import solve_task
from orbitbench.modeling.strategies.task import Task
from orbitbench.solvers.backend import Settings
from orbitbench.solvers.dispatch import Dispatcher

TRANSCRIPTIONS = ["radau", "hermite-simpson", "trapezoid", "multiple-shooting", "single-shooting"]
USES = {
    "presolve": "bryson-denham",
    "informed-guess": "brachistochrone",
    "scale": "brachistochrone",
    "starts": "rigid-slew",
    "refine": "bryson-denham",
    "locate-switches": "goddard",
    "repair": "orbit-raising",
}


class Spy(Dispatcher):
    """A run that keeps the programs which it solves."""

    def __init__(self, mode):
        super().__init__(None, Settings(mode=mode))
        self.programs = []

    def __call__(self, program):
        outcome = super().__call__(program)
        self.programs.append(outcome.program)
        return outcome


def reach(distance=1000.0):
    """The least effort is distance^2 / 2, at a steady speed."""
    model = ob.OptimalControl("reach", 2)
    model.state("x", initial=0, final=distance)
    u = model.control("u", bounds=(0, distance), guess=5 * distance)
    model.dynamics(x=u)
    model.minimize(model.integral(u**2))
    return model


def solve_posed(model, solve, **options):
    return solve_task(Task(None, ob.Posed(model, lambda values: values, options=options)), solve).solution


def turn(guess=None):
    """The quickest half turn of an asymmetric body."""
    inertia = ca.DM([1.0, 1.4, 1.9])
    model = ob.OptimalControl("turn", (1, 20))
    q = model.state("q", 4, initial=[1, 0, 0, 0], final=[0, 0, 0, 1])
    w = model.state("w", 3, initial=0, final=0)
    torque = model.control("torque", 3, bounds=(-1, 1), guess=guess)
    turning = ca.vertcat(-ca.dot(q[1:], w), q[0] * w + ca.cross(q[1:], w)) / 2
    model.dynamics(q=turning, w=(torque - ca.cross(w, inertia * w)) / inertia)
    model.minimize(model.duration)
    return model


@pytest.mark.parametrize("transcription", TRANSCRIPTIONS)
def test_raw_mode_is_one_call_on_an_even_mesh(transcription):
    result = ob.solve("classic/bryson-denham", transcription, mode="raw")
    assert result.steps == ["transcribe"]
    assert [call.step for call in result.calls] == ["formulation"]
    assert np.ptp(np.diff(result.solution.mesh)) < 1e-12
    assert result.objective == pytest.approx(4, rel=0.02)


def test_raw_mode_starts_from_the_typed_guess_in_the_models_units():
    solve = Spy("raw")
    solve_posed(reach(), solve, transcription="trapezoid", intervals=4)
    (program,) = solve.programs
    assert program.guess.tolist() == [0] * 3 + [5000] * 5
    assert program.upper.tolist() == [np.inf] * 3 + [1000] * 5
    assert program.evaluate(program.guess)[0] == pytest.approx(2 * 5000**2)


def test_raw_mode_passes_the_checker_on_a_smooth_problem():
    result = ob.solve("classic/brachistochrone", mode="raw")
    assert (result.status, result.objective) == ("solved", pytest.approx(0.824759143))


def test_a_raw_answer_is_not_repaired():
    def worst_length(**mode):
        solution = ob.solve("classic/orbit-raising", options={"intervals": 10}, **mode).solution
        return abs(np.linalg.norm(solution.at("u", np.linspace(0, 3.32, 999)), axis=1) - 1).max()

    assert worst_length(mode="raw") > 100 * worst_length()


@pytest.mark.parametrize("step", USES)
def test_each_step_is_on_record_and_can_be_switched_off(step):
    target = f"classic/{USES[step]}"
    assert step in ob.solve(target).steps
    result = ob.solve(target, without=[step])
    assert step not in [*result.steps, *(call.step for call in result.calls)]
    assert result.solution is not None


def test_each_call_is_put_down_to_the_step_that_asked():
    asked = [call.step for call in ob.solve("classic/goddard").calls]
    assert asked[:2] == ["formulation", "locate-switches"]
    assert set(asked[2:]) <= {"refine", "locate-switches"}


def test_without_locating_the_steps_of_a_control_shorten():
    result = ob.solve("classic/goddard", without="locate-switches")
    assert (result.status, result.solution.switches.size) == ("solved", 0)
    assert result.objective == pytest.approx(1.012837, rel=2e-6)


def test_a_failure_is_retried_unless_that_is_switched_off():
    model = reach()
    model.subject_to(model["u"] ** 3 <= 1)
    assert {call.step for call in ob.solve(model).calls} == {"formulation", "retry"}
    assert len(ob.solve(model, without="retry").calls) == 1


@pytest.mark.parametrize("size", [ca.sumsqr, ca.norm_2, ca.norm_1])
def test_a_limit_that_the_user_set_is_not_retried(size):
    model = ob.OptimalControl("push", (1, 10))
    x = model.state("x", 2, initial=0, final=[1, 2])
    u = model.control("u", 2, bounds=(-3, 3))
    model.dynamics(x=u - ca.sin(x))
    model.minimize(model.integral(size(u)))
    result = ob.solve(model, solver_options={"max_iter": 2})
    assert (result.status, len(result.calls)) == ("limit", 1)


@pytest.mark.parametrize("mode", ["robust", "raw"])
@pytest.mark.parametrize("name", ["goddard", "bryson-denham"])
def test_the_history_ends_at_the_objective(name, mode):
    result = ob.solve(f"classic/{name}", mode=mode)
    assert result.history[-1] == pytest.approx(result.objective, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("guess", [[0, 0, 1], [0, 0, 0], [1, 1, 1], [-1, 0.5, 0]])
def test_a_guess_is_one_start_of_several(guess):
    result = ob.solve(turn(guess))
    assert result.status == "solved"
    assert result.objective <= ob.solve(turn()).objective * (1 + 1e-6)
    assert "The optimum is local" in result.message


def test_the_message_lists_what_other_starts_reached():
    model = ob.OptimalControl("valleys", 1)
    x = model.state("x", initial=0)
    model.dynamics(x=model.variable("k", bounds=(-3, 3), guess=1))
    model.minimize(model.at_end((x**2 - 1) ** 2 + 0.2 * x))
    message = ob.solve(model, options={"starts": 8}).message
    assert "best from 8 starts" in message
    assert "reached -0.20244, 0.19743." in message


@settings(max_examples=8)
@given(st.floats(-2, 3), st.sampled_from(TRANSCRIPTIONS))
def test_scaling_changes_neither_the_answer_nor_its_costates(log_distance, transcription):
    distance = 10**log_distance
    for without in [], ["scale"]:
        solution = ob.solve(reach(distance), transcription, without=without).solution
        assert solution["u"] == pytest.approx(distance / 2, rel=1e-2)
        assert solution.costates["x"] == pytest.approx(-distance, rel=1e-2)


@pytest.mark.parametrize("transcription", TRANSCRIPTIONS)
def test_the_values_of_a_posed_model_are_like_its_solution(transcription):
    model = reach(2.0)
    model.subject_to(model.at_end(model["x"]) <= 3, name="fence")
    values = solve_posed(model, Spy("robust"), transcription=transcription, intervals=6)
    solution = ob.solve(model, transcription, options={"intervals": 6}).solution
    for found in values, solution:
        assert found.duration == 2
        assert found.mesh == pytest.approx(np.linspace(0, 2, 7))
        assert found["x"] == pytest.approx(found.time, abs=1e-5)
        assert found.at("u", 0.7) == pytest.approx(found.polynomial("u")(0.7), abs=1e-15)
        assert found.at("u", 0.7) == pytest.approx(1, abs=1e-5)
        assert found.costates["x"] == pytest.approx(-2, abs=1e-4)
        assert found.duals["fence"] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("transcription", TRANSCRIPTIONS)
def test_a_classic_model_can_be_changed_and_exported(transcription, tmp_path):
    posed = ob.formulate("classic/bryson-denham", transcription)
    posed.model.remove("wall")
    result = ob.solve(posed)
    assert (result.status, result.objective) == ("solved", pytest.approx(2, rel=1e-5))

    ob.export(reach(), tmp_path / "reach.nl", formulation=transcription, options={"intervals": 2})
    assert "\n0 0.0 1000.0\n" in (tmp_path / "reach.nl").read_text()  # the control's bounds, unscaled


@pytest.mark.slow
@pytest.mark.parametrize(("time_limit_s", "status"), [(1e-3, "limit"), (600, "solved")])
def test_a_large_program_under_a_time_limit_returns_a_point(time_limit_s, status):
    """Ipopt then runs in a child process, which is ended at the limit even within an iteration."""
    result = ob.solve(reach(), options={"intervals": 4000}, time_limit_s=time_limit_s)
    assert (result.status, [call.step for call in result.calls].count("formulation")) == (status, 1)
    assert result.solution.mesh.size == 4001


@pytest.mark.parametrize("mode", ["robust", "raw"])
def test_a_mesh_that_cannot_be_built_within_the_limit_is_not_begun(mode):
    result = ob.solve("classic/station-cmg", options={"intervals": 25_000}, time_limit_s=0.01, mode=mode)
    assert (result.status, result.calls) == ("limit", [])
    assert "Transcribing 25,000 intervals" in result.message
