"""How `locate-switches` finds where the dynamics jump, as by `if_else` on a state or on the time.

A first solve blurs each such comparison, and shows in which order its branches are flown. Then the comparison
becomes a control that is held true or false on arcs, whose ends lie where its two sides are equal.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import casadi as ca
import numpy as np

from orbitbench.modeling.control.numerics.batch import Batch
from orbitbench.modeling.control.numerics.magnitudes import finite
from orbitbench.modeling.control.numerics.mesh import Branching
from orbitbench.modeling.control.presolve.rewriting import add_controls, rewrite, with_pointwise
from orbitbench.modeling.control.presolve.sampling import SAMPLES, draw_points
from orbitbench.modeling.control.problem import (
    GUESS_SAMPLES,
    ControlProblem,
    Equations,
    Points,
    per_equations,
)
from orbitbench.modeling.control.refinement.first_mesh import can_locate
from orbitbench.modeling.control.starting.warm_start import with_earlier_values
from orbitbench.modeling.control.task import Attempt, ControlTask, Proceed, is_at_users_limit
from orbitbench.modeling.control.trajectory import Guess, Trajectory
from orbitbench.modeling.declaring.symbols import column
from orbitbench.modeling.outcome import Solve
from orbitbench.modeling.program import Vector
from orbitbench.modeling.reductions.scaling import power_of_two

NAME = "(branches)"
COMPARISONS = (ca.OP_LT, ca.OP_LE, ca.OP_SIGN)
BLUR = 0.03  # of the range of a comparison's margin: about the width of an interval of the first mesh
NEWTON_STEPS = 8  # toward the surface on which a comparison changes
ACROSS = 1e-8  # of the typical sizes: a step to either side of that surface
JUMP = 1e-4  # of a rate's size: a smaller change across the surface is a kink, which refinement finds
ALIKE = 1e-9  # two margins that are proportional within this belong to one comparison


class _Branched(NamedTuple):
    """The model with a symbol in the place of each comparison.

    Attributes:
        pointwise: The rates, integrands and path constraints, in terms of `truths`.
        truths: A symbol for each comparison, which is 1 where its margin is negative.
        margins: The differences of the comparisons' sides.
        evaluate: Gives the margins in a first column, and then their slopes by the time and the states.
    """

    pointwise: ca.SX
    truths: ca.SX
    margins: ca.SX
    evaluate: Batch


class _Jump(NamedTuple):
    """A comparison is the `first` of those with its surface, or that one's opposite. `width` blurs it."""

    first: int
    is_opposite: bool
    width: float


Jumps = tuple[_Jump | None, ...]  # for each comparison; None if the dynamics do not jump there


def locate_branches(task: ControlTask, solve: Solve, proceed: Proceed) -> Attempt:
    """Proceed with the dynamics' jumps blurred, then with their times as unknowns; or else as stated."""
    jumps = list(map(_find_jumps, task.problems, task.sketches)) if can_locate(task) else []
    if not any(map(any, jumps)):
        return proceed(task)
    blurred = [
        replace(problem, equations=_blur(problem.equations, own)) if any(own) else None
        for problem, own in zip(task.problems, jumps, strict=True)
    ]
    found = proceed(task.restate(blurred))
    if found.succeeded:
        held = list(map(_hold_branches, task.problems, jumps, found.answer.phases))
        located = task.restate([problem for problem, _ in held])
        found = proceed(replace(located, earlier=None, branchings=[arcs for _, arcs in held]))
    return found if found.succeeded or is_at_users_limit(found, solve) else proceed(task)


@np.errstate(all="ignore")
def _find_jumps(problem: ControlProblem, guess: Guess) -> Jumps:
    if (branched := _branch(problem.equations)) is None:
        return ()
    points = draw_points(problem, guess.scales, np.random.default_rng(0), SAMPLES)
    margins = finite(_margins(problem, points)[..., 0])
    shapes = margins / np.linalg.norm(margins, axis=0)
    widths = power_of_two(BLUR * np.ptp(margins, axis=0))
    jumps: list[_Jump | None] = []
    for number in range(branched.truths.numel()):
        likeness = shapes[:, number] @ shapes
        first = int((abs(likeness) > 1 - ALIKE).argmax())
        has_jump = np.isfinite(likeness[number]) and _jumps_across(problem, guess, points, number)
        jumps.append(_Jump(first, bool(likeness[first] < 0), float(widths[first])) if has_jump else None)
    return tuple(jumps)


def _margins(problem: ControlProblem, points: Points) -> Vector:
    branched = _branch(problem.equations)
    assert branched is not None
    return branched.evaluate(points.t[:, None], points.x, points.k, problem.parameters)


def _jumps_across(problem: ControlProblem, guess: Guess, points: Points, number: int) -> bool:
    """Whether a rate or an integrand jumps where this comparison changes, near any of the points."""
    sizes = np.append(guess.duration, guess.scales.x)

    def move(points: Points, step: Vector) -> Points:
        return points._replace(t=points.t + step[:, 0] * sizes[0], x=points.x + step[:, 1:] * sizes[1:])

    for _ in range(NEWTON_STEPS):
        table = _margins(problem, points)[:, number]
        slopes = table[:, 1:] * sizes
        steepness = np.linalg.norm(slopes, axis=1, keepdims=True)
        normal = finite(slopes / steepness)
        points = move(points, finite(-table[:, :1] / steepness) * normal)

    def motion_at(distance: float) -> Vector:
        values = problem.values(*move(points, distance * normal))
        return finite(np.hstack([values.rates, values.integrands]))

    below, above = motion_at(-ACROSS), motion_at(ACROSS)
    usual = abs(motion_at(BLUR))
    return bool((abs(above - below) > JUMP * np.maximum(usual, abs(below)).max(axis=0)).any())


