"""Solves again and again, on meshes that follow the switches and the errors, until the tolerance is met."""

from dataclasses import replace

import numpy as np

from orbitbench.modeling.control.numerics.mesh import Mesh
from orbitbench.modeling.control.options import MAX_UNKNOWNS
from orbitbench.modeling.control.refinement.next_mesh import (
    MARGIN,
    refined,
    shortfall,
    with_more_steps,
    with_shorter_steps,
)
from orbitbench.modeling.control.refinement.primer import aimed
from orbitbench.modeling.control.refinement.switches import forgone, structured
from orbitbench.modeling.control.starting.typical_sizes import rescaled
from orbitbench.modeling.control.trajectory import Trajectory
from orbitbench.modeling.control.transcription.task import SUSPECT, Run
from orbitbench.modeling.errors import Stopped
from orbitbench.modeling.outcome import Claim

MAX_PASSES = 30
RESTRUCTURINGS = 6
PATIENCE = 4  # passes in a row that leave the error as it was
UNMET = 1e-3  # of a scaled constraint, and far beyond any solver's tolerance
CLOSE = 2  # a shortfall that may be the estimate's own, and is left for the checker to judge


class _Ended(Exception):
    def __init__(self, status: Claim, word: str) -> None:
        self.status, self.word = status, word


def adapted(run: Run, first: Trajectory) -> Trajectory:
    """With its arcs located. Where that leads nowhere, the controls stay steps, which shorten at changes."""
    locating = run.solve.takes("smooth") and not run.fixed  # switching times make a linear model nonlinear
    found = Adaptation(run, first, RESTRUCTURINGS if locating else 0).finish()
    if found.succeeded or not (locating and first.grid.stepped.any() and run.solve.remaining_s() > 0):
        return found
    stepped = Adaptation(run, first, 0).finish()
    return stepped if stepped.succeeded else found


