"""The small functions that transcriptions apply at many sites. Each is built once for a model."""

import casadi as ca
import numpy as np

from orbitbench.modeling.control.numerics.nodes import even, power_basis
from orbitbench.modeling.control.problem import Equations, Index, Mask, pattern, per_equations
from orbitbench.modeling.control.transcription.assembly import Block
from orbitbench.modeling.program import Vector

QUARTERS = 4


@per_equations
def integral_weights(e: Equations) -> tuple[Vector, Index]:
    """How each integral enters the rows of `end_block`, and the integrals that are unknowns of their own.

    One that only ever has a constant factor is summed straight into its rows, which solvers prefer.
    """
    if not e.nq:
        return np.zeros((e.goals.numel(), 0)), np.zeros(0, np.intp)
    slopes = e.goal_slopes[:, e.parts.q]
    running = e.depends[:, e.nx + e.nu + e.parts.q.start :].sum(axis=0)
    direct: Mask = np.array([slopes[:, i].is_constant() and not running[i] for i in range(e.nq)], np.bool_)
    weights = np.zeros(slopes.shape)
    for i in np.flatnonzero(direct & pattern(slopes).any(axis=0)):
        weights[:, i] = ca.evalf(slopes[:, int(i)]).full().ravel()
    return np.vstack([weights, np.eye(e.nq)[~direct]]), np.flatnonzero(~direct)


@per_equations
def end_block(e: Equations) -> Block:
    """The objective, the end constraints, and the equations of the integrals that are unknowns."""
    own = (e.parts.q.start + integral_weights(e)[1]).tolist()
    return Block({"k": e.k}, e.p, {"goals": ca.vertcat(e.goals, -e.k[own, 0])})


@per_equations
def end_matrix(e: Equations) -> Vector | None:
    """The matrix from k to the rows of `end_block`, if they are linear. Most are, and then need no block."""
    if not (e.goal_slopes.is_constant() and e.goals.is_smooth()):
        return None
    if not ca.substitute(e.goals, e.k, ca.SX.zeros(e.k.numel())).is_zero():
        return None
    slopes, own = ca.evalf(e.goal_slopes).full(), e.parts.q.start + integral_weights(e)[1]
    matrix = np.zeros((len(slopes) + own.size, slopes.shape[1]))
    held = [*range(e.parts.q.start), *own]  # the other integrals come straight from their sites
    matrix[: len(slopes), held] = slopes[:, held]
    matrix[len(slopes) + np.arange(own.size), own] = -1.0
    return matrix


@per_equations
def point_block(e: Equations) -> Block:
    """The model at one instant, with derivatives by the fraction of an arc that lasts `span`."""
    span = ca.SX.sym("span")
    inputs = {"t": e.t, "span": span, "x": e.x, "u": e.u, "k": e.k[e.running_constants.tolist(), 0]}
    return Block(inputs, e.p, {"rates": span * e.rates, "integrands": span * e.integrands, "path": e.path})


@per_equations
def interval_block(e: Equations, steps: int, counts: tuple[int, ...]) -> Block:
    """One interval by classical Runge-Kutta steps, with control j through `counts[j]` even nodes.

    It gives the states after each quarter, and the path constraints there and at the start.
    """
    constants = e.k[e.running_constants.tolist(), 0]
    start, span = ca.SX.sym("start"), ca.SX.sym("span")
    nodes = [ca.SX.sym("u", count) for count in counts]
    arguments = [e.t, e.x, e.u, constants, e.p]
    motion = ca.Function(
        "motion", arguments, [span * ca.vertcat(e.rates, e.integrands)], {"allow_free": True}
    )
    path = ca.Function("path", arguments, [e.path])

    def instant(s: float) -> tuple[ca.SX, ca.SX]:
        weights = [(s ** np.arange(count) @ power_basis(even, count)).round(14) for count in counts]
        return start + s * span, ca.vertcat(ca.SX(0, 1), *map(ca.dot, map(ca.SX, weights), nodes))

    instants = [instant(s) for s in np.linspace(0, 1, 2 * steps + 1)]

    def apply(function: ca.Function, half_step: int, z: ca.SX) -> ca.SX:
        t, u = instants[half_step]
        return function.call([t, z[: e.nx], u, constants, e.p], True)[0]

    z, h = ca.vertcat(e.x, ca.SX.zeros(e.nq)), 1 / steps
    states, paths = [], [apply(path, 0, z)]
    for step in range(steps):
        a = apply(motion, 2 * step, z)
        b = apply(motion, 2 * step + 1, z + h / 2 * a)
        c = apply(motion, 2 * step + 1, z + h / 2 * b)
        d = apply(motion, 2 * step + 2, z + h * c)
        z = z + h / 6 * (a + 2 * (b + c) + d)
        if (step + 1) % (steps // QUARTERS) == 0:
            states.append(z[: e.nx])
            paths.append(apply(path, 2 * step + 2, z))
    controls = {f"u{j}": values for j, values in enumerate(nodes)}
    return Block(
        {"t": start, "span": span, "x": e.x, **controls, "k": constants},
        e.p,
        {"x": ca.horzcat(*states), "integrals": z[e.nx :, 0], "path": ca.horzcat(*paths)},
    )
