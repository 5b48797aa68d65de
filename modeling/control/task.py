"""What the steps of a control problem hand to one another, and the work itself: one call on one mesh."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from orbitbench.modeling.control.numerics.mesh import Mesh, Mode
from orbitbench.modeling.control.options import MAX_UNKNOWNS
from orbitbench.modeling.control.plan import Plan
from orbitbench.modeling.control.problem import ControlProblem, Prepared
from orbitbench.modeling.control.refinement.error_estimate import Errors, estimate_errors
from orbitbench.modeling.control.repair import keep_limits_between_nodes
from orbitbench.modeling.control.starting.first_guess import complete_guess, typed_guess
from orbitbench.modeling.control.trajectory import Guess, Trajectory
from orbitbench.modeling.control.transcription.reading import read_trajectory
from orbitbench.modeling.errors import InputError
from orbitbench.modeling.outcome import Outcome, Solve
from orbitbench.modeling.program import Program, Vector
from orbitbench.modeling.strategies.loop import Step, run_steps

REPAIR = Step("repair", keep_limits_between_nodes)
LIMITING_OPTION = re.compile("iter|time|eval|fev|gen|limit", re.IGNORECASE)  # as the libraries name them


@dataclass(frozen=True, eq=False)
class ControlTask:
    """One solve of a control problem. The defaults are raw mode's, and each step changes some of them.

    Attributes:
        problem: As it is transcribed.
        plan: The user's options.
        sketch: The model's guess, completed. Typical sizes come from it, wherever the solver starts.
        earlier: The answer of an earlier run, from which the user wants to go on.
        start: Where the solver starts. None is the model's guess as it was typed.
        mesh: None is the first mesh.
        layers: The widths of the boundary layers at both ends, as fractions of the duration.
        is_scaled: Whether the program is in the start's typical sizes, not in the model's units.
    """

    problem: Prepared
    plan: Plan
    sketch: Guess
    earlier: Guess | None = None
    start: Guess | None = None
    mesh: Mesh | None = None
    layers: Vector = field(default_factory=lambda: np.ones(2))
    is_scaled: bool = False

    def restate(self, problem: ControlProblem) -> Self:
        """The same task for another statement of the problem."""
        return replace(self, problem=Prepared.of(problem), sketch=complete_guess(problem))

    def on(self, mesh: Mesh, start: Guess) -> Self:
        """The same task on this mesh, from this start."""
        return replace(self, mesh=mesh, start=start, earlier=None)

    @property
    def resumes(self) -> bool:
        """Whether there is an earlier answer with the same parts as this problem."""
        return self.earlier is not None and self.earlier.signature == self.sketch.signature

    def first_mesh(self, *, stepped: bool = False, finer: int = 1) -> Mesh:
        """The user's own mesh, or else the transcription's, graded toward the layers.

        Args:
            stepped: Whether all controls are steps, which cannot chatter. Switching ones always are.
            finer: A factor on the number of intervals.
        """
        problem = self.problem
        plan = self.plan
        scheme = self.plan.scheme
        if plan.fixed_points is not None:
            mode = Mode.STEPPED if plan.is_stepped else Mode.FREE
            return Mesh.through(plan.fixed_points, plan.order, np.full(problem.equations.nu, mode))
        modes = np.where(~problem.tied & stepped, Mode.STEPPED, Mode.FREE)
        modes[problem.switching] = Mode.STEPPED
        modes[problem.partners] = Mode.STEPPED
        intervals = scheme.stepped_intervals if modes.any() else scheme.first_intervals
        order = scheme.stepped_order if modes.any() else plan.order
        if scheme.shoots:
            stable = int(1 / (2 * order * self.layers.min()))  # explicit steps must follow the fastest mode
            if stable <= scheme.most_intervals:
                intervals = max(intervals, stable)
        return Mesh.graded(finer * intervals, order, modes, self.layers)

    def count_unknowns(self, mesh: Mesh) -> int:
        """About how many the program on this mesh has."""
        nodes = mesh.size if self.plan.scheme.shoots else mesh.orders.sum()
        return int(nodes) * (self.problem.equations.nx + self.problem.equations.nu)


@dataclass(frozen=True, eq=False)
class Attempt:
    """A task, and the trajectory that came of it."""

    task: ControlTask
    trajectory: Trajectory

    @property
    def succeeded(self) -> bool:
        return self.trajectory.succeeded

    @property
    def cost(self) -> float:
        return self.trajectory.cost

    @cached_property
    def errors(self) -> Errors:
        return estimate_errors(self.trajectory)


Proceed = Callable[[ControlTask], Attempt]


def solve_on_mesh(task: ControlTask, solve: Solve) -> Attempt:
    """Transcribe the task, call the solver once, and read the answer, however the solver ended."""
    if task.resumes:
        task = _resume(task)
    return Attempt(task, run_steps([REPAIR], task, solve, partial(_transcribe_and_solve, solve=solve)))


def is_at_users_limit(attempt: Attempt, solve: Solve) -> bool:
    """Whether the time is up, or the solver stopped at a limit that the user gave it. Nothing is retried."""
    if solve.remaining_s() <= 0:
        return True
    is_limited = any(LIMITING_OPTION.search(name) for name in solve.solver_options)
    return is_limited and attempt.trajectory.outcome.status == "limit"


def _resume(task: ControlTask) -> ControlTask:
    """The task that starts from the earlier answer, and on its mesh if that suits."""
    assert task.earlier is not None
    start = task.earlier
    old = task.earlier.scales
    new = task.sketch.scales
    if old.path.size != new.path.size or old.goals.size != new.goals.size:  # the constraints have changed
        start = replace(start, scales=replace(old, path=new.path, goals=new.goals), multipliers=None)
    mesh = start.grid if start.scheme == task.plan.scheme.__name__ and not task.plan.is_fixed else None
    if mesh is None or np.delete(mesh.held, task.problem.switching, axis=1).any():
        mesh = task.first_mesh()
    return task.on(mesh, start)


def _transcribe_and_solve(task: ControlTask, solve: Solve) -> Trajectory:
    mesh = task.mesh or task.first_mesh()
    if (count := task.count_unknowns(mesh)) > MAX_UNKNOWNS:
        raise InputError(
            f"The mesh needs {count:,} unknowns, and the limit is {MAX_UNKNOWNS:,}. Use fewer intervals."
        )
    start = task.start or typed_guess(task.problem, task.sketch)
    scheme = task.plan.scheme(task.problem, mesh, start.scales, is_scaled=task.is_scaled)
    program = scheme.program(start, derivatives=solve.takes("smooth"))
    solve.note("transcribe")
    outcome = _with_a_point(solve(program), program)
    with np.errstate(all="ignore"):
        return read_trajectory(scheme, program, outcome)


def _with_a_point(outcome: Outcome, program: Program) -> Outcome:
    """An outcome with no finite point becomes a failure at the guess.

    So does a proof, since what holds for one mesh is not proven for the problem.
    """
    if outcome.x is not None and np.isfinite(outcome.x).all() and not outcome.is_proof:
        return outcome
    return replace(
        outcome,
        status="limit" if outcome.status == "limit" else "failed",
        x=program.guess,
        multipliers=None,
        solver_status=outcome.solver_status or outcome.status,
    )