class Adaptation:
    """`latest` is being improved, and `accurate` the cheapest so far that met the tolerance."""

    def __init__(self, run: Run, first: Trajectory, restructurings: int) -> None:
        self.run, self.restructurings = run, restructurings
        self.accurate: Trajectory | None = None
        self.shortfalls: list[float] = []
        self.gain = self.reopened_at = np.inf
        self._adopt(first)

    def finish(self) -> Trajectory:
        try:
            return self._adapted()
        except _Ended as end:
            best = self.accurate or self.latest
            if end.status == "failed" and (self.accurate or self.shortfalls[-1] <= CLOSE):
                return best
            return replace(best, outcome=replace(best.outcome, status=end.status, solver_status=end.word))

    def _adapted(self) -> Trajectory:
        for _ in range(MAX_PASSES):
            if not (self._locate() or self._refine() or self._reopen()):
                return self.latest if self._is_best() else self.accurate or self.latest
        raise _Ended("limit", f"{MAX_PASSES} refinements")

    def _is_best(self) -> bool:
        if self.accurate is None or self.accurate is self.latest:
            return True
        return self.shortfalls[-1] <= 1 and self.latest.cost <= self.accurate.cost + self._margin

    @property
    def _margin(self) -> float:
        """A change of the objective that does not matter."""
        return MARGIN * self.run.tolerance * self.errors.magnitudes.goals[0]

    def _adopt(self, trajectory: Trajectory) -> None:
        self.errors = trajectory.errors
        self.latest = replace(trajectory, scales=rescaled(trajectory.scales, self.errors.magnitudes))
        self.shortfalls.append(shortfall(self.errors, self.run.tolerance))
        if self.shortfalls[-1] <= 1 and not self.latest.grid.stepped.any() and self._is_best():
            self.accurate = self.latest

    def _attempt(self, mesh: Mesh, start: Trajectory | None = None) -> Trajectory:
        run = self.run
        if run.solve.remaining_s() <= 0:
            raise _Ended("limit", "out of time while refining the mesh")
        if not run.fixed and (mesh.size > run.scheme.most_intervals or run.unknowns(mesh) > MAX_UNKNOWNS):
            raise _Ended("limit", f"{mesh.size:,} intervals are needed, which is too many")
        try:
            found = run.attempt(mesh, start or self.latest)
            if not run.fixed and found.succeeded and found.errors.inside.max() > 3 * self.errors.inside.max():
                found = run.tamed(found, self.latest)
        except Stopped:
            raise _Ended("limit", "the next mesh is too large for this solver") from None
        if not found.succeeded and run.solve.remaining_s() <= 0:
            raise _Ended("limit", "out of time while refining the mesh")
        return found

    def _locate(self) -> bool:
        """Hold the controls on the arcs that they show, and solve for the switches."""
        if not self.restructurings or not (self.run.problem.switching.size or self.latest.grid.stepped.any()):
            return False
        if (mesh := structured(self.latest, self.run.plain())) is None:
            return False
        self.restructurings -= 1
        found, errors = self._attempt(mesh), self.errors
        doubt = (
            self._margin + 10 * min(max(errors.flown, errors.breach.max()), 1) * errors.magnitudes.goals[0]
        )
        if found.succeeded and found.cost <= self.latest.cost + doubt and not self._astray(found):
            self.shortfalls.clear()
            self._adopt(found)
            return True
        return False

    def _astray(self, found: Trajectory) -> bool:
        """Whether a better objective may be owed to nothing but a great new error."""
        return bool(found.errors.inside.max() > max(SUSPECT, 1000 * self.errors.inside.max()))

    def _refine(self) -> bool:
        run, latest, history = self.run, self.latest, self.shortfalls
        unsettled = latest.grid.stepped.any() and self.gain > self._margin
        if not unsettled and history[-1] <= 1:
            return False
        if self._falsely_solved():
            return False
        if not unsettled and min(history[-PATIENCE:]) > 0.7 * min(history[:-PATIENCE], default=np.inf):
            raise _Ended("failed", "finer meshes do not lower the error")
        if run.scheme.shoots and (run.fixed or latest.multipliers is None):
            mesh = with_more_steps(latest.grid, self.errors, run.tolerance)
        elif unsettled:
            mesh = with_shorter_steps(latest)
        else:
            mesh = refined(latest, self.errors, run.tolerance, run.scheme.accuracy)
        if mesh is None:
            return False
        found = self._attempt(mesh)
        if not found.succeeded:
            found = self._attempt(mesh.released(run.problem.switching), replace(latest, multipliers=None))
        if not found.succeeded:
            raise _Ended("failed", f"{found.outcome.solver_status} on a finer mesh")
        if unsettled:
            self.gain = abs(latest.cost - found.cost)
            history.clear()
        self._adopt(found)
        return True

    def _falsely_solved(self) -> bool:
        """Whether the solver's point misses its own constraints. No mesh mends that, so it is refused."""
        outcome, errors = self.latest.outcome, self.errors
        if max(errors.flown, errors.inside.max(), errors.breach.max()) < UNMET or outcome.program is None:
            return False
        if outcome.point.size != outcome.program.guess.size:  # single shooting has added the flown states
            return False
        return bool(
            outcome.program.violation(outcome.program.evaluate(outcome.point)[1]).max(initial=0) > UNMET
        )

    def _reopen(self) -> bool:
        """Where the switching function disagrees with a held control, an arc is missing: look closer."""
        if not self.restructurings or self.reopened_at - self.latest.cost <= self._margin:
            return False
        start, overlooked = aimed(self.latest)
        if (gains := np.maximum(forgone(self.latest), overlooked)).sum() <= self._margin:
            return False
        self.restructurings, self.reopened_at = self.restructurings - 1, self.latest.cost
        mesh = self.latest.grid.released(self.run.problem.switching)
        parts = np.where(gains > 0.01 * gains.max(), 12, 4)
        found = self._attempt(mesh.divided(parts, np.full(mesh.size, self.run.scheme.stepped_mesh[1])), start)
        if found.succeeded:
            self.shortfalls.clear()
            self._adopt(found)
        return found.succeeded
