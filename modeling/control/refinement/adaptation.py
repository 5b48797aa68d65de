"""The steps `locate-switches` and `refine`: solves on new meshes, until the tolerance is met.

Each pass goes down a list of steps, and the first that can improve the latest solution does.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter
from typing import Self

import numpy as np

from orbitbench.modeling.control.numerics.mesh import Mesh, Mode
from orbitbench.modeling.control.options import MAX_DEGREE, MAX_UNKNOWNS
from orbitbench.modeling.control.refinement.error_estimate import SUSPECT, Errors
from orbitbench.modeling.control.refinement.first_mesh import can_locate
from orbitbench.modeling.control.refinement.next_mesh import (
    MARGIN,
    add_runge_kutta_steps,
    measure_shortfall,
    refine_meshes,
    shorten_control_steps,
)
from orbitbench.modeling.control.refinement.primer import align_coasts_with_primer
from orbitbench.modeling.control.refinement.switches import (
    forgone_gains,
    mesh_with_arcs,
    meshes_without_brief_arcs,
)
from orbitbench.modeling.control.starting.retries import try_lower_degree
from orbitbench.modeling.control.starting.typical_sizes import rescale
from orbitbench.modeling.control.task import Attempt, ControlTask, Proceed, is_at_users_limit, solve_on_mesh
from orbitbench.modeling.control.trajectory import Guess, Trajectories
from orbitbench.modeling.errors import Stopped
from orbitbench.modeling.outcome import Claim, Solve
from orbitbench.modeling.strategies.loop import Step, run_steps

# Which first solutions are adapted, by their costs relative to the objective's magnitude.
SAME_COST = 1e-8  # two starts have reached one optimum
PROMISING = 0.003  # so much worse than the best, a coarse solution may still win

MAX_PASSES = 30
MAX_RESTRUCTURINGS = 6  # changes of the arcs
PATIENCE = 4  # passes in a row that may leave the shortfall above `STALLED` times what it was
STALLED = 0.7
CLOSE = 2  # a shortfall that may be the estimate's own, and is left for the checker to judge
UNMET = 1e-3  # of a scaled constraint, and far beyond any solver's tolerance
WORSE = 3  # a growth of the error on a finer mesh that hints at wild controls
FAR_WORSE = 1000  # one that can explain a better objective
COST_PER_ERROR = 10  # how far a relative error of the flight may flatter the relative cost

# Where an arc is missing, intervals are cut into so many parts: more where it would gain something.
NOTABLE_GAIN = 0.01  # of the greatest
PARTS_AT_GAIN = 12
PARTS_ELSEWHERE = 4


class DeadEnd(Exception):
    """The adaptation cannot go on. `reason` takes the place of the solver's word."""

    def __init__(self, status: Claim, reason: str) -> None:
        self.status = status
        self.reason = reason


@dataclass(frozen=True, eq=False)
class Progress:
    """How far the adaptation of one first solution has come.

    Attributes:
        task: The first solution's.
        latest: The trajectory that is being improved.
        errors: Its estimated errors.
        restructurings: How many more times the arcs may change.
        accurate: The cheapest trajectory so far that met the tolerance.
        shortfalls: The worst error over what is allowed, in each pass since the arcs last changed.
        gain: What the last shortening of stepped controls changed in the cost.
        reopened_at: The cost when a missing arc was last looked for.
        is_finished: Whether no step finds anything to do.
    """

    task: ControlTask
    latest: Trajectories
    errors: Errors
    restructurings: int
    accurate: Trajectories | None = None
    shortfalls: tuple[float, ...] = ()
    gain: float = np.inf
    reopened_at: float = np.inf
    is_finished: bool = False

    @property
    def margin(self) -> float:
        """A change of the cost that does not matter."""
        return MARGIN * self.task.plan.tolerance * self.errors.objective

    @property
    def best(self) -> Trajectories:
        """The latest trajectory, unless an earlier one is accurate and this one is not, or is dearer."""
        if self.accurate is None:
            return self.latest
        is_as_good = self.shortfalls[-1] <= 1 and self.latest.cost <= self.accurate.cost + self.margin
        return self.latest if is_as_good else self.accurate

    def adopt(self, attempt: Attempt, *, afresh: bool = False) -> Self:
        """Go on from this attempt. `afresh` forgets the shortfalls of meshes that do not compare with it."""
        latest, errors = rescale(attempt.answer), attempt.errors
        shortfall = measure_shortfall(errors, self.task.plan.tolerance)
        shortfalls = (shortfall,) if afresh else (*self.shortfalls, shortfall)
        progress = replace(self, latest=latest, errors=errors, shortfalls=shortfalls)
        is_accurate = shortfall <= 1 and not latest.has_steps
        return replace(progress, accurate=progress.best) if is_accurate else progress


