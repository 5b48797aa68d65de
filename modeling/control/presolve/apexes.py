"""Norms that may vanish, as an airspeed does at lift-off, or the distance from a cone's axis at a landing.

A norm has no derivative at zero. So its tip is rounded off, by far less than any tolerance.
"""

from dataclasses import replace
from typing import NamedTuple

import casadi as ca
import numpy as np

from orbitbench.modeling.control.numerics.batch import Batch
from orbitbench.modeling.control.presolve.rewriting import is_sum_of_squares, rewrite, with_pointwise
from orbitbench.modeling.control.presolve.sampling import SAMPLES, draw_points
from orbitbench.modeling.control.problem import ControlProblem, Equations, per_equations
from orbitbench.modeling.control.task import Attempt, ControlTask, Proceed
from orbitbench.modeling.control.trajectory import Guess
from orbitbench.modeling.declaring.symbols import column
from orbitbench.modeling.outcome import Solve
from orbitbench.modeling.program import Vector
from orbitbench.modeling.reductions.scaling import power_of_two

RADIUS = 1e-3  # of the tolerance times the norm's size
GUESS_SAMPLES = 21  # the even times of the guess at which a vanishing norm is looked for


class _Norms(NamedTuple):
    """The rates, integrands, path constraints and goals, with a symbol for the radius of each norm's tip."""

    rounded: ca.SX
    radii: ca.SX
    evaluate: Batch


def round_apexes(task: ControlTask, solve: Solve, proceed: Proceed) -> Attempt:
    """Proceed with a rounded tip on each norm that vanishes along the guess, or at a given end."""
    if not task.is_smooth:
        return proceed(task)
    tolerance = task.plan.tolerance
    rounded = [_round(*phase, tolerance) for phase in zip(task.problems, task.sketches, strict=True)]
    return proceed(task.restate(rounded) if any(rounded) else task)


def _round(problem: ControlProblem, guess: Guess, tolerance: float) -> ControlProblem | None:
    """The problem with a rounded tip on each norm that vanishes; None if none does."""
    if (norms := _find_norms(problem.equations)) is None:
        return None

    def lengths(t: Vector, x: Vector, u: Vector, k: Vector) -> Vector:
        return np.nan_to_num(norms.evaluate(t[:, None], x, u, k, problem.parameters)[..., 0], posinf=0.0)

    fractions = np.append(np.linspace(0, 1, GUESS_SAMPLES), [0, 1])
    x = guess.x(fractions)
    ends = np.array([problem.initial, problem.final])
    x[-2:] = np.where(np.isnan(ends), x[-2:], ends)
    least = lengths(fractions * guess.duration, x, guess.u(fractions), guess.k).min(axis=0)
    sizes = lengths(*draw_points(problem, guess.scales, np.random.default_rng(0), SAMPLES)).max(axis=0)
    radii = np.where(least < tolerance * sizes, power_of_two(RADIUS * tolerance * sizes), 0.0)
    return replace(problem, equations=_with_radii(problem.equations, tuple(radii))) if radii.any() else None


@per_equations
def _find_norms(equations: Equations) -> _Norms | None:
    found: list[tuple[ca.SX, ca.SX]] = []

    def rule(node: ca.SX) -> ca.SX:
        if node.is_op(ca.OP_HYPOT):
            squares = node.dep(0) ** 2 + node.dep(1) ** 2
        elif node.is_op(ca.OP_SQRT) and is_sum_of_squares(node.dep(0)):
            squares = node.dep(0)
        else:
            return node
        radius = ca.SX.sym("radius")
        found.append((radius, node))
        return ca.sqrt(squares + radius**2) - radius

    expressions = ca.vertcat(equations.pointwise, equations.goals)
    rounded = rewrite(equations, expressions, (ca.OP_SQRT, ca.OP_HYPOT), rule)
    if not found:
        return None
    radii = column(radius for radius, _ in found)
    norms = column(norm for _, norm in found)
    exact = ca.substitute(norms, radii, ca.SX.zeros(radii.numel()))
    evaluate = Batch([equations.t, equations.x, equations.u, equations.k, equations.p], exact)
    return _Norms(rounded, radii, evaluate)


@per_equations
def _with_radii(equations: Equations, radii: tuple[float, ...]) -> Equations:
    norms = _find_norms(equations)
    assert norms is not None
    rounded = ca.substitute(norms.rounded, norms.radii, ca.SX(ca.DM(radii)))
    count = equations.pointwise.numel()
    return replace(
        with_pointwise(equations, rounded[:count, 0]), objective=rounded[count], ends=rounded[count + 1 :, 0]
    )
