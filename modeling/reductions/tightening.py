"""Smaller big-M coefficients, with the same optimum (Savelsbergh, 1994).

In the row f <= M on, a solver's tolerance on `on` lets M times as much through. Where the other rows keep
f under some U, the row f <= U on says the same of whole numbers, and leaks much less.
"""

from dataclasses import replace

import casadi as ca
import numpy as np

from orbitbench.modeling.expressions.triplets import Indices, Triplets, sum_by
from orbitbench.modeling.kkt.slopes import Slopes
from orbitbench.modeling.program import Program, Symbolic, Vector

WORTHWHILE = 1e3  # the least factor by which a coefficient must shrink; solvers cope with less
ROOM = 2.0  # a new coefficient is this many times the least valid one, so that no rounding cuts a point off
PASSES = 10  # of bounds through the rows


def tighten(program: Program, cutoff: float = np.inf) -> Program:
    """The program with smaller coefficients on its two-valued integers, or itself if none is large.

    Args:
        program: A symbolic one. Only its affine rows with one side change.
        cutoff: The objective of a known point.

    Returns:
        A program with the same optimum. It has no new integer point, but may lack some that are not needed.
    """
    m = program.constraint_lower.size
    with np.errstate(all="ignore"):
        matrix, shift = _affine_rows(program)
        row_lower = np.r_[program.constraint_lower, -np.inf] - shift
        row_upper = np.r_[program.constraint_upper, cutoff] - shift
        is_switch = program.integer & (program.upper - program.lower == 1)
        signs = np.isfinite(row_upper).astype(float) - np.isfinite(row_lower)
        signs[m] = 0
        is_candidate = is_switch[matrix.columns] & (signs[matrix.rows] != 0)
        if not is_candidate.any():
            return program
        lower, upper = _implied_bounds(program, matrix, row_lower, row_upper)
        if not np.isnan(shift).any():
            needed = _greatest_need(matrix, row_lower, row_upper, lower, upper)
            upper = np.where(program.integer, upper, np.minimum(upper, needed))
        lower = np.where(is_switch, program.lower, lower)
        upper = np.where(is_switch, program.upper, upper)

        # As a row with an upper side, each switch has a value that presses on the row and one that frees it.
        upward = matrix._replace(values=matrix.values * signs[matrix.rows])
        limits = np.where(signs > 0, row_upper, -row_lower)[matrix.rows]
        pressing = np.where(upward.values > 0, upper[matrix.columns], lower[matrix.columns])
        excess = _greatest_of_others(upward, lower, upper) - (limits - upward.values * pressing)
        is_big = is_candidate & (excess > 0) & (np.abs(matrix.values) > WORTHWHILE * excess)
    if not is_big.any():
        return program

    # One switch a row: each new coefficient is valid for the row as it stands.
    entries = np.flatnonzero(is_big)
    rows, first = np.unique(matrix.rows[entries], return_index=True)
    entries = entries[first]
    values = matrix.values.copy()
    values[entries] = np.sign(values[entries]) * ROOM * excess[entries]
    at_pressing = pressing[entries]
    sides = np.where(signs > 0, row_upper, row_lower)[rows] - matrix.values[entries] * at_pressing
    sides += values[entries] * at_pressing
    return _with_rows(program, matrix._replace(values=values), rows, sides)


def implied_bounds(program: Program) -> tuple[Vector, Vector]:
    """Bounds that every feasible point has, from the variables' own and from the affine rows."""
    with np.errstate(all="ignore"):
        matrix, shift = _affine_rows(program)
        row_lower = np.r_[program.constraint_lower, -np.inf] - shift
        row_upper = np.r_[program.constraint_upper, np.inf] - shift
        return _implied_bounds(program, matrix, row_lower, row_upper)


def _affine_rows(program: Program) -> tuple[Triplets, Vector]:
    """The constraints and then the objective, as a matrix and a shift. A row that is not affine has NaN."""
    body, n, m = program.symbolic, program.lower.size, program.constraint_lower.size
    origin = Slopes(program, np.zeros(n), np.ones(n))
    is_bent = np.r_[body.bent[body.objectives :], body.objectives != 1 or body.bent[0]]
    if program.lifted is None and not (isinstance(body.x, ca.SX) and ca.vertcat(body.f, body.g).is_smooth()):
        is_bent[:] = True  # a rounding or a comparison has no curvature either
    rows = np.r_[origin.rows, np.full(n, m)]
    columns, values = np.r_[origin.columns, np.arange(n)], np.r_[origin.entries, origin.gradient]
    kept = ~is_bent[rows] & (values != 0)
    shift = np.where(is_bent, np.nan, np.r_[origin.g, origin.f.sum()])
    return Triplets(rows[kept], columns[kept], values[kept], (m + 1, n)), shift


