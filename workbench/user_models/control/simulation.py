"""Flies a solution's controls with an adaptive integrator. It shares nothing with the transcriptions."""

from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np
from scipy.special import comb

from orbitbench.modeling.control.problem import ControlProblem, Equations, Index, per_equations
from orbitbench.modeling.program import Vector
from orbitbench.user_models.control.algebraics import with_solved_algebraics
from orbitbench.user_models.control.solution import ControlSolution

EVEN_SAMPLES = 400
SAMPLES_A_TERM = 4  # of a control's polynomial, in each piece
LEAST_TERMS = 4  # are assumed, since the states curve even under constant controls
# The integrators in turn, and their most steps per sample. The explicit pair of order 5(4) soon gives way to
# the Rosenbrock method, since its steps grow with a model's stiffness. It has a second turn for rough models.
INTEGRATORS = [("erk", 40), ("rosenbrock", 1000), ("erk", 300)]
PRECISION = 1e-5  # of the check's tolerance
BEST_PRECISION = 1e-13  # that an integrator can reach


class FlightError(Exception):
    """No integrator could follow the dynamics under these controls."""


@dataclass(frozen=True, eq=False)
class Simulation:
    """The states at each of `time`, and the integrals. `jumps` sums how far the state was reset."""

    time: Vector
    states: Vector
    integrals: Vector
    jumps: Vector


class Course:
    """The controls, cut at every breakpoint of any of them, and the times at which a flight is sampled."""

    def __init__(self, problem: ControlProblem, solution: ControlSolution, restarts: Index) -> None:
        self.problem = problem
        self.solution = solution
        self.restarts = restarts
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
        positions = (
            1 - np.cos(np.linspace(0, np.pi, SAMPLES_A_TERM * max(self.terms, LEAST_TERMS) + 1)[1:-1])
        ) / 2
        inside = (breaks[:-1, None] + np.diff(breaks)[:, None] * positions).ravel()
        even = np.linspace(0, breaks[-1], EVEN_SAMPLES)
        times = np.concatenate([breaks, inside, even, listed, (listed[1:] + listed[:-1]) / 2])
        return np.unique(times.clip(0, breaks[-1]))

    @cached_property
    def coefficients(self) -> Vector:
        """By piece, control and rising power of the time since the piece began."""
        starts = self.breaks[:-1]
        parts = [np.empty((self.breaks.size - 1, 0, self.terms))]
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

    def fly(self, listed: Vector, k: Vector, sizes: Vector, tolerance: float) -> Simulation:
        """Integrate the dynamics under the controls. Raises `FlightError` if no integrator can.

        Args:
            listed: The states at the solution's times. The first and those at the restarts are used.
            k: The constants.
            sizes: The magnitudes of the states, and then of the integrals.
            tolerance: The check's, of which the integrator's is a small share.
        """
        nx = listed.shape[1]
        starts = [0, *self.restarts]
        edges = np.searchsorted(self.breaks, [0, *self.solution.time[self.restarts], self.breaks[-1]])
        flown = [np.append(listed[0], np.zeros(sizes.size - nx))[None]]
        jumps = np.zeros(nx)
        for start, first, last in zip(starts, edges, edges[1:], strict=False):
            jumps += abs(listed[start] - flown[-1][-1, :nx])
            state = np.append(listed[start], flown[-1][-1, nx:])
            flown.append(
                self._integrate(state, first, last, k, sizes, max(PRECISION * tolerance, BEST_PRECISION))
            )
        whole = np.vstack(flown)
        return Simulation(self.time, whole[:, :nx], whole[-1, nx:], jumps)

    def _integrate(
        self, state: Vector, first: int, last: int, k: Vector, sizes: Vector, precision: float
    ) -> Vector:
        edges = np.searchsorted(self.time, self.breaks[first : last + 1])
        times = self.time[edges[0] : edges[-1] + 1]
        duration = self.solution.duration
        pieces = np.column_stack(
            [self.breaks[first:last], self.coefficients[first:last].reshape(last - first, -1)]
        )
        options = {"abstol": precision, "reltol": precision, "control_group_size": np.diff(edges).tolist()}
        constants = np.concatenate([k, self.problem.parameters, sizes])
        for method, steps in INTEGRATORS:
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
def _motion(equations: Equations, terms: int) -> dict[str, ca.SX]:
    """The scaled states and integrals by the fraction of the duration. A piece's polynomials are its `u`."""
    fraction = ca.SX.sym("fraction")
    start = ca.SX.sym("start")
    scaled = ca.SX.sym("scaled", equations.nx + equations.nq)
    sizes = ca.SX.sym("sizes", equations.nx + equations.nq)
    coefficients = ca.SX.sym("coefficients", terms, equations.nu)
    time = fraction * equations.k[0]
    controls = coefficients[terms - 1, :]
    elapsed = time - start
    for power in reversed(range(terms - 1)):
        controls = controls * elapsed + coefficients[power, :]
    values = ca.vertcat(time, (scaled * sizes)[: equations.nx], ca.vec(controls))
    rates = ca.substitute(
        with_solved_algebraics(equations, ca.vertcat(equations.rates, equations.integrands)),
        ca.vertcat(equations.t, equations.x, equations.u),
        values,
    )
    parts = {"t": fraction, "x": scaled, "u": ca.vertcat(start, ca.vec(coefficients))}
    parts |= {"p": ca.vertcat(equations.k, equations.p, sizes), "ode": equations.k[0] * rates / sizes}
    return parts
