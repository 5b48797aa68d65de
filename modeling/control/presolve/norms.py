"""The norm of a vector of controls, as in the least fuel, which has no derivative on a coast.

The vector becomes a size times a direction of unit length, and its norm that size.
"""

from dataclasses import replace
from itertools import chain

import casadi as ca
import numpy as np

from orbitbench.modeling.control.presolve.rewriting import add_controls, proceed_restated, rewrite
from orbitbench.modeling.control.presolve.simple_bounds import move_rows_to_bounds
from orbitbench.modeling.control.problem import ControlProblem, Equations, Prepared, per_equations
from orbitbench.modeling.control.task import Attempt, ControlTask, Proceed
from orbitbench.modeling.control.trajectory import Guess
from orbitbench.modeling.declaring.symbols import column
from orbitbench.modeling.outcome import Solve
from orbitbench.modeling.program import Vector

NAME = "(norms)"
Group = tuple[int, ...]  # the numbers of the controls that make up a vector


def split_norms(task: ControlTask, solve: Solve, proceed: Proceed) -> Attempt:
    """Proceed in sizes and directions, and if that fails, with the problem as it was stated."""
    return proceed_restated(_with_directions, task, solve, proceed)


def _with_directions(problem: ControlProblem, guess: Guess) -> ControlProblem | None:
    """The problem in sizes and directions; None if it has no such norm."""
    if not (groups := _vectors_under_norms(problem.equations)):
        return None
    polar = _restate(problem, guess, ())
    sizes = move_rows_to_bounds(Prepared.of(polar)).control_bounds[1, -len(groups) :]
    lower, upper = problem.control_bounds
    # An entry keeps its bounds only if a vector of the greatest size can reach one.
    boxed = tuple(
        j for size, group in zip(sizes, groups, strict=True) for j in group if min(-lower[j], upper[j]) < size
    )
    return _restate(problem, guess, boxed) if boxed else polar


def _restate(problem: ControlProblem, guess: Guess, boxed: Group) -> ControlProblem:
    """The bounds of the `boxed` entries become path constraints. Those of the others cannot be reached."""
    groups = _vectors_under_norms(problem.equations)
    bounds = problem.control_bounds.copy()
    guesses = problem.control_guess.copy()
    vectors = guess.u(np.linspace(0, 1, len(guesses)))
    sizes = []
    greatest = []
    for group in map(list, groups):
        greatest.append(np.linalg.norm(abs(bounds[:, group]).max(axis=0)))
        size = np.linalg.norm(guesses[:, group], axis=1)
        sizes.append(size if size.any() else size + np.nan)  # at no size, no direction has any effect
        bounds[:, group] = [[-np.inf], [np.inf]]
        guesses[:, group] = normalize(vectors[:, group])
    return replace(
        problem,
        equations=_polar_equations(problem.equations, boxed),
        control_bounds=np.hstack([bounds, [np.zeros(len(groups)), greatest]]),
        control_guess=np.column_stack([guesses, *sizes]),
        path_bounds=np.hstack(
            [problem.path_bounds, np.ones((2, len(groups))), problem.control_bounds[:, list(boxed)]]
        ),
    )


def normalize(vectors: Vector) -> Vector:
    vectors = np.where(vectors.any(axis=1, keepdims=True), vectors, 1.0)
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def squared_controls(node: ca.SX, controls: list[int]) -> Group:
    """The controls whose squares this is the sum of; none if it is anything else."""
    if node.is_op(ca.OP_SQ) and node.dep(0).element_hash() in controls:
        return (controls.index(node.dep(0).element_hash()),)
    if node.is_op(ca.OP_ADD) and (last := squared_controls(node.dep(1), controls)):
        first = squared_controls(node.dep(0), controls)
        return tuple(sorted(first + last)) if first else ()
    return ()


def control_hashes(equations: Equations) -> list[int]:
    return [entry.element_hash() for entry in ca.vertsplit(equations.u)]


@per_equations
def _vectors_under_norms(equations: Equations) -> list[Group]:
    """The vectors under a norm. There are none if they overlap, or if the model reads their end values."""
    found: set[Group] = set()
    if equations.nu < 2:
        return []
    controls = control_hashes(equations)

    def note(node: ca.SX) -> ca.SX:
        if node.is_op(ca.OP_SQRT) and len(group := squared_controls(node.dep(0), controls)) > 1:
            found.add(group)
        return node

    rewrite(equations, ca.vertcat(equations.rates, equations.integrands), [ca.OP_SQRT], note)
    entries = list(chain(*found))
    if not entries or len(set(entries)) < len(entries):
        return []
    if rewrite(equations, equations.pointwise, [ca.OP_SQRT], ca.SX) is None:
        return []  # a path constraint calls a function that cannot be looked into
    return [] if equations.is_read_at_an_end[entries].any() else sorted(found)


@per_equations
def _polar_equations(equations: Equations, boxed: Group) -> Equations:
    """Each vector's own symbols stand for its direction."""
    groups = _vectors_under_norms(equations)
    controls = control_hashes(equations)
    sizes = ca.SX.sym("s", len(groups))
    owner = {j: number for number, group in enumerate(groups) for j in group}

    def rule(node: ca.SX) -> ca.SX:
        if node.is_op(ca.OP_FABS) and any(ca.is_equal(node.dep(0), s) for s in ca.vertsplit(sizes)):
            return node.dep(0)  # CasADi's root of a square
        group = squared_controls(node, controls)
        return sizes[groups.index(group)] ** 2 if group in groups else node

    vectors = column(
        equations.u[j] * sizes[owner[j]] if j in owner else equations.u[j] for j in range(equations.nu)
    )
    pointwise = ca.substitute(
        rewrite(equations, equations.pointwise, [ca.OP_SQRT], rule), equations.u, vectors
    )
    lengths = [ca.sumsqr(equations.u[list(group)]) for group in groups]
    polar = add_controls(equations, NAME, sizes, column([pointwise, *lengths, *(vectors[j] for j in boxed)]))
    return replace(polar, sized_by={j: equations.nu + number for j, number in owner.items()})
