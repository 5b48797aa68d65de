"""One solve on one mesh, and the search for a first solution."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from orbitbench.modeling.control.numerics.mesh import Mesh, Mode
from orbitbench.modeling.control.options import MAX_DEGREE, MAX_UNKNOWNS
from orbitbench.modeling.control.presolve.simplify import Prepared
from orbitbench.modeling.control.refinement.jumps import jumping
from orbitbench.modeling.control.starting.first_guess import first_guess
from orbitbench.modeling.control.starting.flown_guess import flown_guess
from orbitbench.modeling.control.starting.typical_sizes import misjudged, rescaled
from orbitbench.modeling.control.trajectory import Guess, Trajectory
from orbitbench.modeling.control.transcription.reading import read
from orbitbench.modeling.control.transcription.scheme import Scheme
from orbitbench.modeling.errors import InputError, Stopped
from orbitbench.modeling.outcome import Claim, Solve

LONGER = (4, 30, 1000)
SUSPECT = 0.05  # a relative error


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
        return int(mesh.size if self.scheme.shoots else mesh.orders.sum()) * (e.nx + e.nu)

    def attempt(self, mesh: Mesh, guess: Guess) -> Trajectory:
        if (count := self.unknowns(mesh)) > MAX_UNKNOWNS:
            raise InputError(
                f"The mesh needs {count:,} unknowns, and the limit is {MAX_UNKNOWNS:,}. Use fewer intervals."
            )
        scheme = self.scheme(self.problem, mesh, guess.scales)
        program = scheme.program(guess, derivatives=self.solve.takes("smooth"))
        self.solve.note("transcribe")
        outcome = self.solve(program)
        if (
            outcome.x is None
            or not np.isfinite(outcome.x).all()
            or outcome.status in ("infeasible", "unbounded")
        ):
            # What holds for one mesh is not proven for the problem.
            status: Claim = "limit" if outcome.status == "limit" else "failed"
            word = outcome.solver_status or outcome.status
            outcome = replace(outcome, status=status, x=program.guess, multipliers=None, solver_status=word)
        with np.errstate(all="ignore"):
            return read(scheme, scheme.widened(outcome, program))

    def opening(self, *, stepped: bool = False, finer: int = 1) -> Mesh:
        """The first mesh. Controls that are steps show their switches and cannot chatter."""
        problem, scheme = self.problem, self.scheme
        if self.fixed:
            return self.fixed
        modes = np.where(~problem.tied & stepped, Mode.STEPPED, Mode.FREE)
        modes[problem.switching] = Mode.STEPPED
        modes[problem.partners] = Mode.STEPPED
        intervals, order = scheme.stepped_mesh if modes.any() else (scheme.first_intervals, self.order)
        if scheme.shoots and (stable := int(1 / (2 * order * problem.layers.min()))) <= scheme.most_intervals:
            intervals = max(intervals, stable)  # explicit steps must follow the fastest mode
        return Mesh.graded(finer * intervals, order, modes, problem.layers)

    def plain(self) -> Mesh:
        """For controls that are polynomials. Arcs that are known to be smooth can bear one more degree."""
        order = self.order if self.scheme.accuracy else min(self.order + 1, MAX_DEGREE)
        modes = np.full(self.problem.equations.nu, Mode.FREE)
        return Mesh.graded(self.scheme.first_intervals * 4 // 5, order, modes, self.problem.layers)

    def first(self, guess: Guess) -> Trajectory:
        """From the guess; if the solver gives up, by each of the other ways in turn."""
        found = self.attempt(self.opening(), guess)
        if found.succeeded and not self.fixed and not jumping(found).size:
            found = self.tamed(found, guess)
        others = self.other_starts(guess)
        while not found.succeeded and self.solve.remaining_s() > 0 and found.outcome.multipliers is not None:
            if (again := next(others, None)) is None:
                break
            if again.succeeded or self.solve.remaining_s() <= 0:
                found = again
        return self.well_scaled(found)

    def with_jumps(self, found: Trajectory) -> tuple["Run", Trajectory]:
        """Controls that turn out to jump between their bounds are treated as if they entered linearly."""
        if not found.succeeded or self.fixed or not (more := jumping(found)).size:
            return self, found
        run = replace(self, problem=replace(self.problem, switching=np.union1d(self.problem.switching, more)))
        stepped = run.attempt(run.opening(), replace(found, multipliers=None))
        return (run, stepped) if stepped.succeeded else (self, found)

    def well_scaled(self, found: Trajectory) -> Trajectory:
        """A solver's success means little under scales that were far off. Then solve under new ones."""
        if not found.succeeded or not misjudged(found.scales, found.magnitudes):
            return found
        again = self.attempt(found.grid, replace(found, scales=rescaled(found.scales, found.magnitudes)))
        return again if again.succeeded else found

    def tamed(self, found: Trajectory, guess: Guess) -> Trajectory:
        """A solver may gain from the error of the quadrature by wild controls. Then try plainer ones."""
        mesh = found.grid.restrained(~self.problem.tied)
        error = found.errors.inside.max() if found.succeeded else np.inf
        if error < SUSPECT or self.scheme.accuracy or (mesh.modes == found.grid.modes).all():
            return found
        plainer = self.attempt(mesh, guess)
        return plainer if plainer.succeeded and plainer.errors.inside.max() < error / 2 else found

    def other_starts(self, guess: Guess) -> Iterator[Trajectory]:
        """Solves from longer durations, from a flight, with steps on a finer mesh and from random guesses."""
        high, random = self.problem.chosen_bounds[1, 0], np.random.default_rng(0)
        with suppress(Stopped):  # a mesh that is too large for the solver
            for duration in sorted({min(f * guess.duration, high) for f in LONGER} - {guess.duration}):
                yield self._from_above(duration)
            yield self.attempt(self.opening(), flown_guess(self.problem, guess))
            if not self.fixed:
                yield self.attempt(self.opening(stepped=True, finer=3), guess)
            for _ in range(2):
                yield self.attempt(self.opening(stepped=True), first_guess(self.problem, random))

    def _from_above(self, duration: float) -> Trajectory:
        """Finds a trajectory that takes at least so long, before the duration may shrink to a dead end."""
        bounds = self.problem.chosen_bounds.copy()
        bounds[0, 0] = duration
        slow = replace(self, problem=replace(self.problem, chosen_bounds=bounds))
        found = slow.attempt(self.opening(stepped=True), first_guess(self.problem, duration=duration))
        return self.attempt(found.grid, replace(found, multipliers=None)) if found.succeeded else found
