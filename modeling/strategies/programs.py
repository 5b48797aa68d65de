"""The steps for a plain program: several starts, the care that a big M needs, scaling, and other units."""

from orbitbench.modeling.outcome import Outcome, Solve
from orbitbench.modeling.program import Program, Vector
from orbitbench.modeling.reductions.switches import add_switches, drop_switches
from orbitbench.modeling.strategies.big_m import fix_integers, tighten_big_m
from orbitbench.modeling.strategies.loop import Step, run_steps
from orbitbench.modeling.strategies.rescale import retry_in_other_units
from orbitbench.modeling.strategies.scale import ProgramTask, scale
from orbitbench.modeling.strategies.starts import best_of_starts

STARTS = Step("starts", best_of_starts)
TIGHTEN = Step("tighten", tighten_big_m)
FIX_INTEGERS = Step("fix-integers", fix_integers)
SCALE = Step("scale", scale)
RESCALE = Step("retry", retry_in_other_units)


def solve_program(
    program: Program,
    solve: Solve,
    *,
    starts: int = 1,
    scaling: bool = True,
    usual_guess: Vector | None = None,
) -> Outcome:
    """Solve a program, and make its best outcome the one that the run rests on.

    Args:
        program: In its model's own units.
        solve: The run.
        starts: The first is the guess, and the others are drawn from the run's seed.
        scaling: False leaves the units as they are.
        usual_guess: The model's own guess, where the program has a warm start. The units come from it.

    Returns:
        The outcome in the program's own units.
    """

    if program.choices:
        solve.note("switches")
        switched = solve_program(add_switches(program), solve, starts=starts, scaling=scaling)
        solve.rest_on(outcome := drop_switches(switched, program))
        return outcome

    def solve_once(task: ProgramTask) -> Outcome:
        if task.units is None:
            return solve(task.program)
        if not task.units.is_none:
            solve.note("scale")
        return task.units.restore(solve(task.units.apply(task.program)), task.program)

    steps = [STARTS] if starts > 1 else []
    is_plain = program.is_symbolic and not program.symbolic.is_transcription
    if is_plain and program.has_integers:
        steps += [TIGHTEN, FIX_INTEGERS]
    if is_plain and scaling and solve.allows("scale"):
        steps += [SCALE, RESCALE]
    task = ProgramTask(program, program.guess if usual_guess is None else usual_guess, starts)
    best = run_steps(steps, task, solve, solve_once)
    solve.rest_on(best)
    return best
