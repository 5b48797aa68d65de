"""Shooting: each interval is flown by Runge-Kutta steps, under controls that are continuous within an arc."""

import numpy as np

from orbitbench.modeling.control.numerics.multipliers import Multipliers
from orbitbench.modeling.control.numerics.nodes import Nodes, even, power_basis, steps
from orbitbench.modeling.control.problem import Index
from orbitbench.modeling.control.transcription.blocks import QUARTERS, interval_block
from orbitbench.modeling.control.transcription.scheme import Scheme
from orbitbench.modeling.program import Vector


class MultipleShooting(Scheme):
    """The states at the mesh points are unknowns, and each interval must end where the next one starts."""

    first_intervals, first_order, accuracy = 25, QUARTERS, 4
    stepped_intervals, stepped_order = 25, QUARTERS
    shoots = True

    def nodes(self) -> tuple[Nodes, list[Nodes]]:
        e, size = self.equations, self.mesh.size
        # A control is linear, which keeps its bounds, unless it has a curved constraint to follow.
        bounded = np.isfinite(self.problem.path_bounds).any(axis=0)
        curved = e.path_controls[bounded].any(axis=0)
        by_count = {1: steps(size), **{n: Nodes(even, np.full(size, n), ~self.mesh.opens) for n in (2, 3)}}
        controls = [by_count[count] for count in np.where(self.mesh.stepped, 1, 2 + curved)]
        return Nodes(even, np.full(size, 2), np.arange(size) > 0), controls

    def add_dynamics(self) -> None:
        e, assembly, mesh = self.equations, self.assembly, self.mesh
        block = interval_block(e, int(mesh.orders[0]), tuple(int(nodes.counts[0]) for nodes in self.controls))
        sites = self.sites = assembly.add_sites(block, mesh.size)
        self.gather_times(sites, np.arange(mesh.size), np.zeros(mesh.size), mesh.shares[1])
        self.gather_constants(sites)
        sites.gather.add(sites.input("x"), self.X[:-1])
        for j, nodes in enumerate(self.controls):
            sites.gather.add(sites.input(f"u{j}"), self.U[j][nodes.index])

        self.flown = sites.output("x").reshape(mesh.size, QUARTERS, e.nx)
        self.defects = assembly.rows.add((mesh.size, e.nx), 0, 0, self.scales.x)
        assembly.linear.add(self.defects, self.X[1:])
        sites.scatter.add(self.defects, self.flown[:, -1], -1.0)
        self.add_integrals(sites, sites.output("integrals"), 1.0)

        fractions = mesh.points[:-1, None] + mesh.widths[:, None] * even(QUARTERS + 1)
        for i in np.flatnonzero(np.isfinite(self.problem.state_bounds).any(axis=0)):
            rows = assembly.rows.add(
                ((QUARTERS - 1) * mesh.size,), *self.problem.state_bounds[:, i], self.scales.x[i]
            )
            sites.scatter.add(rows, self.flown[:, :-1, i].ravel())
            self.path_rows["between", int(i)] = rows, fractions[:, 1:-1].ravel()
        paths = sites.output("path").reshape(mesh.size, QUARTERS + 1, e.steered.size)
        for row, has_control in enumerate(e.steered):
            where = np.ones(fractions.shape, bool)
            jumps = mesh.opens | (e.path_controls[row] & mesh.stepped).any()
            where[:, 0] = jumps if has_control else np.arange(mesh.size) == 0
            where[:, 1::2] = not has_control
            self.add_path(sites, row, paths[where, row], fractions[where])

    def curves(self, y: Vector) -> tuple[Vector, Vector]:
        outputs = np.nan_to_num(self.sites.values(y, self.problem.parameters))
        start = y[self.X[:-1]]
        coefficients = (
            power_basis(even, QUARTERS + 1)[:, 1:] @ (outputs[self.flown] - start[:, None])
        ).swapaxes(0, 1)
        coefficients[0] = start
        return coefficients, outputs[self.sites.output("integrals")]

    def costates(self, row_weights: Vector) -> Vector:
        return -row_weights[self.defects]

    def defect_multipliers(self, earlier: Multipliers) -> tuple[Index, Vector]:
        return self.defects, earlier.costates_at(self.mesh.points[1:])
