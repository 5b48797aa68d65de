"""Cones for solvers that need derivatives everywhere, which a norm lacks at zero."""

from dataclasses import replace
from functools import wraps

import casadi as ca
import numpy as np

from orbitbench.modeling.expressions.lifting import Lifted
from orbitbench.modeling.outcome import Outcome
from orbitbench.modeling.program import Program, Symbolic
from orbitbench.solvers.backend import Run, Settings

APEX = 5e-10  # above Ipopt's relaxation of bounds


def smoothing_cones(run: Run) -> Run:
    """Lets a backend see each norm |v| of a conic program as a variable s >= 0.

    The new row v.v / r <= r, with r = s + APEX, is convex and smooth, and lets |v| exceed s by APEX at most.
    """

    @wraps(run)
    def smoothed(program: Program, settings: Settings) -> Outcome:
        lifted = program.lifted
        if lifted is None or lifted.norms.is_empty() or program.kind != "conic":
            return run(program, settings)
        outcome = run(_with_norm_variables(program, lifted), settings)
        n, m = program.lower.size, program.constraint_lower.size
        sizes = {"x": n, "multipliers": m, "bound_multipliers": n}
        parts = {name: getattr(outcome, name) for name in sizes}
        return replace(outcome, **{k: part[: sizes[k]] for k, part in parts.items() if part is not None})

    return smoothed


def _with_norm_variables(program: Program, lifted: Lifted) -> Program:
    cache, s = program.symbolic.cache, lifted.norms
    if "smoothed" not in cache:
        rows, radicands = ca.substitute(
            [lifted.rows, lifted.radicands], [lifted.products], [lifted.left * lifted.right]
        )
        f, g = ca.vertsplit(rows, [0, program.body.objectives, rows.numel()])
        body = Symbolic(
            ca.vertcat(lifted.x, s), lifted.p, f, ca.vertcat(g, radicands / (s + APEX) - (s + APEX))
        )
        cache["smoothed"] = body, ca.Function("norms", [lifted.x, lifted.p], [ca.sqrt(radicands)])
    body, norms = cache["smoothed"]
    start = np.nan_to_num(norms(program.guess, program.parameters).full().ravel())
    zeros = np.zeros(start.size)
    return Program(
        body,
        lower=np.r_[program.lower, zeros],
        upper=np.r_[program.upper, zeros + np.inf],
        guess=np.r_[program.guess, 1.1 * start + 0.1],
        integer=np.r_[program.integer, zeros > 0],
        constraint_lower=np.r_[program.constraint_lower, zeros - np.inf],
        constraint_upper=np.r_[program.constraint_upper, zeros],
        parameters=program.parameters,
    )
