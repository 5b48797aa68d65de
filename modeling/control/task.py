"""What the steps of a control problem hand to one another, and the work itself: one call on one mesh."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from time import process_time
from typing import Self

import numpy as np

from orbitbench.modeling.control.numerics.mesh import Branching, Mesh, Mode
from orbitbench.modeling.control.options import MAX_UNKNOWNS
from orbitbench.modeling.control.plan import Plan
from orbitbench.modeling.control.problem import ControlProblem, Prepared
from orbitbench.modeling.control.refinement.error_estimate import Errors, estimate_errors
from orbitbench.modeling.control.repair import keep_limits_between_nodes
from orbitbench.modeling.control.starting.first_guess import complete_guesses, typed_guess
from orbitbench.modeling.control.trajectory import Guess, Trajectories
from orbitbench.modeling.control.transcription.reading import read_trajectories
from orbitbench.modeling.control.transcription.single_shooting import CondensedProgram, SingleShooting
from orbitbench.modeling.control.transcription.transcribed import Transcribed
from orbitbench.modeling.errors import InputError, Stopped
from orbitbench.modeling.outcome import Outcome, Solve
from orbitbench.modeling.program import Program, Vector
from orbitbench.modeling.strategies.loop import Step, run_steps

REPAIR = Step("repair", keep_limits_between_nodes)
LIMITING_OPTION = re.compile("iter|time|eval|fev|gen|limit", re.IGNORECASE)  # as the libraries name them

LEAST_FORECAST_INTERVALS = 1000  # of a fixed mesh whose building time is forecast
TRIAL_INTERVALS = (50, 200)  # for that forecast: two, since the first also pays for the model's derivatives
BRIEF_BUILD_S = 0.7  # one this short goes ahead whatever the limit, so that the run has a point to return


@dataclass(frozen=True, eq=False)
class ControlTask:
    """One solve of a control problem. The defaults are raw mode's, and each step changes some of them.

    Every sequence has an entry for each phase.

    Attributes:
        problems: As they are transcribed.
        plan: The user's options.
        sketches: The model's guess, completed. Typical sizes come from it, wherever the solver starts.
        earlier: The answer of an earlier run, from which the user wants to go on.
        starts: Where the solver starts. None is the model's guess as it was typed.
        meshes: None are the first meshes.
        layers: The widths of the boundary layers at both ends, as fractions of the duration; None for none.
        branchings: The branches of the dynamics on the first mesh, by the control that stands for each.
        is_scaled: Whether the program is in the start's typical sizes, not in the model's units.
        is_smooth: Whether it goes to a solver for smooth programs. If not, it must turn out linear or conic.
    """

    problems: Sequence[Prepared]
    plan: Plan
    sketches: Sequence[Guess]
    earlier: Sequence[Guess] | None = None
    starts: Sequence[Guess] | None = None
    meshes: Sequence[Mesh] | None = None
    layers: Sequence[Vector] | None = None
    branchings: Sequence[Mapping[int, Branching]] | None = None
    is_scaled: bool = False
    is_smooth: bool = True

    @classmethod
    def of(
        cls, problems: Sequence[ControlProblem], plan: Plan, earlier: Sequence[Guess] | None = None
    ) -> Self:
        """The task of solving these phases as they are stated."""
        return cls([Prepared.of(problem) for problem in problems], plan, complete_guesses(problems), earlier)

    def restate(self, restated: Sequence[ControlProblem | None]) -> Self:
        """The same task for another statement of some phases. Those that are None stay as they are."""
        problems = [
            old if new is None else Prepared.of(new) for old, new in zip(self.problems, restated, strict=True)
        ]
        return replace(self, problems=problems, sketches=complete_guesses(problems))

    def on(self, meshes: Sequence[Mesh], starts: Sequence[Guess]) -> Self:
        """The same task on these meshes, from these starts."""
        return replace(self, meshes=meshes, starts=starts, earlier=None)

    @property
    def resumes(self) -> bool:
        """Whether there is an earlier answer with the same parts as this problem."""
        if self.earlier is None:
            return False
        return [each.signature for each in self.earlier] == [each.signature for each in self.sketches]

    @property
    def first_starts(self) -> Sequence[Guess]:
        """Where the solver starts: the model's guess as it was typed, unless a step has given another."""
        return self.starts or list(map(typed_guess, self.problems, self.sketches))

    def layers_of(self, phase: int) -> Vector:
        return np.ones(2) if self.layers is None else self.layers[phase]

    def first_meshes(self, *, stepped: bool = False) -> list[Mesh]:
        """The user's own mesh in each phase, or else the transcription's, graded toward the layers.

        Args:
            stepped: Whether all controls are steps, which cannot chatter. Switching ones always are.
        """
        return [self._first_mesh(phase, stepped) for phase in range(len(self.problems))]

    def _first_mesh(self, phase: int, stepped: bool) -> Mesh:
        problem = self.problems[phase]
        layers = self.layers_of(phase)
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
            stable = int(1 / (2 * order * layers.min()))  # explicit steps must follow the fastest mode
            if stable <= scheme.most_intervals:
                intervals = max(intervals, stable)
        mesh = Mesh.graded(intervals, order, modes, layers)
        return mesh.branch(self.branchings[phase]) if self.branchings else mesh

    def count_unknowns(self, meshes: Sequence[Mesh]) -> int:
        """About how many the program on these meshes has."""
        count = 0
        for problem, mesh in zip(self.problems, meshes, strict=True):
            nodes = mesh.size if self.plan.scheme.shoots else mesh.orders.sum()
            count += int(nodes) * (problem.equations.nx + problem.equations.nu)
        return count