@per_equations
def _branch(equations: Equations) -> _Branched | None:
    """The model in terms of its comparisons of the states or the time; None if it has none."""
    found: list[tuple[ca.SX, ca.SX]] = []
    logical: set[int] = set()
    kept: list[ca.SX] = []  # so that no hash in `logical` is used again

    def mark(truth: ca.SX) -> ca.SX:
        logical.add(truth.element_hash())
        kept.append(truth)
        return truth

    def rule(node: ca.SX) -> ca.SX:
        if node.op() in COMPARISONS:
            margin = -node.dep(0) if node.is_op(ca.OP_SIGN) else node.dep(0) - node.dep(1)
            others = column([equations.u, *(truth for truth, _ in found)])
            varies = ca.depends_on(margin, ca.vertcat(equations.t, equations.x))
            if not varies or ca.depends_on(margin, others):
                return node
            found.append((truth := ca.SX.sym("truth"), margin))
            return 2 * truth - 1 if node.is_op(ca.OP_SIGN) else mark(truth)
        operands = [node.dep(i) for i in range(node.n_dep())]
        is_logical = [operand.element_hash() in logical for operand in operands]
        if node.is_op(ca.OP_IF_ELSE_ZERO) and is_logical[0]:
            return operands[0] * operands[1]
        if node.is_op(ca.OP_NOT) and is_logical[0]:
            return mark(1 - operands[0])
        if node.op() in (ca.OP_AND, ca.OP_OR) and any(is_logical):
            both = operands[0] * operands[1]
            return mark(both if node.is_op(ca.OP_AND) else operands[0] + operands[1] - both)
        return node

    motion = rewrite(equations, ca.vertcat(equations.rates, equations.integrands), COMPARISONS, rule)
    if not found:
        return None
    truths = column(truth for truth, _ in found)
    margins = column(margin for _, margin in found)
    slopes = ca.jacobian(margins, ca.vertcat(equations.t, equations.x))
    evaluate = Batch([equations.t, equations.x, equations.k, equations.p], ca.horzcat(margins, slopes))
    return _Branched(ca.vertcat(motion, equations.path), truths, margins, evaluate)


def _with_truths(equations: Equations, jumps: Jumps, truths: Mapping[int, ca.SX]) -> ca.SX:
    """The pointwise expressions with these truths of the first comparison on each surface."""
    branched = _branch(equations)
    assert branched is not None
    values = []
    for jump, margin in zip(jumps, branched.margins.elements(), strict=True):
        if jump is None:
            values.append(margin < 0)
        else:
            values.append(1 - truths[jump.first] if jump.is_opposite else truths[jump.first])
    return ca.substitute(branched.pointwise, branched.truths, column(values))


def _surfaces(equations: Equations, jumps: Jumps) -> dict[int, ca.SX]:
    """The margin of the first comparison on each surface, by its number."""
    branched = _branch(equations)
    assert branched is not None
    return {jump.first: branched.margins[jump.first] for jump in jumps if jump}


@per_equations
def _blur(equations: Equations, jumps: Jumps) -> Equations:
    margins = _surfaces(equations, jumps)
    truths = {jump.first: (1 - ca.tanh(margins[jump.first] / jump.width)) / 2 for jump in jumps if jump}
    return with_pointwise(equations, _with_truths(equations, jumps, truths))


@per_equations
def _with_branch_controls(equations: Equations, jumps: Jumps) -> Equations:
    """The equations with a control for each surface, and a row that keeps the flight on its side."""
    margins = _surfaces(equations, jumps)
    truths = {first: ca.SX.sym("truth") for first in margins}
    sides = [(2 * truths[first] - 1) * margin for first, margin in margins.items()]
    pointwise = column([_with_truths(equations, jumps, truths), *sides])
    rows = {equations.path.numel() + number: equations.nu + number for number in range(len(margins))}
    return replace(add_controls(equations, NAME, column(truths.values()), pointwise), branch_rows=rows)


def _hold_branches(
    problem: ControlProblem, jumps: Jumps, rough: Trajectory
) -> tuple[ControlProblem, dict[int, Branching]]:
    """The problem that starts from a rough answer, and by control the branches which that answer takes."""
    problem = with_earlier_values(problem, rough, {})
    if not any(jumps):
        return problem, {}
    fractions = np.linspace(0, 1, GUESS_SAMPLES)
    k = np.zeros(problem.equations.k.numel())
    k[problem.equations.parts.chosen] = rough.k[problem.equations.parts.chosen]
    points = Points(fractions * rough.duration, rough.x(fractions), problem.control_guess, k)
    margins = _margins(problem, points)[:, list(_surfaces(problem.equations, jumps)), 0]
    is_true = margins < 0
    is_true[[0, -1]] = is_true[[1, -2]]  # an end that lies on a surface is no crossing
    branchings = {}
    for number, (margin, truth) in enumerate(zip(margins.T, is_true.T, strict=True)):
        before = np.flatnonzero(np.diff(truth))
        crossings = fractions[before] + fractions[1] * margin[before] / (margin[before] - margin[before + 1])
        branchings[problem.equations.nu + number] = Branching(bool(truth[0]), crossings)
    count = len(branchings)
    held = replace(
        problem,
        equations=_with_branch_controls(problem.equations, jumps),
        control_bounds=np.hstack([problem.control_bounds, np.tile([[0.0], [1.0]], count)]),
        control_guess=np.hstack([problem.control_guess, is_true]),
        path_bounds=np.hstack([problem.path_bounds, np.tile([[-np.inf], [0.0]], count)]),
    )
    return held, branchings
