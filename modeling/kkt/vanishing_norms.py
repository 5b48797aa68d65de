"""Stationarity where a norm vanishes, and so has a whole ball of slopes in place of a gradient."""

from __future__ import annotations

from typing import TYPE_CHECKING

import clarabel
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from orbitbench.modeling.expressions.conic import conic_form
from orbitbench.modeling.program import Vector

if TYPE_CHECKING:
    from orbitbench.modeling.kkt.optimality import Optimality


def norm_subgradient(optimality: Optimality) -> tuple[Vector, float]:
    """The Lagrangian's slope with each weighted norm w |v| replaced by u . v, and how much lower that lies.

    Any u with |u| <= w is valid. A cone solver only proposes it: the caller measures the result.
    """
    here = optimality.here
    form, n = conic_form(here.program), here.x.size
    assert form is not None
    y = np.r_[here.x, np.zeros(form.cost.size - n)]
    slope, weights = np.split(form.quadratic @ y + form.cost - form.matrix.T @ optimality.multipliers, [n])
    owners = np.repeat(np.arange(weights.size), form.cone_sizes)
    under, v = form.cones[:, :n], form.cones @ np.r_[y, 1]
    in_norm = owners < form.norms
    slope = slope + under.T @ np.where(in_norm, 0, 2 * weights[owners] * v)  # the quadratic rows are smooth

    owners, v, weights = owners[in_norm], v[in_norm], np.maximum(weights[: form.norms], 0)
    turns = sparse.csr_array(under[np.flatnonzero(in_norm)].T * weights[owners])
    total = float(weights @ np.sqrt(np.bincount(owners, v**2)))
    directions = _propose(optimality, slope, turns, weights[owners] * v, total, form.cone_sizes[: form.norms])
    directions /= np.maximum(1, np.sqrt(np.bincount(owners, directions**2)))[owners]
    return slope + turns @ directions, max(total - float(weights[owners] * v @ directions), 0.0)


def _propose(
    optimality: Optimality,
    slope: Vector,
    turns: sparse.csr_array,
    values: Vector,
    total: float,
    sizes: NDArray[np.intp],
) -> Vector:
    """Directions u / w that minimize the worst error t. Each cone's first entry is unused."""
    here, scales, count = optimality.here, optimality.gradient_scales, values.size
    errors, rest = turns / scales[:, None], slope / scales
    if optimality.bound_multipliers is None:  # an active bound may hold any slope of its sign
        near = 1e-6 * here.sizes
        above, below = here.x - here.program.lower > near, here.program.upper - here.x > near
    else:
        rest = rest - optimality.bound_multipliers / scales
        above = below = np.ones(rest.size, bool)
    linear = sparse.vstack(
        [errors[above], -errors[below], sparse.csr_array(-values[None] / optimality.scale)]
    )
    heads = np.isin(np.arange(count), np.cumsum(sizes) - sizes)
    matrix = sparse.block_array(
        [[linear, -np.ones((linear.shape[0], 1))], [sparse.diags_array(heads - 1.0), None]], format="csc"
    )
    limits = np.r_[-rest[above], rest[below], -total / optimality.scale, heads]
    cones = [clarabel.NonnegativeConeT(linear.shape[0]), *map(clarabel.SecondOrderConeT, sizes.tolist())]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.tol_gap_abs, settings.tol_feas = False, 1e-10, 1e-10
    cost, no_quadratic = np.r_[np.zeros(count), 1.0], sparse.csc_array((count + 1, count + 1))
    found = clarabel.DefaultSolver(no_quadratic, cost, matrix, limits, cones, settings).solve()
    return np.where(heads, 0, found.x[:count])