@dataclass(frozen=True, eq=False)
class Attempt:
    """A task, and the answer that came of it."""

    task: ControlTask
    answer: Trajectories

    @property
    def succeeded(self) -> bool:
        return self.answer.succeeded

    @property
    def cost(self) -> float:
        return self.answer.cost

    @cached_property
    def errors(self) -> Errors:
        return estimate_errors(self.answer)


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
    return is_limited and attempt.answer.outcome.status == "limit"


def _resume(task: ControlTask) -> ControlTask:
    """The task that starts from the earlier answer, and on its meshes where those suit."""
    assert task.earlier is not None
    meshes = task.first_meshes()
    starts = list(task.earlier)
    for phase, start in enumerate(task.earlier):
        old = start.scales
        new = task.sketches[phase].scales
        if old.path.size != new.path.size or old.goals.size != new.goals.size:  # the constraints have changed
            scales = replace(old, path=new.path, goals=new.goals)
            starts[phase] = replace(start, scales=scales, multipliers=None)
        mesh = start.grid if start.scheme == task.plan.scheme.__name__ and not task.plan.is_fixed else None
        if mesh is not None and not np.delete(mesh.held, task.problems[phase].switching, axis=1).any():
            meshes[phase] = mesh
    return task.on(meshes, starts)


def require_time_to_build(task: ControlTask, solve: Solve) -> None:
    """End the run as `limit` if a fixed mesh cannot even be transcribed in the time that is left.

    Building cannot be interrupted, so its time is forecast from that of much coarser meshes.
    """
    points = task.plan.fixed_points
    if points is None or points.size < LEAST_FORECAST_INTERVALS or math.isinf(solve.remaining_s()):
        return
    if task.count_unknowns(task.first_meshes()) > MAX_UNKNOWNS or task.plan.scheme is SingleShooting:
        return  # the one is bad input, and the other's time is not in proportion to its mesh
    seconds_each = []
    for intervals in TRIAL_INTERVALS:
        trial = replace(task, plan=replace(task.plan, fixed_points=np.linspace(0, 1, intervals + 1)))
        started = process_time()
        _transcribe(trial)
        seconds_each.append((process_time() - started) / intervals)
    needed_s = min(seconds_each) * (points.size - 1)
    if needed_s > max(solve.remaining_s(), BRIEF_BUILD_S):
        cause = f"Transcribing {points.size - 1:,} intervals would take about {needed_s:.2g} s"
        raise Stopped("limit", f"{cause}, which is over the time limit. Raise it, or use fewer intervals.")


def _transcribe_and_solve(task: ControlTask, solve: Solve) -> Trajectories:
    transcribed, program = _transcribe(task)
    solve.note("transcribe")
    outcome = _with_a_point(solve(program), program)
    with np.errstate(all="ignore"):
        return read_trajectories(transcribed, program, outcome)


def _transcribe(task: ControlTask) -> tuple[Transcribed, Program]:
    meshes = task.meshes or task.first_meshes()
    if (count := task.count_unknowns(meshes)) > MAX_UNKNOWNS:
        raise InputError(
            f"The mesh needs {count:,} unknowns, and the limit is {MAX_UNKNOWNS:,}. Use fewer intervals."
        )
    starts = task.first_starts
    scheme = task.plan.scheme
    kind = CondensedProgram if scheme is SingleShooting else Transcribed
    scales = [start.scales for start in starts]
    transcribed = kind(scheme, task.problems, meshes, scales, is_scaled=task.is_scaled)
    return transcribed, transcribed.program(starts, derivatives=task.is_smooth)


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
