"""Turns an assembly into a program body, in scaled unknowns and without the fixed ones."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np

from orbitbench.modeling.control.assembly import Assembly, Entries, Sites
from orbitbench.modeling.program import Symbolic, Vector


@dataclass(frozen=True, eq=False)
class Placed:
    """The sites of one block as expressions: their inputs, P by the free unknowns, and B."""

    sites: Sites
    inputs: ca.MX
    gather: ca.DM
    scatter: ca.DM

    def call(self, function: ca.Function, *others: ca.MX) -> ca.MX:
        return function.map(self.sites.count)(self.inputs, *others)

    def diagonal(self, function: ca.Function, *others: ca.MX) -> ca.MX:
        """The matrices of all sites as one block-diagonal matrix."""
        blocks = ca.kron(ca.Sparsity.diag(self.sites.count), function.sparsity_out(0))
        return ca.sparsity_cast(self.call(function, *others), blocks)

    def weights(self, row_weights: ca.MX | ca.DM) -> ca.MX:
        return ca.reshape(ca.densify(self.scatter.T @ row_weights), -1, self.sites.count)


class Body:
    """y is `unknown_scales` times the unknowns where they are not zero, and else comes with the parameters.

    Row r is multiplied by `row_factors[r]`, or left out if that is zero.
    """

    def __init__(
        self, assembly: Assembly, unknown_scales: Vector, row_factors: Vector, parameters: int
    ) -> None:
        self.assembly, self.unknown_scales, self.row_factors = assembly, unknown_scales, row_factors
        self.fixed = (unknown_scales == 0).astype(float)
        self.z = ca.MX.sym("z", int(np.count_nonzero(unknown_scales)))
        self.given = ca.MX.sym("p", parameters + int(self.fixed.sum()))
        self.p, self.fixed_values = ca.vertsplit(self.given, [0, parameters, self.given.numel()])

    def affine(self, entries: Entries, row_factors: Vector) -> tuple[ca.MX, ca.DM]:
        """A matrix times y, and its derivative by the unknowns."""
        slope = entries.scaled(row_factors, self.unknown_scales)
        offset = entries.scaled(row_factors, self.fixed)
        return ca.densify(slope @ self.z + offset @ self.fixed_values), slope

    def place(self, sites: Sites) -> Placed:
        inputs, gather = self.affine(sites.gather, np.ones(sites.count * sites.block.width))
        scatter = sites.scatter.scaled(self.row_factors, np.ones(sites.count * sites.block.height))
        return Placed(sites, ca.reshape(inputs, -1, sites.count), gather, scatter)

    @cached_property
    def placed(self) -> list[Placed]:
        return [self.place(sites) for sites in self.assembly.sites]

    def symbolic(self, *, derivatives: bool) -> Symbolic:
        linear, slope = self.affine(self.assembly.linear, self.row_factors)
        f, g = ca.vertsplit(linear, [0, 1, linear.numel()])
        gradient, jacobian = ca.MX(slope[0, :].T), ca.MX(slope[1:, :])
        for placed in self.placed:
            block, cost, rows = placed.sites.block, placed.scatter[0, :], placed.scatter[1:, :]
            values = ca.vec(placed.call(block.value, self.p))
            if cost.nnz():
                weights = ca.reshape(ca.densify(cost.T), -1, placed.sites.count)
                f += cost @ values
                gradient += placed.gather.T @ ca.vec(placed.call(block.gradient, self.p, weights))
            if rows.nnz():
                g += rows @ values
                jacobian += rows @ placed.diagonal(block.jacobian, self.p) @ placed.gather
        if not derivatives:
            return Symbolic(self.z, self.given, f, g)
        point = [self.z, self.given]
        functions = [
            ca.Function("grad_f", point, [f, ca.densify(gradient)]),
            ca.Function("jac_g", point, [g, jacobian]),
            self._hessian(self.placed, g.numel()),
        ]
        return Symbolic(self.z, self.given, f, g, derivatives={each.name(): each for each in functions})

    def _hessian(self, placed: Iterable[Placed], constraints: int) -> ca.Function:
        lam_f, lam_g = ca.MX.sym("lam_f"), ca.MX.sym("lam_g", constraints)
        hessian = ca.MX(self.z.numel(), self.z.numel())
        for part in placed:
            if part.sites.block.hessian.nnz_out(0):
                weights = part.weights(ca.vertcat(lam_f, lam_g))
                hessian += part.gather.T @ (
                    part.diagonal(part.sites.block.hessian, self.p, weights) @ part.gather
                )
        return ca.Function("hess_lag", [self.z, self.given, lam_f, lam_g], [ca.triu(hessian)])