NextStep = Callable[[Progress], Progress]


def adapt_promising(firsts: Sequence[Attempt], solve: Solve) -> Trajectories:
    """Adapt the mesh of each first solution that could turn out the best, and return the best.

    If none succeeded, that is the first as it stands.
    """
    ranked = sorted((first for first in firsts if first.succeeded), key=attrgetter("cost"))
    if not ranked:
        return firsts[0].answer
    plan = ranked[0].task.plan
    may_adapt = any(solve.allows(step.name) for step in PASS_STEPS)
    if not may_adapt or (plan.is_fixed and not plan.scheme.shoots):
        return ranked[0].answer

    finished: list[Trajectories] = []
    previous_cost = -np.inf
    for first in ranked:
        size = first.answer.magnitudes[0].objective
        least_cost = min((each.cost for each in finished if each.succeeded), default=np.inf)
        if previous_cost + SAME_COST * size < first.cost < least_cost + PROMISING * size:
            finished.append(_adapt(first, solve))
        previous_cost = first.cost
    succeeded = [each for each in finished if each.succeeded]
    return min(succeeded or finished or [ranked[0].answer], key=attrgetter("cost"))


def _adapt(first: Attempt, solve: Solve) -> Trajectories:
    is_locating = can_locate(first.task) and solve.allows("locate-switches")
    restructurings = MAX_RESTRUCTURINGS if is_locating else 0
    progress = Progress(first.task, first.answer, first.errors, restructurings).adopt(first)
    steps = [Step("locate-switches", drop_needless_arcs), Step("retry", retry_with_steps)]
    return run_steps(steps, progress, solve, partial(_run_passes, solve=solve))


def _run_passes(progress: Progress, solve: Solve) -> Trajectories:
    try:
        for _ in range(MAX_PASSES):
            progress = run_steps(PASS_STEPS, progress, solve, partial(replace, is_finished=True))
            if progress.is_finished:
                return progress.best
        raise DeadEnd("limit", f"{MAX_PASSES} refinements")
    except DeadEnd as end:
        best = progress.accurate or progress.latest
        if end.status == "failed" and (progress.accurate or progress.shortfalls[-1] <= CLOSE):
            return best
        return best.with_outcome(replace(best.outcome, status=end.status, solver_status=end.reason))


def drop_needless_arcs(
    progress: Progress, solve: Solve, proceed: Callable[[Progress], Trajectories]
) -> Trajectories:
    """Proceed, and solve again without the briefest arcs for as long as that costs nothing."""
    found = proceed(progress)
    progress = replace(progress, restructurings=0, accurate=None)
    greatest_cost = found.cost + progress.margin
    while found.succeeded and (meshes := meshes_without_brief_arcs(found.grids)):
        try:
            first = _solve_next(progress, solve, meshes, found.phases)
        except DeadEnd:
            break
        if not first.succeeded:
            break
        plainer = proceed(progress.adopt(first, afresh=True))
        if not plainer.succeeded or plainer.has_steps or plainer.cost > greatest_cost:
            break
        found = plainer
    return found


