"""The loop puts a step on record exactly when it acts."""

from dataclasses import replace

import pytest

import orbitbench as ob
from orbitbench.modeling.strategies.loop import Step, run_steps
from orbitbench.solvers.backend import Settings
from orbitbench.solvers.dispatch import Dispatcher


def run(*steps, mode="robust", without=(), upper=1):
    model = ob.Model()
    x = model.variable("x", bounds=(0, None))
    model.subject_to(x <= upper)
    model.maximize(x)
    solve = Dispatcher(None, Settings(mode=mode), without, "formulation")

    def work(program):
        outcome = solve(program)
        assert outcome.point is not None
        return outcome

    try:
        run_steps(steps, model.program(), solve, work)
    except ob.Stopped:
        assert upper < 0
    return solve.steps, [call.step for call in solve.calls]


IDLE = Step("screen", lambda task, solve, proceed: proceed(task))
GUESS = Step("informed-guess", lambda task, solve, proceed: proceed(task.started_at(solve(task).point)))
TWICE = Step("starts", lambda task, solve, proceed: [proceed(task), proceed(task)][0])
REPAIR = Step("repair", lambda task, solve, proceed: replace(proceed(task)))
SHORTCUT = Step("screen", lambda task, solve, proceed: ob.Outcome("success"))


@pytest.mark.parametrize(
    ("steps", "acted", "askers"),
    [
        ([IDLE], [], ["formulation"]),
        ([GUESS], ["informed-guess"], ["informed-guess", "formulation"]),
        ([TWICE, IDLE], ["starts"], ["formulation", "starts"]),
        ([IDLE, REPAIR], ["repair"], ["formulation"]),
        ([SHORTCUT, REPAIR], ["screen"], []),
    ],
)
def test_steps_and_their_calls_are_on_record(steps, acted, askers):
    assert run(*steps) == (acted, askers)


def test_a_stop_that_passes_through_is_no_act():
    assert run(IDLE, upper=-1)[0] == []


def test_steps_can_be_switched_off():
    assert run(GUESS, TWICE, REPAIR, mode="raw") == ([], ["formulation"])
    assert run(GUESS, REPAIR, without=["informed-guess"]) == (["repair"], ["formulation"])
