"""The step `scale`: a plain program is solved in units in which its sizes are moderate."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

from orbitbench.modeling.outcome import Outcome, Solve
from orbitbench.modeling.program import Program, Vector
from orbitbench.modeling.reductions.scaling import Scaling


@dataclass(frozen=True, eq=False)
class ProgramTask:
    """What the steps for a plain program hand to one another.

    Attributes:
        program: In its model's own units.
        usual_guess: The model's own guess, whatever the program now starts from.
        starts: How many starts are asked for.
        units: Those to solve in; None for the model's own.
    """

    program: Program
    usual_guess: Vector
    starts: int = 1
    units: Scaling | None = None


Proceed = Callable[[ProgramTask], Outcome]


class _Remembered(NamedTuple):
    guess: Vector
    units: Scaling


def scale(task: ProgramTask, solve: Solve, proceed: Proceed) -> Outcome:
    """Proceed in the units that the slopes at the model's own guess suggest, or with integers its data."""
    if task.program.has_integers:
        # No check shows that a tree was searched in bad units, so they must be right the first time.
        natural = Scaling.natural(task.program)
        if not natural.is_ordinary:
            return proceed(replace(task, units=natural))
    # A sweep keeps its first units, and with them the solver that was built.
    cache = task.program.symbolic.cache
    remembered = cache.get(_Remembered)
    if remembered is None or remembered.guess is not task.usual_guess:
        remembered = _Remembered(task.usual_guess, Scaling.at(task.program, task.usual_guess))
        cache[_Remembered] = remembered
    return proceed(task if remembered.units.is_none else replace(task, units=remembered.units))