def retry_with_steps(
    progress: Progress, solve: Solve, proceed: Callable[[Progress], Trajectories]
) -> Trajectories:
    """Proceed, and if locating the switches leads nowhere, let the controls stay steps that shorten."""
    # Pulses that are far shorter than the first mesh's intervals need this, as in a least-fuel rendezvous.
    found = proceed(progress)
    was_locating = progress.restructurings > 0 and progress.latest.has_steps
    if found.succeeded or not was_locating or is_at_users_limit(Attempt(progress.task, found), solve):
        return found
    stepped = proceed(replace(progress, restructurings=0))
    return stepped if stepped.succeeded else found


def locate_switches(progress: Progress, solve: Solve, proceed: NextStep) -> Progress:
    """Hold the controls on the arcs that they show, and solve for the times between those."""
    latest, errors = progress.latest, progress.errors
    if not progress.restructurings:
        return proceed(progress)
    meshes = [
        mesh_with_arcs(phase, _mesh_for_arcs(progress.task, number))
        if phase.problem.switching.size or phase.grid.stepped.any()
        else None
        for number, phase in enumerate(latest.phases)
    ]
    if not any(meshes):
        return proceed(progress)

    progress = replace(progress, restructurings=progress.restructurings - 1)
    with_arcs = [new or old for new, old in zip(meshes, latest.grids, strict=True)]
    found = _solve_next(progress, solve, with_arcs, latest.phases)
    if not found.succeeded:
        return proceed(progress)
    infeasibility = min(max(errors.flown, errors.breach.max()), 1)
    doubt = progress.margin + COST_PER_ERROR * infeasibility * errors.objective
    if found.cost > latest.cost + doubt:
        return proceed(progress)
    if found.errors.inside.max() > max(SUSPECT, FAR_WORSE * errors.inside.max()):
        return proceed(progress)  # its better cost may be owed to nothing but that error
    return progress.adopt(found, afresh=True)


def refine(progress: Progress, solve: Solve, proceed: NextStep) -> Progress:
    """Solve on a finer mesh, if the error is too great or shorter steps of a control still gain."""
    latest = progress.latest
    plan = progress.task.plan
    shortfalls = progress.shortfalls
    steps_still_gain = bool(latest.has_steps and progress.gain > progress.margin)
    if (not steps_still_gain and shortfalls[-1] <= 1) or _misses_own_constraints(progress):
        return proceed(progress)
    is_stalled = min(shortfalls[-PATIENCE:]) > STALLED * min(shortfalls[:-PATIENCE], default=np.inf)
    if is_stalled and not steps_still_gain:
        raise DeadEnd("failed", "finer meshes do not lower the error")

    if plan.scheme.shoots and (plan.is_fixed or not latest.has_multipliers):
        meshes = add_runge_kutta_steps(latest.grids, progress.errors, plan.tolerance)
    elif steps_still_gain:
        meshes = list(map(shorten_control_steps, latest.phases))
    else:
        meshes = refine_meshes(latest, progress.errors, plan.tolerance, plan.scheme.accuracy)
    if meshes is None:
        return proceed(progress)

    def solve_finer(task: ControlTask) -> Attempt:
        assert task.meshes is not None and task.starts is not None
        return _solve_next(progress, solve, task.meshes, task.starts)

    finer = progress.task.on(meshes, latest.phases)
    found = run_steps([Step("retry", retry_without_arcs)], finer, solve, solve_finer)
    if not found.succeeded:
        raise DeadEnd("failed", f"{found.answer.outcome.solver_status} on a finer mesh")
    if steps_still_gain:
        progress = replace(progress, gain=abs(latest.cost - found.cost))
    return progress.adopt(found, afresh=steps_still_gain)


def retry_without_arcs(task: ControlTask, solve: Solve, proceed: Proceed) -> Attempt:
    """Proceed, and after a failure solve on the same intervals with no control held and no multipliers."""
    found = proceed(task)
    if found.succeeded:
        return found
    assert task.meshes is not None and task.starts is not None
    meshes = [
        mesh.release(problem.switching) for mesh, problem in zip(task.meshes, task.problems, strict=True)
    ]
    return proceed(task.on(meshes, [replace(start, multipliers=None) for start in task.starts]))


