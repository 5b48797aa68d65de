"""The natural units of a program: those in which its coefficients are nearest to 1.

They minimize the sum of the squared logarithms of the coefficients (Curtis and Reid, 1972). Constants,
bounds and integers have no unit to choose, and anchor the rest. A variable that is typed in another unit
gets a natural unit that differs by just that factor, so whatever is measured in them does not change.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from orbitbench.modeling.expressions.triplets import Triplets, sum_by
from orbitbench.modeling.kkt.sizes import at_origin, magnitude
from orbitbench.modeling.kkt.slopes import Slopes
from orbitbench.modeling.program import Program, Vector

NO_LIMIT = 1e19  # from here on, a bound or a right-hand side stands for infinity
MOST_ITERATIONS = 100  # of the fit; a unit need only be right to a factor of a few
ACCURACY = 1e-4  # of the fit, for the same reason
LARGEST_EXPONENT = 300  # of a unit, so that the product of three is still finite


class NaturalUnits(NamedTuple):
    """Of each variable, of each constraint and of the objective. It is 1 where the data say nothing."""

    x: Vector
    g: Vector
    f: float


class _Remembered(NamedTuple):
    numbers: bytes
    units: NaturalUnits


def natural_units(program: Program) -> NaturalUnits:
    """The units that a symbolic program's data suggest. Neither a guess nor an answer has any part in it."""
    sides = program.lower, program.upper, program.constraint_lower, program.constraint_upper
    numbers = np.concatenate([*sides, program.parameters, program.integer]).tobytes()
    cache = program.symbolic.cache
    remembered = cache.get(_Remembered)
    if remembered is None or remembered.numbers != numbers:
        with np.errstate(all="ignore"):
            remembered = cache[_Remembered] = _Remembered(numbers, _fit(program))
    return remembered.units


def small_sizes(program: Program, x: Vector, sizes: Vector, margin: float = 1.0) -> Vector:
    """These sizes of the variables, lowered to `margin` natural units, but not under their magnitudes."""
    return np.maximum(np.abs(x), np.minimum(sizes, margin * natural_units(program).x))


def _fit(program: Program) -> NaturalUnits:
    """Each coefficient asks that log |coefficient| + log (its column's unit) = log (its row's unit)."""
    from scipy import sparse  # slow to import
    from scipy.sparse.linalg import lsqr

    n, m = program.lower.size, program.constraint_lower.size
    equations, logarithms = _equations(program)
    unknowns = equations.shape[1]
    weights = 1 / np.sqrt(np.maximum(np.bincount(equations.columns, minlength=unknowns), 1))
    weights[:n][program.integer] = 0
    exponents = np.zeros(unknowns)
    if logarithms.any():
        entries = equations.values * weights[equations.columns]
        weighted = sparse.csr_array((entries, (equations.rows, equations.columns)), shape=equations.shape)
        exponents = weights * lsqr(weighted, logarithms, 0, ACCURACY, ACCURACY, iter_lim=MOST_ITERATIONS)[0]
    units = 2.0 ** exponents.clip(-LARGEST_EXPONENT, LARGEST_EXPONENT)
    return NaturalUnits(x=units[:n], g=units[n + 1 : n + 1 + m], f=float(units[n]))


def _equations(program: Program) -> tuple[Triplets, Vector]:
    """The matrix and the right-hand side of the fit: a row for each coefficient, constant and bound."""
    n = program.lower.size
    terms, constants, column_units = _read_terms(program)
    bounds = np.maximum(_finite_size(program.lower), _finite_size(program.upper))
    is_term = magnitude(terms.values) > 0
    has_constant, has_bound = np.flatnonzero(constants), np.flatnonzero(bounds)

    sizes = np.concatenate([np.abs(terms.values[is_term]), constants[has_constant], bounds[has_bound]])
    own_units = np.concatenate([n + terms.rows[is_term], n + has_constant, has_bound])
    columns = column_units.pick_rows(terms.columns[is_term], np.ones(np.count_nonzero(is_term)))
    parts = [
        (np.arange(sizes.size), own_units, np.ones(sizes.size)),
        (columns.rows, columns.columns, -columns.values),
    ]
    return Triplets.join(parts, (sizes.size, column_units.shape[1])), np.log2(sizes)


def _read_terms(program: Program) -> tuple[Triplets, Vector, Triplets]:
    """The coefficients, each row's constant, and the logarithm of each column's unit as a matrix.

    The rows are the objective, the constraints, and then the radicands and factors of a lifted body. The
    unknowns are the logarithms of the units of the variables, and then those of the rows.
    """
    body, n, m = program.symbolic, program.lower.size, program.constraint_lower.size
    variables = np.arange(n), np.arange(n), np.ones(n)
    lifted = body.lifted if body.objectives == 1 and not body.derivatives else None
    if lifted is None:
        terms, shift = _affine_terms(program)
        return terms, np.r_[0, _row_constants(program, shift)], Triplets(*variables, (n, n + 1 + m))

    rows, columns, values, (height, width) = Triplets.of(lifted.matrix(program.parameters))
    is_constant = columns == width - 1
    terms = Triplets(rows[~is_constant], columns[~is_constant], values[~is_constant], (height, width - 1))
    shift = sum_by(rows[is_constant], values[is_constant], height)
    constants = np.concatenate([[0], _row_constants(program, shift[1 : 1 + m]), magnitude(shift[1 + m :])])

    # A norm's unit is the root of its radicand's, and a product's is that of its two factors.
    norms, products = np.arange(lifted.norms.numel()), np.arange(lifted.products.numel())
    first_radicand = n + 1 + m
    left = first_radicand + norms.size + products
    factors = np.column_stack([left, left + products.size]).ravel()
    parts = [
        variables,
        (n + norms, first_radicand + norms, np.full(norms.size, 0.5)),
        (n + norms.size + products.repeat(2), factors, np.ones(factors.size)),
    ]
    return terms, constants, Triplets.join(parts, (width - 1, n + height))


def _affine_terms(program: Program) -> tuple[Triplets, Vector]:
    """The coefficients of the rows that are affine, and their values at the origin: NaN for the others."""
    body, n, m = program.symbolic, program.lower.size, program.constraint_lower.size
    if body.derivatives or body.objectives != 1:  # a transcription comes scaled
        return Triplets.zeros(0), np.full(m, np.nan)
    origin = Slopes(program, np.zeros(n), np.ones(n))
    rows = np.r_[np.zeros(n, np.intp), 1 + origin.rows]
    values = np.where(body.bent[rows], 0.0, np.r_[origin.gradient, origin.entries])
    terms = Triplets(rows, np.r_[np.arange(n), origin.columns], values, (1 + m, n))
    return terms, np.where(body.bent[1:], np.nan, at_origin(program)[0])


def _row_constants(program: Program, shift: Vector) -> Vector:
    sides = program.constraint_lower, program.constraint_upper
    return np.maximum(*(_finite_size(side - shift) for side in sides))


def _finite_size(limits: Vector) -> Vector:
    return np.where(np.abs(limits) < NO_LIMIT, np.abs(limits), 0.0)
