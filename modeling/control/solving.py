"""Solves an optimal control problem by one transcription, within the steps that the run allows.

There are three stages: a solution on the first mesh, more of those from other starts, and the adaptation
of the mesh for the promising ones. With every step off, this is one call of the solver.
"""

from dataclasses import replace
from functools import partial

from orbitbench.modeling.control.optimal_control import ControlModel
from orbitbench.modeling.control.options import TOLERANCE, Transcription
from orbitbench.modeling.control.phased_values import PhasedValues
from orbitbench.modeling.control.phases import PhasedProblem
from orbitbench.modeling.control.plan import Intervals, Plan
from orbitbench.modeling.control.presolve.absolute_values import lift_absolute_values
from orbitbench.modeling.control.presolve.apexes import round_apexes
from orbitbench.modeling.control.presolve.cones import factor_cones, smooth_cone_axes, unsquare_cones
from orbitbench.modeling.control.presolve.moving_bounds import fix_moving_bounds
from orbitbench.modeling.control.presolve.norms import split_norms
from orbitbench.modeling.control.presolve.simplify import simplify
from orbitbench.modeling.control.presolve.state_equations import differentiate_state_equations
from orbitbench.modeling.control.problem import ControlProblem
from orbitbench.modeling.control.refinement.adaptation import adapt_promising
from orbitbench.modeling.control.refinement.branches import locate_branches
from orbitbench.modeling.control.refinement.first_mesh import (
    grade_toward_layers,
    step_jumping_controls,
    step_linear_controls,
    step_linear_controls_to_locate,
)
from orbitbench.modeling.control.starting.retries import (
    retry_from_other_starts,
    retry_with_lower_degree,
    retry_without_warm_start,
)
from orbitbench.modeling.control.starting.starts import Starts, solve_from_more_starts
from orbitbench.modeling.control.starting.steps import (
    scale,
    start_from_coarse_mesh,
    start_from_completed_guess,
)
from orbitbench.modeling.control.starting.warm_start import Start, apply_start
from orbitbench.modeling.control.task import ControlTask, require_time_to_build, solve_on_mesh
from orbitbench.modeling.control.trajectory import Trajectory
from orbitbench.modeling.outcome import Solve
from orbitbench.modeling.strategies.loop import Step, run_steps

STARTS = Step("starts", solve_from_more_starts)
FIRST_MESH_STEPS = (
    Step("locate-switches", locate_branches),
    Step("presolve", differentiate_state_equations),
    Step("presolve", unsquare_cones),
    Step("presolve", split_norms),
    Step("presolve", factor_cones),
    Step("presolve", smooth_cone_axes),
    Step("presolve", round_apexes),
    Step("presolve", fix_moving_bounds),
    Step("presolve", lift_absolute_values),
    Step("presolve", simplify),
    Step("informed-guess", start_from_completed_guess),
    Step("locate-switches", step_jumping_controls),
    Step("scale", scale),
    Step("locate-switches", step_linear_controls_to_locate),
    Step("refine", step_linear_controls),
    Step("refine", grade_toward_layers),
    Step("retry", retry_from_other_starts),
    Step("retry", retry_without_warm_start),
    Step("retry", retry_with_lower_degree),
    Step("informed-guess", start_from_coarse_mesh),
)


def solve_control(
    model: ControlModel | ControlProblem | PhasedProblem,
    solve: Solve,
    transcription: Transcription = "radau",
    *,
    intervals: Intervals | None = None,
    degree: int | None = None,
    tolerance: float | None = None,
    starts: int | None = 1,
    warm_start: Start | None = None,
    stepped: bool = False,
) -> Trajectory | PhasedValues:
    """Solve a control problem, and make its best outcome the one that the run rests on.

    Args:
        model: The model, or its standard form.
        solve: The run.
        transcription: How the problem becomes a program.
        intervals: Fixes the mesh: a number of equal intervals, or their ends as fractions from 0 to 1.
            Each phase gets the same.
        degree: The number of Radau points in each interval of the first mesh.
        tolerance: The relative error that refinement aims at. Default: the model's.
        starts: The first is the guess, and the others are drawn from the run's seed. With None there are
            several, the same for every seed, where local optima are the rule.
        warm_start: Guesses by name, or an earlier answer, in place of the model's guess.
        stepped: Fixes the mesh, and holds every control constant in each of its intervals.

    Returns:
        The best answer, also after a failure. Its `outcome` says how the solve ended.
    """
    if isinstance(model, ControlModel):
        tolerance = tolerance or model.tolerance
        model = model.problem()
    if starts is None and warm_start is not None:
        starts = 1
    plan = Plan.read(transcription, intervals, degree, tolerance or TOLERANCE, starts)
    if stepped:
        plan = plan.with_steps()
    problem, earlier = apply_start(model, warm_start)
    task = ControlTask.of(problem.phases if isinstance(problem, PhasedProblem) else [problem], plan, earlier)
    task = replace(task, is_smooth=solve.takes("smooth"))
    require_time_to_build(task, solve)

    def solve_first_mesh(task: ControlTask) -> Starts:
        return Starts([run_steps(FIRST_MESH_STEPS, task, solve, partial(solve_on_mesh, solve=solve))])

    firsts = run_steps([STARTS], task, solve, solve_first_mesh)
    best = adapt_promising(firsts.attempts, solve)
    best = best.with_outcome(firsts.report(best.outcome))
    solve.rest_on(best.outcome)
    return PhasedValues(problem, best) if isinstance(problem, PhasedProblem) else best.phases[0]
