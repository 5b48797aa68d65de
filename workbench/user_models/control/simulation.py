"""Flies a solution's controls with an adaptive integrator. It shares nothing with the transcriptions."""

from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np
from scipy.special import comb

from orbitbench.modeling.control.problem import ControlProblem, Equations, Index, per_equations
from orbitbench.modeling.program import Vector
from orbitbench.user_models.control.solution import ControlSolution

EVEN_SAMPLES = 400
SAMPLES_A_TERM = 4
# An explicit pair of order 5(4), then a Rosenbrock method for stiff models, and their steps per sample.
INTEGRATORS = {"erk": 300, "rosenbrock": 1000}
PRECISION = 1e-5  # of the check's tolerance


class FlightError(Exception):
    """No integrator could follow the dynamics under these controls."""


@dataclass(frozen=True, eq=False)
class Flight:
    """The states at each of `time`, and the integrals. `jumps` sums how far the state was reset."""

    time: Vector
    states: Vector
    integrals: Vector
    jumps: Vector


class Course:
    """The controls, cut at every breakpoint of any of them, and the times at which a flight is sampled."""

    def __init__(self, problem: ControlProblem, solution: ControlSolution, restarts: Index) -> None:
        self.problem, self.solution, self.restarts = problem, solution, restarts
        self.laws = [solution.polynomials[name] for name in problem.equations.controls]
        self.terms = max((len(law.coefficients) for law in self.laws), default=1)
        duration = solution.duration
        inner = [law.breakpoints[1:-1] for law in self.laws]
        self.breaks = np.unique(
            np.concatenate([[0, duration], solution.time[restarts], *inner]).clip(0, duration)
        )

    @cached_property
    def time(self) -> Vector:
        """Dense near the ends of each piece, where a polynomial strays most, and between the listed times."""
        listed, breaks = self.solution.time, self.breaks
        positions = (1 - np.cos(np.linspace(0, np.pi, SAMPLES_A_TERM * max(self.terms, 4) + 1)[1:-1])) / 2
        inside = (breaks[:-1, None] + np.diff(breaks)[:, None] * positions).ravel()
        even = np.linspace(0, breaks[-1], EVEN_SAMPLES)
        times = np.concatenate([breaks, inside, even, listed, (listed[1:] + listed[:-1]) / 2])
        return np.unique(times.clip(0, breaks[-1]))

    @cached_property
    def coefficients(self) -> Vector:
        """By piece, control and rising power of the time since the piece began."""
        starts, parts = self.breaks[:-1], [np.empty((self.breaks.size - 1, 0, self.terms))]
        for law in self.laws:
            piece = (np.searchsorted(law.breakpoints, starts, side="right") - 1).clip(
                0, law.breakpoints.size - 2
            )
            own = law.coefficients[::-1, piece].reshape(len(law.coefficients), starts.size, -1)
            n, m = np.indices((len(own), self.terms))
            shift = comb(n, m) * (starts - law.breakpoints[piece])[:, None, None] ** (n - m).clip(0)
            parts.append(np.einsum("pnm,npj->pjm", shift, own))
        return np.concatenate(parts, axis=1)

    def samples(self) -> tuple[Index, Vector]:
        """Places in `time`, in order, and the controls there. A breakpoint comes twice, once a side."""
        edges = np.searchsorted(self.time, self.breaks)
        piece = np.repeat(np.arange(edges.size - 1), np.diff(edges) + 1)
        places = np.arange(piece.size) - piece
        powers = np.vander(self.time[places] - self.breaks[piece], self.terms, increasing=True)
        return places, np.einsum("sjm,sm->sj", self.coefficients[piece], powers)

    def fly(self, listed: Vector, k: Vector, sizes: Vector, tolerance: float) -> Flight:
        """From the first of the `listed` states, and those at the restarts. `sizes` has x and integrals."""
        nx, starts = listed.shape[1], [0, *self.restarts]
        edges = np.searchsorted(self.breaks, [0, *self.solution.time[self.restarts], self.breaks[-1]])
        flown, jumps = [np.append(listed[0], np.zeros(sizes.size - nx))[None]], np.zeros(nx)
        for start, first, last in zip(starts, edges, edges[1:], strict=False):
            jumps += abs(listed[start] - flown[-1][-1, :nx])
            state = np.append(listed[start], flown[-1][-1, nx:])
            flown.append(self._integrate(state, first, last, k, sizes, max(PRECISION * tolerance, 1e-13)))
        whole = np.vstack(flown)
        return Flight(self.time, whole[:, :nx], whole[-1, nx:], jumps)

    def _integrate(
        self, state: Vector, first: int, last: int, k: Vector, sizes: Vector, precision: float
    ) -> Vector:
        edges = np.searchsorted(self.time, self.breaks[first : last + 1])
        times, duration = self.time[edges[0] : edges[-1] + 1], self.solution.duration
        pieces = np.column_stack(
            [self.breaks[first:last], self.coefficients[first:last].reshape(last - first, -1)]
        )
        options = {"abstol": precision, "reltol": precision, "control_group_size": np.diff(edges).tolist()}
        constants = np.concatenate([k, self.problem.parameters, sizes])
        for method, steps in INTEGRATORS.items():
            settings = {**options, "max_num_steps": steps, "show_eval_warnings": False}
            motion = _motion(self.problem.equations, self.terms)
            integrator = ca.integrator(
                "flight", method, motion, times[0] / duration, (times[1:] / duration).tolist(), settings
            )
            try:
                flown = integrator(x0=state / sizes, u=pieces.T, p=constants)["xf"].full().T * sizes
            except RuntimeError:
                continue
            if np.isfinite(flown).all():
                return flown
        raise FlightError


@per_equations
def _motion(e: Equations, terms: int) -> dict[str, ca.SX]:
    """The scaled states and integrals by the fraction of the duration. A piece's polynomials are its `u`."""
    fraction, start = ca.SX.sym("fraction"), ca.SX.sym("start")
    scaled, sizes = ca.SX.sym("scaled", e.nx + e.nq), ca.SX.sym("sizes", e.nx + e.nq)
    coefficients, time = ca.SX.sym("coefficients", terms, e.nu), fraction * e.k[0]
    controls, elapsed = coefficients[terms - 1, :], time - start
    for power in reversed(range(terms - 1)):
        controls = controls * elapsed + coefficients[power, :]
    values = ca.vertcat(time, (scaled * sizes)[: e.nx], ca.vec(controls))
    rates = ca.substitute(ca.vertcat(e.rates, e.integrands), ca.vertcat(e.t, e.x, e.u), values)
    parts = {"t": fraction, "x": scaled, "u": ca.vertcat(start, ca.vec(coefficients))}
    parts |= {"p": ca.vertcat(e.k, e.p, sizes), "ode": e.k[0] * rates / sizes}
    return parts
