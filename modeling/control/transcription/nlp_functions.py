"""Turns an assembly into a program body, in scaled unknowns and without the fixed ones."""

from dataclasses import dataclass
from functools import cached_property, reduce
from operator import add

import casadi as ca
import numpy as np

from orbitbench.modeling.control.transcription.assembly import Assembly, Sites
from orbitbench.modeling.control.transcription.entries import Entries
from orbitbench.modeling.program import Symbolic, Vector


@dataclass(frozen=True, eq=False)
class Placed:
    """The sites of one block as expressions: their inputs, P by the free unknowns, and B by the constraints.

    `costs` has a row a site: how much each output counts in the objective.
    """

    sites: Sites
    inputs: ca.MX
    gather: ca.DM
    scatter: ca.DM
    costs: Vector

    def call(self, function: ca.Function, *others: ca.MX) -> list[ca.MX]:
        """One of the block's functions at all sites, with a column a site."""
        mapped = function if self.sites.count == 1 else function.map(self.sites.count)
        return mapped.call([self.inputs, *others])

    def diagonal(self, function: ca.Function, *others: ca.MX) -> ca.MX:
        """The matrices of all sites as one block-diagonal matrix."""
        (matrices,) = self.call(function, *others)
        if self.sites.count == 1:
            return matrices
        return ca.sparsity_cast(
            matrices, ca.kron(ca.Sparsity.diag(self.sites.count), function.sparsity_out(0))
        )

    @cached_property
    def spread(self) -> ca.MX:
        """The transpose of `gather`: from derivatives by the inputs to those by the unknowns."""
        return ca.MX(self.gather.T)

    def cost(self, p: ca.MX) -> tuple[ca.MX, ca.MX]:
        """These sites' share of the objective, and its gradient by the unknowns."""
        counted = np.flatnonzero(self.costs.any(axis=0))
        weights = ca.MX(ca.DM(self.costs[:, counted].T))
        values, slopes = self.call(self.sites.block.weighted(tuple(counted.tolist())), p, weights)
        return ca.sum2(values), ca.mac(self.spread, ca.vec(slopes), ca.MX.zeros(self.gather.size2()))


class Body:
    """The functions of a program, from an assembly.

    Args:
        assembly: The rows as functions of y. Row 0 is the objective.
        unknown_scales: Each entry of y is its scale times an unknown. Where the scale is zero the entry is
            fixed, and its value follows the model's parameters in the program's.
        row_factors: Each row is multiplied by its own, or left out where that is zero.
        parameters: The number of the model's parameters.
    """

    def __init__(
        self, assembly: Assembly, unknown_scales: Vector, row_factors: Vector, parameters: int
    ) -> None:
        self.assembly = assembly
        fixed = unknown_scales == 0
        self.constraint_factors = np.append(0.0, row_factors[1:])
        self.cost_factors = row_factors - self.constraint_factors
        self.z = ca.MX.sym("z", int(np.count_nonzero(unknown_scales)))
        self.given = ca.MX.sym("p", parameters + int(fixed.sum()))
        self.p = self.given[:parameters, 0]
        # Each entry of y is a factor times an entry of this one column.
        self._column = ca.vertcat(self.z, self.given[parameters:, 0])
        self._factors = unknown_scales + fixed
        self._places = np.where(fixed, self.z.numel() + fixed.cumsum(), (~fixed).cumsum()) - 1

    def affine(self, entries: Entries, row_factors: Vector) -> tuple[ca.MX, ca.DM]:
        """A matrix times y, and its derivative by the unknowns."""
        matrix = entries.to_matrix(row_factors, self._factors, self._places)
        product = ca.mac(ca.MX(matrix), self._column, ca.MX.zeros(matrix.size1()))
        return product, matrix[:, : self.z.numel()]

    def place(self, sites: Sites) -> Placed:
        """The sites as expressions of the unknowns."""
        count, block = sites.count, sites.block
        inputs, gather = self.affine(sites.gather, np.ones(count * block.width))
        outputs = np.arange(count * block.height)
        scatter = sites.scatter.to_matrix(self.constraint_factors, np.ones(outputs.size), outputs)
        costs = sites.weights(self.cost_factors).reshape(count, block.height)
        return Placed(sites, ca.reshape(inputs, block.width, count), gather, scatter, costs)

    def symbolic(self) -> Symbolic:
        """The objective and the constraints, with their first and second derivatives."""
        placed = [self.place(sites) for sites in self.assembly.sites]
        f, gradient = self._objective(placed)
        g, jacobian = self._constraints(placed)
        point = [self.z, self.given]
        functions = {
            "grad_f": ca.Function("grad_f", point, [f, gradient]),
            "jac_g": ca.Function("jac_g", point, [g, jacobian]),
            "hess_lag": self._hessian(placed, g.numel()),
        }
        return Symbolic(self.z, self.given, f, g, derivatives=functions)

    def _objective(self, placed: list[Placed]) -> tuple[ca.MX, ca.MX]:
        shares = [part.cost(self.p) for part in placed if part.costs.any()]
        if not shares or 0 in self.assembly.linear.triplets.rows:
            value, slopes = self.affine(self.assembly.linear, self.cost_factors)
            shares.append((value, ca.MX(ca.densify(slopes.T))))
        f, gradient = (reduce(add, terms) for terms in zip(*shares, strict=True))
        return f, gradient

    def _constraints(self, placed: list[Placed]) -> tuple[ca.MX, ca.MX]:
        g, linear = self.affine(self.assembly.linear, self.constraint_factors)
        jacobian = ca.MX(linear)
        for part in placed:
            if part.scatter.nnz():
                block = part.sites.block
                scatter = ca.MX(part.scatter)
                g = ca.mac(scatter, ca.vec(*part.call(block.value, self.p)), g)
                jacobian += ca.mtimes([scatter, part.diagonal(block.jacobian, self.p), ca.MX(part.gather)])
        return g, jacobian

    def _hessian(self, placed: list[Placed], constraints: int) -> ca.Function:
        lam_f = ca.MX.sym("lam_f")
        lam_g = ca.MX.sym("lam_g", constraints)
        terms = []
        for part in placed:
            block = part.sites.block
            if block.hessian.nnz_out(0):
                costs = ca.MX.zeros(part.costs.size)
                if part.costs.any():
                    costs = ca.densify(lam_f * ca.MX(ca.DM(part.costs.ravel().tolist())))
                weights = ca.mac(ca.MX(part.scatter.T), lam_g, costs)
                blocks = part.diagonal(
                    block.hessian, self.p, ca.reshape(weights, block.height, part.sites.count)
                )
                terms.append(ca.mtimes([part.spread, blocks, ca.MX(part.gather)]))
        hessian = ca.triu(reduce(add, terms)) if terms else ca.MX(self.z.numel(), self.z.numel())
        return ca.Function("hess_lag", [self.z, self.given, lam_f, lam_g], [hessian])
