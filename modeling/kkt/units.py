"""The natural units of a program: those in which its coefficients are nearest to 1.

They minimize the sum of the squared logarithms of the coefficients (Curtis and Reid, 1972). Constants,
bounds and integers have no unit to choose, and anchor the rest. A variable that is typed in another unit
gets a natural unit that differs by just that factor, so whatever is measured in them does not change.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from orbitbench.modeling.expressions.triplets import Triplets
from orbitbench.modeling.kkt.sizes import at_origin, magnitude
from orbitbench.modeling.kkt.slopes import Slopes
from orbitbench.modeling.program import Program, Vector

NO_LIMIT = 1e19  # from here on, a bound or a right-hand side stands for infinity
MOST_ITERATIONS = 100  # of the fit; a unit need only be right to a factor of a few
ACCURACY = 1e-4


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
    terms, constants, column_units = _read_terms(program)
    unknowns = column_units.shape[1]
    own = sparse.eye_array(unknowns, format="csr")

    is_term = magnitude(terms.values) > 0
    has_constant = np.flatnonzero(constants)
    bounds = np.maximum(_finite_size(program.lower), _finite_size(program.upper))
    has_bound = np.flatnonzero(bounds)
    equations = sparse.vstack(
        [
            own[n + terms.rows[is_term]] - column_units[terms.columns[is_term]],
            own[n + has_constant],
            own[has_bound],
        ],
        format="csr",
    )
    logarithms = np.log2(np.r_[np.abs(terms.values[is_term]), constants[has_constant], bounds[has_bound]])

    counts = np.bincount(equations.indices, minlength=unknowns)
    weights = 1 / np.sqrt(np.maximum(counts, 1))
    weights[:n][program.integer] = 0
    exponents = np.zeros(unknowns)
    if logarithms.any():
        weighted = sparse.csr_array(equations * weights)
        exponents = weights * lsqr(weighted, logarithms, 0, ACCURACY, ACCURACY, iter_lim=MOST_ITERATIONS)[0]
    units = 2.0 ** exponents.clip(-300, 300)
    return NaturalUnits(x=units[:n], g=units[n + 1 : n + 1 + m], f=float(units[n]))


def _read_terms(program: Program) -> tuple[Triplets, Vector, Any]:
    """The coefficients, each row's constant, and the logarithm of each column's unit as a matrix.

    The rows are the objective, the constraints, and then the radicands and factors of a lifted body. The
    unknowns are the logarithms of the units of the variables, and then those of the rows.
    """
    from scipy import sparse

    body, n, m = program.symbolic, program.lower.size, program.constraint_lower.size
    lifted = body.lifted if body.objectives == 1 and not body.derivatives else None
    if lifted is None:
        terms, shift = _affine_terms(program)
        return terms, np.r_[0, _row_constants(program, shift)], sparse.eye_array(n, n + 1 + m, format="csr")

    whole = lifted.matrix(program.parameters)
    shift = whole[:, [-1]].toarray().ravel()
    constants = np.r_[0, _row_constants(program, shift[1 : 1 + m]), magnitude(shift[1 + m :])]
    own = sparse.eye_array(n + whole.shape[0], format="csr")
    first_radicand = n + 1 + m
    first_left = first_radicand + lifted.norms.numel()
    first_right = first_left + lifted.products.numel()
    norms = own[first_radicand:first_left] / 2
    products = own[first_left:first_right] + own[first_right:]
    return Triplets.of(whole[:, :-1]), constants, sparse.vstack([own[:n], norms, products], format="csr")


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
