"""A body's CasADi functions, built once and called on NumPy buffers, which spares every conversion."""

from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np

from orbitbench.modeling.program import Symbolic, Vector

HUGE = 1e20  # in place of a value that is no number, so that a solver steps back
RECIPES = {
    "values": (["x", "p"], ["f", "g"]),
    "grad_f": (["x", "p"], ["f", "grad:f:x"]),
    "jac_g": (["x", "p"], ["g", "jac:g:x"]),
    "hess_lag": (["x", "p", "lam:f", "lam:g"], ["triu:hess:lagrangian:x:x"]),
}


def expressions(body: Symbolic) -> dict[str, Any]:
    """The body as `nlpsol` takes it."""
    f, g = (ca.densify(ca.vec(type(body.x)(part))) for part in (body.f, body.g))
    return {"x": body.x, "p": body.p, "f": f, "g": g}


def function_of(body: Symbolic, name: str) -> ca.Function:
    """One of `RECIPES`: the body's own if it brings one, else by automatic differentiation."""
    if name in body.derivatives:
        return body.derivatives[name]
    if name not in body.cache:
        whole = ca.Function("program", expressions(body), ["x", "p"], ["f", "g"])
        body.cache[name] = whole.factory(name, *RECIPES[name], {"lagrangian": ["f", "g"]})
    return body.cache[name]


def renamed(body: Symbolic, outputs: Mapping[str, list[str]], finite: bool = False) -> dict[str, ca.Function]:
    """The body's functions under the names, and with the outputs, that one of CasADi's solvers looks for.

    `finite` puts a large number for each value that is not one, and zero for such a derivative.
    """
    x, p = ca.MX.sym("x", body.x.numel()), ca.MX.sym("p", body.p.numel())
    weight, multipliers = ca.MX.sym("weight"), ca.MX.sym("multipliers", body.g.numel())
    parts = dict(zip(["f", "g"], function_of(body, "values")(x, p), strict=True))
    parts["gradient"] = ca.densify(function_of(body, "grad_f")(x, p)[1])
    parts["jacobian"] = function_of(body, "jac_g")(x, p)[1]
    parts["upper_hessian"] = function_of(body, "hess_lag")(x, p, weight, multipliers)
    parts["hessian"] = ca.triu2symm(parts["upper_hessian"])
    parts["lagrangian_gradient"] = weight * parts["gradient"] + parts["jacobian"].T @ multipliers
    for name, part in parts.items() if finite else ():
        entries = part.nz[:]
        kept = ca.if_else(ca.fabs(entries) < ca.inf, entries, HUGE if name in "fg" else 0)
        parts[name] = ca.sparsity_cast(kept, part.sparsity()) if part.nnz() else part
    return {
        name: ca.Function(
            name, [x, p, weight, multipliers][: 4 if "hess" in name else 2], [*map(parts.get, made)]
        )
        for name, made in outputs.items()
    }


class Buffered:
    """Calls a function on the nonzeros of its arguments. Each call overwrites the last one's results."""

    def __init__(self, function: ca.Function) -> None:
        self.function = function
        self.buffer, self._run = function.buffer()
        self._arguments = [np.zeros(function.nnz_in(k)) for k in range(function.n_in())]
        self._results = [np.zeros(function.nnz_out(k)) for k in range(function.n_out())]
        for k, argument in enumerate(self._arguments):
            self.buffer.set_arg(k, argument.data)
        for k, result in enumerate(self._results):
            self.buffer.set_res(k, result.data)

    def __call__(self, *values: Any) -> list[Vector]:
        for argument, value in zip(self._arguments, values, strict=True):
            argument[:] = value
        self._run()
        return self._results
