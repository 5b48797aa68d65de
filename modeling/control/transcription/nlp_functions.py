"""Turns an assembly into a program body, in scaled unknowns and without the fixed ones."""

from itertools import accumulate

import casadi as ca
import numpy as np

from orbitbench.modeling.control.transcription.assembly import Assembly, Sites
from orbitbench.modeling.control.transcription.entries import Entries
from orbitbench.modeling.program import Symbolic, Vector


class Body:
    """The functions of a program, from an assembly.

    All sites share one matrix P and one B, so that the work grows only in proportion to the number of blocks.

    Args:
        assembly: The rows as functions of y. Row 0 is the objective.
        unknown_scales: Each entry of y is its scale times an unknown. Where the scale is zero the entry is
            fixed, and its value follows the model's parameters in the program's.
        row_factors: Each row is multiplied by its own, or left out where that is zero.
        parameters: The number of the model's parameters.

    Attributes:
        inputs: Those of each block's sites as expressions of the unknowns, with a column a site.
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

        every = assembly.sites
        input_edges = [0, *accumulate(sites.count * sites.block.width for sites in every)]
        self._output_edges = [0, *accumulate(sites.count * sites.block.height for sites in every)]
        gather = Entries.stack([sites.gather for sites in every], input_edges, axis=0)
        scatter = Entries.stack([sites.scatter for sites in every], self._output_edges, axis=1)
        inputs, slopes = self.affine(gather, np.ones(input_edges[-1]))
        self.inputs = {
            sites: ca.reshape(part, sites.block.width, sites.count)
            for sites, part in zip(every, ca.vertsplit(inputs, input_edges), strict=True)
        }
        outputs = np.arange(self._output_edges[-1])
        self._gather = ca.MX(slopes)
        self._spread = ca.MX(slopes.T)  # from derivatives by the inputs to those by the unknowns
        self._scatter = scatter.to_matrix(self.constraint_factors, np.ones(outputs.size), outputs)
        # The weight of each output in the objective.
        self._costs = scatter.transposed_times(self.cost_factors, outputs.size)

    def affine(self, entries: Entries, row_factors: Vector) -> tuple[ca.MX, ca.DM]:
        """A matrix times y, and its derivative by the unknowns."""
        matrix = entries.to_matrix(row_factors, self._factors, self._places)
        product = ca.mac(ca.MX(matrix), self._column, ca.MX.zeros(matrix.size1()))
        return product, matrix[:, : self.z.numel()]

    def symbolic(self) -> Symbolic:
        """The objective and the constraints, with their first and second derivatives."""
        f, gradient = self._objective()
        g, jacobian = self._constraints()
        point = [self.z, self.given]
        functions = {
            "grad_f": ca.Function("grad_f", point, [f, gradient]),
            "jac_g": ca.Function("jac_g", point, [g, jacobian]),
            "hess_lag": self._hessian(g.numel()),
        }
        return Symbolic(self.z, self.given, f, g, derivatives=functions)

    def _call(self, sites: Sites, function: ca.Function, *others: ca.MX) -> list[ca.MX]:
        """One of a block's functions at all of its sites, with a column a site."""
        mapped = function if sites.count == 1 else function.map(sites.count)
        return mapped.call([self.inputs[sites], self.p, *others])

    def _diagonal(self, sites: Sites, function: ca.Function, *others: ca.MX) -> ca.MX:
        """The matrices of all sites of a block as one block-diagonal matrix."""
        pattern = ca.kron(ca.Sparsity.diag(sites.count), function.sparsity_out(0))
        if not pattern.nnz():
            return ca.MX(*pattern.shape)
        (matrices,) = self._call(sites, function, *others)
        return ca.sparsity_cast(matrices, pattern)

    def _objective(self) -> tuple[ca.MX, ca.MX]:
        f, linear = self.affine(self.assembly.linear, self.cost_factors)
        gradient = ca.MX(ca.densify(linear.T))
        if not self._costs.any():
            return f, gradient
        slopes = []
        costs_by_block = np.split(self._costs, self._output_edges[1:-1])
        for sites, costs in zip(self.assembly.sites, costs_by_block, strict=True):
            by_site = costs.reshape(sites.count, -1)
            counted = np.flatnonzero(by_site.any(axis=0))
            if not counted.size:
                slopes.append(ca.MX.zeros(sites.count * sites.block.width))
                continue
            weighted = sites.block.weighted(tuple(counted.tolist()))
            values, by_inputs = self._call(sites, weighted, ca.MX(ca.DM(by_site[:, counted].T)))
            f += ca.sum2(values)
            slopes.append(ca.vec(by_inputs))
        return f, ca.mac(self._spread, ca.vertcat(*slopes), gradient)

    def _constraints(self) -> tuple[ca.MX, ca.MX]:
        g, linear = self.affine(self.assembly.linear, self.constraint_factors)
        if not self._scatter.nnz():
            return g, ca.MX(linear)
        every = self.assembly.sites
        scatter = ca.MX(self._scatter)
        values = ca.vertcat(*(ca.vec(*self._call(sites, sites.block.value)) for sites in every))
        blocks = ca.diagcat(*(self._diagonal(sites, sites.block.jacobian) for sites in every))
        return ca.mac(scatter, values, g), ca.MX(linear) + ca.mtimes([scatter, blocks, self._gather])

    def _hessian(self, constraints: int) -> ca.Function:
        lam_f = ca.MX.sym("lam_f")
        lam_g = ca.MX.sym("lam_g", constraints)
        costs = ca.MX.zeros(self._costs.size)
        if self._costs.any():
            costs = ca.densify(lam_f * ca.MX(ca.DM(self._costs.tolist())))
        weights = ca.vertsplit(ca.mac(ca.MX(self._scatter.T), lam_g, costs), self._output_edges)
        blocks = [
            self._diagonal(sites, sites.block.hessian, ca.reshape(own, sites.block.height, sites.count))
            for sites, own in zip(self.assembly.sites, weights, strict=True)
        ]
        hessian = ca.triu(ca.mtimes([self._spread, ca.diagcat(*blocks), self._gather]))
        return ca.Function("hess_lag", [self.z, self.given, lam_f, lam_g], [hessian])
