"""One solve on one mesh, and the search for a first solution."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from orbitbench.modeling.control.guess import first_guess
from orbitbench.modeling.control.mesh import Mesh, Mode
from orbitbench.modeling.control.options import MAX_UNKNOWNS
from orbitbench.modeling.control.presolve import Prepared
from orbitbench.modeling.control.scheme import Scheme
from orbitbench.modeling.control.trajectory import Guess, Trajectory
from orbitbench.modeling.errors import InputError, Stopped
from orbitbench.modeling.outcome import Solve

LONGER = (4, 30, 1000)


@dataclass(frozen=True)
class Run:
    """`fixed` is the user's own mesh, which is never changed."""

    problem: Prepared
    scheme: type[Scheme]
    solve: Solve
    tolerance: float
    order: int
    fixed: Mesh | None

    def unknowns(self, mesh: Mesh) -> int:
        e = self.problem.equations
        return self.scheme.nodes_in(mesh) * (e.nx + e.nu)

    def attempt(self, mesh: Mesh, guess: Guess) -> Trajectory:
        if (count := self.unknowns(mesh)) > MAX_UNKNOWNS:
            raise InputError(
                f"The mesh needs {count:,} unknowns, and the limit is {MAX_UNKNOWNS:,}. Use fewer intervals."
            )
        scheme = self.scheme(self.problem, mesh, guess.scales)
        program = scheme.program(guess, derivatives=self.solve.takes("smooth"))
        outcome = self.solve(program)
        if (
            outcome.x is None
            or not np.isfinite(outcome.x).all()
            or outcome.status in ("infeasible", "unbounded")
        ):
            # What holds for one mesh is not proven for the problem.
            status = "limit" if outcome.status == "limit" else "failed"
            word = outcome.solver_status or outcome.status
            outcome = replace(outcome, status=status, x=program.guess, multipliers=None, solver_status=word)
        with np.errstate(all="ignore"):
            return scheme.trajectory(outcome)

    def opening(self, *, stepped: bool = False, finer: int = 1) -> Mesh:
        """The first mesh. Controls that are steps, not polynomials, show their switches and cannot chatter."""
        problem, scheme = self.problem, self.scheme
        if self.fixed:
            return self.fixed
        modes = np.where(~problem.tied & stepped, Mode.STEPPED, Mode.FREE)
        modes[problem.switching] = Mode.STEPPED
        intervals, order = scheme.stepped_mesh if modes.any() else (scheme.first_intervals, self.order)
        return Mesh.even(finer * intervals, order, modes)

    def first(self, guess: Guess) -> Trajectory:
        """From the guess; if the solver gives up, from longer durations, on finer meshes and from random starts."""
        found = self.attempt(self.opening(), guess)
        for mesh, other in self._alternatives(guess):
            if found.succeeded or self.solve.remaining_s() <= 0 or found.outcome.multipliers is None:
                break
            try:
                again = self.attempt(mesh, other)
            except Stopped:
                continue
            found = again if again.succeeded or self.solve.remaining_s() <= 0 else found
        return found

    def _alternatives(self, guess: Guess) -> Iterator[tuple[Mesh, Guess]]:
        low, high = self.problem.chosen_bounds[:, 0]
        for duration in sorted({min(factor * guess.duration, high) for factor in LONGER} - {guess.duration}):
            yield self.opening(stepped=True), first_guess(self.problem, duration=duration)
        if not self.fixed:
            yield self.opening(stepped=True, finer=3), guess
        random = np.random.default_rng(0)
        for _ in range(2):
            yield self.opening(stepped=True), first_guess(self.problem, random)
