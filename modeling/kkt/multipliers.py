"""The checker's own multipliers: those of the best step in a convex model of the program.

A sparse cone solver only proposes them. What they show is measured afterwards.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from orbitbench.modeling.kkt.expansion import Expansion
from orbitbench.modeling.program import Vector

if TYPE_CHECKING:
    from orbitbench.modeling.kkt.cones import Cones

ACCURACY = 1e-10  # asked of the cone solver, relative to the objective
ENOUGH = 1e-7  # the accuracy with which its value still counts
FAR = 1e3  # a row whose side lies this many of its own spans away is scaled by that distance


class Proposal(NamedTuple):
    """The best step, its multipliers, and what it gains: inf if there is no end to it, NaN if unknown."""

    move: Vector
    multipliers: Vector
    gain: float


def propose(local: Expansion, objective_size: float, cones: Cones | None = None) -> Proposal:
    """Minimize an expansion whose Hessian is semidefinite. Sides that the point is past move to the point.

    Args:
        local: The program around the point. It is solved in units of its `sizes`.
        objective_size: The unit of the objective.
        cones: Further constraints, whose multipliers follow those of the rows.
    """
    n, m = local.x.size, local.g.size
    units = sparse.diags_array(local.sizes)
    rows = sparse.vstack([local.jacobian.sparse() @ units, units], format="csr")
    values = np.r_[local.g, local.x]
    lower, upper = np.r_[local.row_lower, local.lower], np.r_[local.row_upper, local.upper]
    spans = abs(rows).max(axis=1).toarray().ravel()

    equations = np.flatnonzero((lower == upper) & (spans > 0))
    is_inequality = (lower < upper) & (spans > 0)
    with_upper = np.flatnonzero(is_inequality & (upper < np.inf))
    with_lower = np.flatnonzero(is_inequality & (lower > -np.inf))
    chosen = np.r_[equations, with_upper, with_lower]
    slacks = np.r_[np.zeros(equations.size), (upper - values)[with_upper], (values - lower)[with_lower]].clip(
        0
    )
    signs = np.repeat([1.0, 1.0, -1.0], [equations.size, with_upper.size, with_lower.size])
    factors = signs / np.maximum(spans[chosen], slacks / FAR)
    matrix, limits = rows[chosen] * factors[:, None], slacks * np.abs(factors)
    kinds = [clarabel.ZeroConeT(equations.size), clarabel.NonnegativeConeT(with_upper.size + with_lower.size)]

    cone_factors = np.empty(0)
    if cones is not None and cones.heads.size:
        vectors = cones.matrix @ units
        cone_spans = np.maximum.reduceat(abs(vectors).max(axis=1).toarray().ravel(), cones.heads)
        cone_factors = 1 / cone_spans[cones.owners]
        matrix = sparse.vstack([matrix, -vectors * cone_factors[:, None]])
        limits = np.r_[limits, (cones.matrix @ local.x + cones.shift) * cone_factors]
        kinds += map(clarabel.SecondOrderConeT, cones.form.cone_sizes.tolist())

    quadratic = sparse.triu(units @ local.hessian.sparse() @ units / objective_size, format="csc")
    cost = local.gradient * local.sizes / objective_size
    solver = clarabel.DefaultSolver(quadratic, cost, sparse.csc_array(matrix), limits, kinds, _settings())
    found = solver.solve()

    duals = objective_size * np.array(found.z)
    multipliers = np.bincount(chosen, -factors * duals[: chosen.size], m + n)[:m]
    gains = {"Solved": -found.obj_val_dual, "AlmostSolved": -found.obj_val_dual, "DualInfeasible": np.inf}
    return Proposal(
        move=np.nan_to_num(np.array(found.x) * local.sizes),
        multipliers=np.nan_to_num(np.r_[multipliers, duals[chosen.size :] * cone_factors]),
        gain=objective_size * gains.get(str(found.status), np.nan),
    )


def _settings() -> clarabel.DefaultSettings:
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    for name in ("tol_gap_abs", "tol_gap_rel", "tol_feas"):
        setattr(settings, name, ACCURACY)
        setattr(settings, f"reduced_{name}", ENOUGH)
    return settings
