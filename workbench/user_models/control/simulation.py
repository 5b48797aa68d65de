"""Flies a solution's controls with an adaptive integrator. It shares nothing with the transcriptions."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import NamedTuple

import casadi as ca
import numpy as np

from orbitbench.modeling.control.problem import ControlProblem, Equations, Index, per_equations
from orbitbench.modeling.program import Vector
from orbitbench.user_models.control.algebraics import with_solved_algebraics
from orbitbench.user_models.control.solution import ControlSolution, Polynomial

EVEN_SAMPLES = 400  # over the whole duration, so that a long piece is sampled densely too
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
    """The controls, cut at every breakpoint of any of them, and the times at which a flight is sampled.

    Args:
        restarts: The places among the solution's times at which the flight takes the solution's own state.

    Attributes:
        polynomials: The polynomial of each control.
        terms: The most coefficients that any of them has in a piece.
        breaks: The ends of the pieces.
    """

    def __init__(self, problem: ControlProblem, solution: ControlSolution, restarts: Index) -> None:
        self.problem = problem
        self.solution = solution
        self.restarts = restarts
        self.polynomials = [solution.polynomials[name] for name in problem.equations.controls]
        self.terms = max((len(polynomial.coefficients) for polynomial in self.polynomials), default=1)
        inner = [polynomial.breakpoints[1:-1] for polynomial in self.polynomials]
        breaks = np.concatenate([[0, solution.duration], solution.time[restarts], *inner])
        self.breaks = np.unique(breaks.clip(0, solution.duration))

    @cached_property
    def time(self) -> Vector:
        """The times at which a flight is sampled: all breakpoints and listed times, and many between."""
        listed, breaks = self.solution.time, self.breaks
        count = SAMPLES_A_TERM * max(self.terms, LEAST_TERMS)
        # Chebyshev points are dense near the ends of a piece, where a polynomial strays most.
        positions = (1 - np.cos(np.pi / count * np.arange(1, count))) / 2
        inside = (breaks[:-1, None] + np.diff(breaks)[:, None] * positions).ravel()
        even = np.linspace(0, breaks[-1], EVEN_SAMPLES)
        times = np.concatenate([breaks, inside, even, listed, (listed[1:] + listed[:-1]) / 2])
        return np.unique(times.clip(0, breaks[-1]))

    @cached_property
    def coefficients(self) -> Vector:
        """The controls' coefficients, by rising power of the time since a piece began, piece and entry."""
        parts = [_expand_about(polynomial, self.breaks[:-1], self.terms) for polynomial in self.polynomials]
        return np.concatenate([np.empty((self.terms, self.breaks.size - 1, 0)), *parts], axis=2)

    def samples(self) -> tuple[Index, Vector]:
        """Places in `time`, in order, and the controls there. A breakpoint comes twice, once a side."""
        counts = np.diff(np.searchsorted(self.time, self.breaks)) + 1
        piece = np.arange(counts.size).repeat(counts)
        places = np.arange(piece.size) - piece
        elapsed = (self.time[places] - self.breaks[piece])[:, None]
        controls = self.coefficients[-1].repeat(counts, axis=0)
        for row in self.coefficients[-2::-1]:
            controls *= elapsed
            controls += row.repeat(counts, axis=0)
        return places, controls

    def fly(self, listed: Vector, k: Vector, sizes: Vector, tolerance: float) -> Simulation:
        """Integrate the dynamics under the controls. Raises `FlightError` if no integrator can.

        Args:
            listed: The states at the solution's times. The first and those at the restarts are used.
            k: The constants.
            sizes: The magnitudes of the states, and then of the integrals.
            tolerance: The check's, of which the integrator's is a small share.
        """
        nx = listed.shape[1]
        precision = max(PRECISION * tolerance, BEST_PRECISION)
        duration = k[0]
        constants = np.concatenate([k, self.problem.parameters, [duration], sizes])
        edges = np.searchsorted(self.breaks, [0, *self.solution.time[self.restarts], self.breaks[-1]])
        flown = [listed[:1]]
        integrals, jumps = np.zeros(sizes.size - nx), np.zeros(nx)
        for start, (first, stop) in zip([0, *self.restarts], pairwise(edges), strict=True):
            jumps += abs(listed[start] - flown[-1][-1])
            states, added = self._integrate(listed[start] / sizes[:nx], first, stop, constants, precision)
            flown.append(states * sizes[:nx])
            integrals += added * sizes[nx:]
        return Simulation(self.time, np.vstack(flown), integrals, jumps)

    def _integrate(
        self, state: Vector, first: int, stop: int, constants: Vector, precision: float
    ) -> tuple[Vector, Vector]:
        """The scaled states at the samples after `breaks[first]`, and the integrals up to `breaks[stop]`."""
        equations = self.problem.equations
        edges = np.searchsorted(self.time, self.breaks[first : stop + 1])
        start, *later = (self.time[edges[0] : edges[-1] + 1] / self.solution.duration).tolist()
        pieces = np.column_stack([self.breaks[first:stop], *self.coefficients[:, first:stop]])
        arguments = {"x0": state, "u": pieces.ravel(), "p": constants}
        states, integrals = np.empty((len(later), equations.nx)), np.empty((len(later), equations.nq))
        options = {
            "abstol": precision,
            "reltol": precision,
            "quad_err_con": True,
            "control_group_size": np.diff(edges).tolist(),
            "show_eval_warnings": False,
        }
        dae = _build_dae(equations, self.terms)
        for method, steps in INTEGRATORS:
            integrator = ca.integrator(
                "flight", method, dae, start, later, options | {"max_num_steps": steps}
            )
            has_ended = _run_in_place(integrator, arguments, {"xf": states, "qf": integrals})
            if has_ended and np.isfinite(states).all() and np.isfinite(integrals).all():
                return states, integrals[-1]
        raise FlightError


