"""Solves an optimal control problem: a first solve from each start, then refinement of the best."""

from dataclasses import dataclass, replace

import numpy as np

from orbitbench.modeling.control.accuracy import Errors, estimate
from orbitbench.modeling.control.collocation import HermiteSimpson, Radau, Trapezoid
from orbitbench.modeling.control.guess import first_guess
from orbitbench.modeling.control.mesh import Mesh
from orbitbench.modeling.control.optimal_control import OptimalControl
from orbitbench.modeling.control.options import Transcription
from orbitbench.modeling.control.problem import ControlProblem
from orbitbench.modeling.control.refinement import refined, shortfall
from orbitbench.modeling.control.scaling import Scales, rescaled
from orbitbench.modeling.control.scheme import Scheme
from orbitbench.modeling.control.shooting import MultipleShooting, SingleShooting
from orbitbench.modeling.control.switches import structured
from orbitbench.modeling.control.trajectory import Guess, Trajectory
from orbitbench.modeling.outcome import Solve

SCHEMES: dict[str, type[Scheme]] = {
    "radau": Radau,
    "hermite-simpson": HermiteSimpson,
    "trapezoid": Trapezoid,
    "multiple-shooting": MultipleShooting,
    "single-shooting": SingleShooting,
}


@dataclass
class Run:
    problem: ControlProblem
    scheme: type[Scheme]
    solve: Solve
    tolerance: float

    def attempt(self, mesh: Mesh, guess: Guess, scales: Scales) -> Trajectory:
        scheme = self.scheme(self.problem, mesh, scales)
        outcome = self.solve(scheme.program(guess, derivatives=self.solve.takes("smooth")))
        with np.errstate(all="ignore"):
            found = scheme.trajectory(outcome)
        return found

    def refine(self, best: Trajectory) -> Trajectory:
        tries = 5
        for _ in range(20):
            errors = estimate(best)
            scales = rescaled(best.scales, errors.magnitudes)
            if tries and (mesh := structured(best, self.scheme.first_order, per_arc=1)):
                tries -= 1
                found = self.attempt(mesh, best, scales)
                if (
                    found.outcome.status == "success"
                    and found.cost
                    <= best.cost + (10 * errors.flown + self.tolerance) * errors.magnitudes.goals[0]
                ):
                    best = found
                    continue
            if shortfall(errors, self.tolerance) <= 1:
                break
            mesh = refined(best, errors, self.tolerance, self.scheme.accuracy)
            if mesh.size > 5000:
                break
            found = self.attempt(mesh, best, scales)
            if found.outcome.status != "success":
                found = self.attempt(mesh.released(), replace(best, multipliers=None), scales)
            if found.outcome.status != "success":
                break
            best = found
        return best


def solve_control(
    model: OptimalControl | ControlProblem,
    solve: Solve,
    transcription: Transcription = "radau",
    *,
    intervals: int | None = None,
    tolerance: float = 1e-6,
    starts: int = 1,
    warm_start: Trajectory | None = None,
) -> Trajectory:
    problem = model.problem() if isinstance(model, OptimalControl) else model
    scheme = SCHEMES[transcription]
    run = Run(problem, scheme, solve, tolerance)
    mesh = Mesh.even(intervals or scheme.first_intervals, scheme.first_order, problem.equations.nu)
    random = np.random.default_rng(solve.seed)
    found = [run.attempt(mesh, *((warm_start, warm_start.scales) if warm_start else first_guess(problem)))]
    found += [run.attempt(mesh, *first_guess(problem, random)) for _ in range(starts - 1)]
    best = min(found, key=lambda each: (each.outcome.status != "success", each.cost))
    if best.outcome.status == "success" and intervals is None:
        best = run.refine(best)
    solve.rest_on(best.outcome)
    return best
