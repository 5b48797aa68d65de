"""The small functions that transcriptions apply at many sites. Each is built once for a model."""

from functools import partial
from typing import NamedTuple

import casadi as ca
import numpy as np

from orbitbench.modeling.control.numerics.nodes import even, power_basis
from orbitbench.modeling.control.problem import Equations, Index, pattern, per_equations
from orbitbench.modeling.control.runge_kutta import runge_kutta_step
from orbitbench.modeling.control.transcription.assembly import Block
from orbitbench.modeling.declaring.symbols import column
from orbitbench.modeling.program import Vector

QUARTERS = 4  # of a shooting interval, after each of which the states and path constraints are known
WEIGHT_DIGITS = 14  # rounding makes the weights that should be zero so, which keeps the Jacobian sparse


class IntegralUses(NamedTuple):
    """How each integral enters the rows of `end_block`, and which are unknowns of their `own`."""

    weights: Vector
    own: Index


@per_equations
def integral_uses(equations: Equations) -> IntegralUses:
    """An integral that only has a constant factor is summed straight into its rows, to help solvers."""
    if not equations.nq:
        return IntegralUses(np.zeros((equations.goals.numel(), 0)), np.zeros(0, np.intp))
    slopes = equations.goal_slopes[:, equations.parts.q]
    is_running = np.isin(np.arange(equations.k.numel())[equations.parts.q], equations.running_constants)
    is_read = is_running | equations.is_lent[equations.parts.q]
    is_direct = np.array([slopes[:, i].is_constant() for i in range(equations.nq)], np.bool_) & ~is_read
    weights = np.zeros(slopes.shape)
    for i in np.flatnonzero(is_direct & pattern(slopes).any(axis=0)).tolist():
        weights[:, i] = ca.evalf(slopes[:, i]).full().ravel()
    return IntegralUses(np.vstack([weights, np.eye(equations.nq)[~is_direct]]), np.flatnonzero(~is_direct))


@per_equations
def end_block(equations: Equations) -> Block:
    """The objective, the end constraints, and the equations of the integrals that are unknowns."""
    own = (equations.parts.q.start + integral_uses(equations).own).tolist()
    return Block(
        {"k": equations.k}, equations.p, {"goals": ca.vertcat(equations.goals, -equations.k[own, 0])}
    )


@per_equations
def end_matrix(equations: Equations) -> Vector | None:
    """The matrix from k to the rows of `end_block`, if they are linear. Most are, and then need no block."""
    if not (equations.goal_slopes.is_constant() and equations.goals.is_smooth()):
        return None
    if not ca.substitute(equations.goals, equations.k, ca.SX.zeros(equations.k.numel())).is_zero():
        return None
    slopes = ca.evalf(equations.goal_slopes).full()
    own = equations.parts.q.start + integral_uses(equations).own
    matrix = np.zeros((len(slopes) + own.size, slopes.shape[1]))
    held = [*range(equations.parts.q.start), *own]  # the other integrals come straight from their sites
    matrix[: len(slopes), held] = slopes[:, held]
    matrix[len(slopes) + np.arange(own.size), own] = -1.0
    return matrix


@per_equations
def point_block(equations: Equations) -> Block:
    """The model at one instant, with derivatives by the fraction of an arc that lasts `span`."""
    span = ca.SX.sym("span")
    inputs = {
        "t": equations.t,
        "span": span,
        "x": equations.x,
        "u": equations.u,
        "k": equations.k[equations.running_constants.tolist(), 0],
    }
    return Block(
        inputs,
        equations.p,
        {"rates": span * equations.rates, "integrands": span * equations.integrands, "path": equations.path},
    )


@per_equations
def interval_block(equations: Equations, steps: int, counts: tuple[int, ...]) -> Block:
    """One interval by classical Runge-Kutta steps, with control j through `counts[j]` even nodes.

    It gives the states after each quarter, and the path constraints there and at the start.
    """
    constants = equations.k[equations.running_constants.tolist(), 0]
    start = ca.SX.sym("start")
    span = ca.SX.sym("span")
    nodes = [ca.SX.sym("u", count) for count in counts]
    arguments = [equations.t, equations.x, equations.u, constants, equations.p]
    motion = ca.Function(
        "motion", arguments, [span * ca.vertcat(equations.rates, equations.integrands)], {"allow_free": True}
    )
    path = ca.Function("path", arguments, [equations.path])

    def instant(position: float) -> tuple[ca.SX, ca.SX]:
        """The time and the controls."""
        powers = [position ** np.arange(count) @ power_basis(even, count) for count in counts]
        weights = [ca.SX(each.round(WEIGHT_DIGITS)) for each in powers]
        return start + position * span, column(map(ca.dot, weights, nodes))

    instants = [instant(position) for position in np.linspace(0, 1, 2 * steps + 1)]

    def apply(function: ca.Function, position: float, flown: ca.SX) -> ca.SX:
        time, controls = instants[round(2 * steps * position)]
        return function.call([time, flown[: equations.nx], controls, constants, equations.p], True)[0]

    flown = ca.vertcat(equations.x, ca.SX.zeros(equations.nq))  # the states, then the integrals
    states = []
    paths = [apply(path, 0, flown)]
    for step in range(1, steps + 1):
        flown = runge_kutta_step(partial(apply, motion), (step - 1) / steps, flown, 1 / steps)
        if step % (steps // QUARTERS) == 0:
            states.append(flown[: equations.nx])
            paths.append(apply(path, step / steps, flown))
    controls = {f"u{j}": values for j, values in enumerate(nodes)}
    return Block(
        {"t": start, "span": span, "x": equations.x, **controls, "k": constants},
        equations.p,
        {"x": ca.horzcat(*states), "integrals": flown[equations.nx :, 0], "path": ca.horzcat(*paths)},
    )