def _expand_about(polynomial: Polynomial, starts: Vector, terms: int) -> Vector:
    """A control's Taylor coefficients just after each of these times: by rising power, time and entry."""
    piece = np.searchsorted(polynomial.breakpoints[1:-1], starts, side="right")
    count = len(polynomial.coefficients)
    own = polynomial.coefficients[::-1, piece].reshape(count, starts.size, -1)
    offsets = (starts - polynomial.breakpoints[piece])[:, None]
    if offsets.any():
        for lowest in range(count - 1):  # Horner's scheme, repeated
            for power in reversed(range(lowest, count - 1)):
                own[power] += offsets * own[power + 1]
    return np.concatenate([own, np.zeros((terms - count, *own.shape[1:]))])


def _run_in_place(function: ca.Function, arguments: dict[str, Vector], results: dict[str, Vector]) -> bool:
    """Call a function on arrays, without CasADi's slow copies of them. Return whether it succeeded."""
    buffer, run = function.buffer()
    for name, array in arguments.items():
        buffer.set_arg(function.index_in(name), array.data)
    for name, array in results.items():
        buffer.set_res(function.index_out(name), array.data)
    try:
        run()
    except RuntimeError:
        return False
    return bool(buffer.ret() == 0)


class _Frame(NamedTuple):
    """The part of an integrator's equations that all models of one size have in common.

    Attributes:
        variables: The integrator's time, states and controls, under CasADi's names.
        sizes: The duration, and the magnitudes of the states and of the integrals.
        point: The model's time, states and controls in terms of those.
        factors: From the model's rates and integrands to the integrator's.
    """

    variables: dict[str, ca.SX]
    sizes: ca.SX
    point: ca.SX
    factors: ca.SX


@lru_cache
def _build_frame(nx: int, nu: int, nq: int, terms: int) -> _Frame:
    fraction = ca.SX.sym("fraction")
    scaled = ca.SX.sym("scaled", nx)
    start = ca.SX.sym("start")
    coefficients = [ca.SX.sym("coefficients", nu) for _ in range(terms)]
    duration = ca.SX.sym("duration")
    sizes = ca.SX.sym("sizes", nx + nq)
    time = fraction * duration
    elapsed = time - start
    controls = coefficients[-1]
    for row in reversed(coefficients[:-1]):
        controls = controls * elapsed + row
    variables = {"t": fraction, "x": scaled, "u": ca.vertcat(start, *coefficients)}
    point = ca.vertcat(time, scaled * sizes[:nx, 0], controls)
    return _Frame(variables, ca.vertcat(duration, sizes), point, duration / sizes)


@per_equations
def _build_dae(equations: Equations, terms: int) -> dict[str, ca.SX]:
    """The scaled states and integrals by the fraction of the duration. A piece's polynomials are its `u`."""
    frame = _build_frame(equations.nx, equations.nu, equations.nq, terms)
    stated = with_solved_algebraics(equations, equations.pointwise[equations.motion_rows, 0])
    point = ca.vertcat(equations.t, equations.x, equations.u)
    rates = frame.factors * ca.substitute(stated, point, frame.point)
    # An integrand may hold every state. As a state's rate it would fill the Rosenbrock method's factors.
    return frame.variables | {
        "p": ca.vertcat(equations.k, equations.p, frame.sizes),
        "ode": rates[: equations.nx, 0],
        "quad": rates[equations.nx :, 0],
    }
