"""Models in phases: links, shared constants, one clock, and all that one phase has."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import orbitbench as ob

TRANSCRIPTIONS = ["radau", "hermite-simpson", "trapezoid", "multiple-shooting", "single-shooting"]


def solved(*arguments, **named):
    result = ob.solve(*arguments, **named)
    assert result.status == "solved", result.message
    return result


def chain(durations, *, is_quickest=False):
    """A mass moved by `far` from rest to rest, in a time T. The least effort is 12 far^2 / T^3."""
    model = ob.Multiphase("chain")
    far = model.parameter("far", 1)
    cost = 0
    for number, duration in enumerate(durations):
        phase = model.phase(f"leg {number}", duration)
        is_last = number == len(durations) - 1
        phase.state("x", initial=None if number else 0, final=far if is_last else None)
        v = phase.state("v", initial=None if number else 0, final=0 if is_last else None)
        u = phase.control("u", bounds=(-1, 1) if is_quickest else None)
        phase.dynamics(x=v, v=u)
        cost += phase.duration if is_quickest else phase.integral(u**2)
        if number:
            model.link(f"leg {number - 1}", phase)
    model.minimize(cost)
    return model


@settings(max_examples=6)
@given(st.lists(st.floats(0.2, 3), min_size=1, max_size=4), st.sampled_from(TRANSCRIPTIONS[:2]))
@pytest.mark.slow
def test_cutting_a_flight_into_phases_changes_nothing(durations, transcription):
    total = sum(durations)
    result = solved(chain(durations), transcription)
    assert result.objective == pytest.approx(12 / total**3, rel=2e-6)
    for phase, start in zip(result.solution.phases, np.cumsum([0, *durations]), strict=False):
        share = phase.time / total
        assert phase.start == phase.time[0] == phase.mesh[0] == pytest.approx(start)
        assert phase["x"] == pytest.approx(3 * share**2 - 2 * share**3, abs=1e-5)
        assert phase.at("x", phase.time) == pytest.approx(phase["x"], abs=1e-9)
        assert phase.costates["x"] == pytest.approx(-24 / total**3, rel=1e-3)


@pytest.mark.parametrize(
    "transcription", ["radau", *(pytest.param(each, marks=pytest.mark.slow) for each in TRANSCRIPTIONS[1:])]
)
def test_the_bounce_and_its_costates(transcription):
    solution = solved("classic/bouncing-mass", transcription).solution
    fall, rise = solution.phases
    assert solution["rise"] is rise
    assert (fall.duration, solution.duration) == pytest.approx((0.9012928, 2), rel=1e-4)
    assert (fall["v"][-1], rise["v"][0]) == pytest.approx((-1.8457227, 1.8457227 / 2), rel=1e-4)
    # The costate jumps as the link's slope says, and the Hamiltonian is the price of time in both phases.
    assert fall.costates["v"][-1] == pytest.approx(-rise.costates["v"][0] / 2, rel=1e-3)
    assert solution.duals["rise.v(start)"] == pytest.approx(rise.costates["v"][0], rel=1e-3)
    for phase in fall, rise:
        assert np.median(phase.hamiltonian) == pytest.approx(solution.duals["time"], rel=1e-2)


def test_a_dual_is_the_slope_of_the_objective():
    result = solved(chain([1, (0.1, 5)]))
    assert result.objective == pytest.approx(12 / 6**3, rel=1e-6)
    model = chain([1, (0.1, 5)])
    model.subject_to(model.duration <= 2, name="deadline")
    assert solved(model).duals["deadline"] == pytest.approx(-36 / 2**4, rel=1e-5)


def test_every_phase_keeps_the_whole_models_clock():
    model = ob.Multiphase("clock")
    first, wait, last = model.phase("first", (1, 3)), model.phase("wait", 0.5), model.phase("last", 1)
    first.state("x", initial=0)
    first.dynamics(x=first.time)
    x = last.state("x", guess=lambda time: time)
    last.dynamics(x=last.time + last.start + model.duration)
    model.link(first, last)
    last.subject_to(last.at_end(last.time) == 3.5)
    model.minimize(last.at_end(x) + wait.integral(wait.time))
    assert model.problem().phases[2].state_guess[0] == pytest.approx(3**0.5 + 0.5)
    assert solved(model).objective == pytest.approx(2 + (3 + 2.5 + 3.5) + 1.125)


@pytest.mark.parametrize("far_link_first", [True, False])
def test_a_far_link_ties_only_what_no_other_does(far_link_first):
    model = ob.Multiphase("skip")
    a, b, c = (model.phase(name, 1) for name in "abc")
    for phase, names in (a, "xmw"), (b, "x"), (c, "xmw"):
        for name in names:
            phase.state(name, initial=1 if phase is a else None, bounds=(0, None))
            phase.dynamics({name: 1})
    model.link(a, b)
    for earlier in (a, b) if far_link_first else (b, a):
        model.link(earlier, c, w=None)
    model.minimize(c.at_end(c["w"]))
    starts = {name: values[0] for name, values in solved(model).solution["c"].states.items()}
    assert starts == pytest.approx({"x": 3, "m": 2, "w": 0}, abs=1e-6)


def test_phases_share_variables_integrals_and_the_ends_of_controls():
    model = ob.Multiphase("shared")
    gain = model.variable("gain", bounds=(0, 2))
    a, b = model.phase("a", 1), model.phase("b", 1)
    a.state("x", initial=0, final=2)
    b.state("x", final=6)
    u, w, bias = a.control("u"), b.control("u"), b.variable("bias", bounds=(0, 1))
    a.dynamics(x=gain * u)
    b.dynamics(x=gain * w + 2 * bias)
    model.link(a, b)
    model.subject_to(a.at_end(u) == b.at_start(w))
    model.minimize((1 + a.integral(u**2)) * (1 + b.integral(w**2)))
    result = solved(model)
    assert result.objective == pytest.approx(4, rel=1e-6)
    assert result.solution.variables == pytest.approx({"gain": 2})
    assert result.solution["b"].variables == pytest.approx({"bias": 1})


def test_switches_are_located_in_every_phase():
    model = chain([1.0, (0.1, 9)], is_quickest=True)
    first = model.phases[0]
    first.subject_to(first.at_end(first["v"]) == 0)
    result = solved(model, overrides={"far": 1.25})
    assert result.objective == pytest.approx(3, rel=1e-6)
    assert [phase.switches for phase in result.solution.phases] == [pytest.approx([0.5]), pytest.approx([2])]


@pytest.mark.slow
def test_an_error_that_a_later_phase_magnifies_is_refined_where_it_arises():
    model = ob.Multiphase("near miss")
    swing, hold = model.phase("swing", 30), model.phase("hold", 1)
    x, v = swing.state("x", initial=1), swing.state("v", initial=0)
    swing.dynamics(x=v, v=-x)
    miss = hold.state("miss")
    hold.dynamics(miss=0)
    model.link(swing, hold, miss=swing.at_end(x) - np.cos(30) + 0.01)
    model.minimize(hold.at_end(miss))
    assert solved(model, "hermite-simpson").solution["hold"]["miss"] == pytest.approx(0.01, rel=1e-6)


def test_raw_mode_is_one_call():
    result = solved("classic/bouncing-mass", mode="raw", options={"intervals": 3})
    assert (result.steps, len(result.calls)) == (["transcribe"], 1)
    assert [phase.mesh.size for phase in result.solution.phases] == [4, 4]


@pytest.mark.slow
def test_a_convex_model_goes_to_a_conic_solver():
    assert solved(chain([0.5, 1.5]), solver="clarabel").objective == pytest.approx(1.5, rel=1e-6)


@pytest.mark.slow
def test_a_sweep_goes_on_from_the_earlier_answer(tmp_path):
    model = chain([(0.1, 1), (0.1, 1)])
    cold = solved(model)
    warm = solved(model, overrides={"far": 1.01}, warm_start=cold)
    assert warm.objective == pytest.approx(1.5 * 1.01**2, rel=1e-6)
    assert warm.iterations < cold.iterations
    cold.save(tmp_path / "cold.json")
    assert solved(model, warm_start=ob.load_result(tmp_path / "cold.json")).objective == pytest.approx(1.5)
    with pytest.raises(ob.InputError, match="no phase with a name"):
        ob.solve("classic/lifeguard", warm_start=cold)
    with pytest.raises(ob.InputError, match="of one phase"):
        ob.solve("classic/goddard", warm_start=cold)


@pytest.mark.slow
def test_a_posed_model_can_be_changed_and_exported(tmp_path):
    posed = ob.formulate("classic/lifeguard")
    twin = posed.copy()
    run = twin.model["run"]
    run.subject_to(run["x"] <= 0, name="fence")
    assert solved(twin).objective == pytest.approx(3 / 4 + 65**0.5 / 3, rel=1e-6)
    assert solved(posed).objective == pytest.approx(35 / 12)
    run.remove("fence")
    assert solved(twin).objective == pytest.approx(35 / 12)
    ob.export(posed, tmp_path / "lifeguard.nl")
    assert (tmp_path / "lifeguard.nl").read_text().startswith("g3")


def test_a_model_prints_its_phases_and_links():
    model = ob.formulate("classic/bouncing-mass").model
    text = " ".join(repr(model).split())
    for part in (
        "phase rise",
        "rise.x' = rise.v",
        "rise.x(start) - fall.x(end) = 0 (link)",
        "duration = 2 (time)",
    ):
        assert part in text
    assert "rise" in model._repr_latex_()
    assert "has no phase" in repr(ob.Multiphase("empty"))


OPENING = """\
import casadi as ca, orbitbench as ob
model = ob.Multiphase("m"); a, b = model.phase("a", 1), model.phase("b", 1)
x, u, y = a.state("x", initial=0), a.control("u"), b.state("x")
a.dynamics(x=u); b.dynamics(x=1); model.minimize(a.integral(u**2))
"""
MISTAKES = {
    "b.dynamics(x=u)": "'a.u', which varies with time in the phase 'a'",
    "b.dynamics(x=a.time)": "in the phase 'a'",
    "b.dynamics(x=a.at_end(x))": "holds an end value",
    "b.subject_to(y <= x)": "in the phase 'a'",
    "b.integral(u)": "in the phase 'a'",
    "b.at_end(x)": "in the phase 'a'",
    "b.equations(b.algebraic('z') == x)": "in the phase 'a'",
    "b.control('w', guess=a.time)": "of its own phase",
    "model.subject_to(x <= 1)": "at_start, at_end or integral",
    "model.minimize(y)": "varies with time.*phase 'b'",
    "model.link(b, a)": "no later phase",
    "model.link(a, a)": "no later phase",
    "model.link(a, 'c')": "no phase 'c'",
    "model.link(a, ob.Multiphase('other').phase('b', 1))": "another model",
    "model.link(a, b); model.link(a, b)": "linked already",
    "model.link(a, b, xx=0)": "Did you mean 'x'",
    "model.link(a, b, x=x)": "at_start, at_end or integral",
    "model.link(a, b, x=b.at_end(y))": "not known before",
    "model.link(a, b, x=a.at_end(ca.vertcat(x, x)))": "has size 2, but 1 is needed",
    "a.state('v', 2); b.state('v', 3); model.link(a, b)": "size 2 in the phase 'a', but 3 in 'b'",
    "model.link(a, b); a.dynamics(v=a.state('v', 2)); b.dynamics(v=b.state('v'))": "size 2 in the phase",
    "b.state('w')": "state 'b.w' has no dynamics",
    "model.phase('a', 1)": "already used",
    "model.variable('a')": "already used",
    "model.variable('u')": "already used",
    "model.parameter('k', 1); b.control('k')": "already used",
    "model.phase('c', -1)": "should be positive",
    "model = ob.Multiphase('m')": "has no phase",
}


@pytest.mark.parametrize(("line", "cause"), MISTAKES.items())
def test_a_mistake_names_its_line(line, cause, tmp_path):
    (tmp_path / "mine.py").write_text(OPENING + line)
    with pytest.raises(ob.InputError, match=rf"mine.py, line 5: .*{cause}"):
        ob.solve(tmp_path / "mine.py")


@pytest.mark.slow
def test_the_program_grows_in_proportion_to_the_phases():
    def sizes(count):
        result = solved(chain([1 / count] * count), options={"intervals": 2})
        assert result.objective == pytest.approx(12, rel=1e-6)
        return np.array([result.calls[0].variables, len(str(result.instance.to_data()))])

    assert (sizes(100) < 11 * sizes(10)).all()