def look_for_missing_arcs(progress: Progress, solve: Solve, proceed: NextStep) -> Progress:
    """Where the switching function disagrees with a held control, solve with short steps again."""
    latest = progress.latest
    if not progress.restructurings or progress.reopened_at - latest.cost <= progress.margin:
        return proceed(progress)
    aligned = list(map(align_coasts_with_primer, latest.phases))
    gains = [
        np.maximum(forgone_gains(phase), of_burns)
        for phase, (_, of_burns) in zip(latest.phases, aligned, strict=True)
    ]
    if sum(each.sum() for each in gains) <= progress.margin:
        return proceed(progress)

    progress = replace(progress, restructurings=progress.restructurings - 1, reopened_at=latest.cost)
    notable = NOTABLE_GAIN * max(each.max() for each in gains)
    meshes = list(latest.grids)
    for number, phase in enumerate(latest.phases):
        if gains[number].max() > notable:
            mesh = phase.grid.release(phase.problem.switching)
            parts = np.where(gains[number] > notable, PARTS_AT_GAIN, PARTS_ELSEWHERE)
            meshes[number] = mesh.divide(parts, np.full(mesh.size, progress.task.plan.scheme.stepped_order))
    found = _solve_next(progress, solve, meshes, [start for start, _ in aligned])
    return progress.adopt(found, afresh=True) if found.succeeded else proceed(progress)


PASS_STEPS = (
    Step("locate-switches", locate_switches),
    Step("refine", refine),
    Step("locate-switches", look_for_missing_arcs),
)


def _solve_next(progress: Progress, solve: Solve, meshes: Sequence[Mesh], starts: Sequence[Guess]) -> Attempt:
    """Solve on the next meshes. Raises `DeadEnd` at a limit of size, time or iterations."""
    task, plan = progress.task, progress.task.plan
    out_of_time = DeadEnd("limit", "out of time while refining the mesh")
    if solve.remaining_s() <= 0:
        raise out_of_time
    intervals = max(mesh.size for mesh in meshes)
    is_too_large = intervals > plan.scheme.most_intervals or task.count_unknowns(meshes) > MAX_UNKNOWNS
    if is_too_large and not plan.is_fixed:
        raise DeadEnd("limit", f"{intervals:,} intervals are needed, which is too many")

    def retry_if_worse(task: ControlTask, solve: Solve, proceed: Proceed) -> Attempt:
        found = proceed(task)
        if plan.is_fixed or not found.succeeded:
            return found
        is_worse = found.errors.inside.max() > WORSE * progress.errors.inside.max()
        return try_lower_degree(found, solve) if is_worse else found

    steps = [Step("retry", retry_if_worse)]
    try:
        found = run_steps(steps, task.on(meshes, starts), solve, partial(solve_on_mesh, solve=solve))
    except Stopped:
        raise DeadEnd("limit", "the next mesh is too large for this solver") from None
    if not found.succeeded and is_at_users_limit(found, solve):
        if solve.remaining_s() <= 0:
            raise out_of_time
        raise DeadEnd("limit", f"{found.answer.outcome.solver_status} on a later mesh")
    return found


def _mesh_for_arcs(task: ControlTask, phase: int) -> Mesh:
    """A coarse mesh of polynomial controls. Arcs are known to be smooth, so they bear one more degree."""
    plan = task.plan
    order = min(plan.order + 1, MAX_DEGREE) if plan.scheme.has_free_degree else plan.order
    modes = np.full(task.problems[phase].equations.nu, Mode.FREE)
    return Mesh.graded(plan.scheme.arc_intervals(), order, modes, task.layers_of(phase))


def _misses_own_constraints(progress: Progress) -> bool:
    """Whether the solver's point breaks the program that it was given. No mesh mends that."""
    outcome, errors = progress.latest.outcome, progress.errors
    if max(errors.flown, errors.inside.max(), errors.breach.max()) < UNMET or outcome.program is None:
        return False
    _, constraints = outcome.program.evaluate(outcome.point)
    return bool(outcome.program.violation(constraints).max(initial=0) > UNMET)
