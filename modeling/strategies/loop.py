"""The one loop that runs steps.

A step is a function `step(task, solve, proceed)`. `proceed(task)` runs the steps after it and then the work
itself, and returns the answer. A step may change the task first, change the answer afterwards, proceed
several times, or not at all. It neither asks whether it is allowed nor reports that it acted: the loop
leaves it out where it is switched off, and records it unless it handed on both task and answer untouched.

The task is whatever the steps of one list agree on: a posed model, a program, a mesh, or a call.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, TypeVar

from orbitbench.modeling.errors import Stopped

if TYPE_CHECKING:
    from orbitbench.modeling.outcome import Solve

ATask = TypeVar("ATask")
AnAnswer = TypeVar("AnAnswer")


@dataclass(frozen=True)
class Step:
    """A step in a list of them.

    Attributes:
        name: Its name in the table of steps.
        run: The function, or its `module:name` to import on first use. In a formulation's list, its
            keyword-only arguments are options of that formulation.
        keeps_model: Whether it may also run on a model that the user has changed: it poses no other
            model, and its answer is a solver's answer to this one. If it sets a parameter, the result's model
            has that value.
    """

    name: str
    run: str | Callable[..., Any]
    keeps_model: bool = False

    @cached_property
    def function(self) -> Callable[..., Any]:
        return resolve_name(self.run) if isinstance(self.run, str) else self.run


def run_steps(
    steps: Sequence[Step], task: ATask, solve: Solve, work: Callable[[ATask], AnAnswer]
) -> AnAnswer:
    """Do some work within those of the steps that the run allows.

    Args:
        steps: The outermost first.
        task: What the first step gets.
        solve: The run.
        work: Turns the task that the last step hands on into an answer.

    Returns:
        The first step's answer. A step's own calls, and those of its second and later rounds, are on
        record as that step's.
    """
    return _run_allowed([step for step in steps if solve.allows(step.name)], task, solve, work)


def _run_allowed(steps: list[Step], task: ATask, solve: Solve, work: Callable[[ATask], AnAnswer]) -> AnAnswer:
    if not steps:
        return work(task)
    step, inner = steps[0], steps[1:]
    asker = solve.asker
    endings: list[AnAnswer | Stopped] = []

    def proceed(next_task: ATask) -> AnAnswer:
        if endings or next_task is not task:
            solve.note(step.name)
        earlier, solve.asker = solve.asker, step.name if endings else asker
        try:
            answer = _run_allowed(inner, next_task, solve, work)
        except Stopped as stop:
            endings.append(stop)
            raise
        finally:
            solve.asker = earlier
        endings.append(answer)
        return answer

    def note_unless_untouched(ending: AnAnswer | Stopped) -> None:
        if not endings or ending is not endings[0]:
            solve.note(step.name)

    solve.asker = step.name
    try:
        answer = step.function(task, solve, proceed)
    except Stopped as stop:
        note_unless_untouched(stop)
        raise
    finally:
        solve.asker = asker
    note_unless_untouched(answer)
    return answer