def _implied_bounds(
    program: Program, matrix: Triplets, row_lower: Vector, row_upper: Vector
) -> tuple[Vector, Vector]:
    """Bounds that every point within the rows' sides has."""
    lower, upper = program.lower.copy(), program.upper.copy()
    negated = matrix._replace(values=-matrix.values)
    is_positive = matrix.values > 0
    for _ in range(PASSES):
        before = np.r_[lower, upper]
        least = (row_lower[matrix.rows] - _greatest_of_others(matrix, lower, upper)) / matrix.values
        most = (row_upper[matrix.rows] + _greatest_of_others(negated, lower, upper)) / matrix.values
        np.fmax.at(lower, matrix.columns, np.where(is_positive, least, most))
        np.fmin.at(upper, matrix.columns, np.where(is_positive, most, least))
        if (lower > upper).any():  # the solver is the one to prove that there is no point
            return before[: lower.size], before[lower.size :]
        if np.array_equal(before, np.r_[lower, upper]):
            break
    return lower, upper


def _greatest_need(
    matrix: Triplets, row_lower: Vector, row_upper: Vector, lower: Vector, upper: Vector
) -> Vector:
    """For each variable of a linear program, a value above which it helps no row, nor the objective."""
    least_of_others = -_greatest_of_others(matrix._replace(values=-matrix.values), lower, upper)
    greatest_of_others = _greatest_of_others(matrix, lower, upper)
    is_positive = matrix.values > 0
    sides = np.where(is_positive, row_lower[matrix.rows], row_upper[matrix.rows])
    needs = (sides - np.where(is_positive, least_of_others, greatest_of_others)) / matrix.values
    needs[np.isinf(sides)] = -np.inf
    needs[(matrix.rows == matrix.shape[0] - 1) & ~is_positive] = np.inf  # the objective always wants more
    greatest = lower.copy()
    np.maximum.at(greatest, matrix.columns, needs)
    return np.where(np.isfinite(greatest), greatest, np.inf)


def _greatest_of_others(matrix: Triplets, lower: Vector, upper: Vector) -> Vector:
    """For each entry, a number that the rest of its row cannot exceed within the bounds."""
    rows, height = matrix.rows, matrix.shape[0]
    terms = matrix.values * np.where(matrix.values > 0, upper[matrix.columns], lower[matrix.columns])
    terms = np.where(matrix.values == 0, 0.0, terms)
    is_endless = np.isinf(terms)
    terms[is_endless] = 0

    # A row's largest term is kept out of its sum, since taking it off again would lose the small ones.
    order = np.lexsort((-np.abs(terms), rows))
    is_largest = np.zeros(terms.size, bool)
    is_largest[order[np.unique(rows[order], return_index=True)[1]]] = True
    largest = sum_by(rows, terms * is_largest, height)[rows]
    rest = sum_by(rows, terms * ~is_largest, height)[rows]
    others = np.where(is_largest, rest, largest + (rest - terms))
    magnitudes = sum_by(rows, np.abs(terms) * ~is_largest, height)[rows] + np.abs(largest) * ~is_largest
    others += np.finfo(float).eps * np.bincount(rows, minlength=height)[rows] * magnitudes
    return np.where(sum_by(rows, is_endless * 1.0, height)[rows] > is_endless, np.inf, others)


def _with_rows(program: Program, matrix: Triplets, rows: Indices, sides: Vector) -> Program:
    """The program with these rows taken from the matrix, and with these values for their one side."""
    body = program.symbolic
    whole = ca.DM.triplet(matrix.rows.tolist(), matrix.columns.tolist(), ca.DM(matrix.values), *matrix.shape)
    g = type(body.x)(body.g)
    g[rows.tolist()] = ca.mtimes(whole[rows.tolist(), :], body.x)
    lower, upper = program.constraint_lower.copy(), program.constraint_upper.copy()
    lower[rows] = np.where(np.isfinite(lower[rows]), sides, -np.inf)
    upper[rows] = np.where(np.isfinite(upper[rows]), sides, np.inf)
    return replace(
        program, body=Symbolic(body.x, body.p, body.f, g), constraint_lower=lower, constraint_upper=upper
    )
