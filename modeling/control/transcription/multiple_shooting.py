"""Shooting: each interval is flown by Runge-Kutta steps, under controls that are continuous within an arc."""

import numpy as np

from orbitbench.modeling.control.numerics.multipliers import Multipliers
from orbitbench.modeling.control.numerics.nodes import Nodes, even, power_basis, steps
from orbitbench.modeling.control.problem import Index, Track
from orbitbench.modeling.control.transcription.blocks import QUARTERS, interval_block
from orbitbench.modeling.control.transcription.scheme import Scheme
from orbitbench.modeling.program import Vector


class MultipleShooting(Scheme):
    """The states at the mesh points are unknowns, and each interval must end where the next one starts."""

    first_intervals = 25
    first_order = QUARTERS
    accuracy = 4
    stepped_intervals = 25
    stepped_order = QUARTERS
    shoots = True

    def nodes(self) -> tuple[Nodes, list[Nodes]]:
        equations = self.equations
        size = self.mesh.size
        # A control is linear, which keeps its bounds, unless it has a curved constraint to follow.
        bounded = np.isfinite(self.problem.path_bounds).any(axis=0)
        curved = equations.path_controls[bounded].any(axis=0)
        by_count = {1: steps(size), **{n: Nodes(even, np.full(size, n), ~self.mesh.opens) for n in (2, 3)}}
        controls = [by_count[count] for count in np.where(self.mesh.stepped, 1, 2 + curved)]
        return Nodes(even, np.full(size, 2), np.arange(size) > 0), controls

    def add_dynamics(self) -> None:
        equations = self.equations
        assembly = self.assembly
        mesh = self.mesh
        node_counts = tuple(int(nodes.counts[0]) for nodes in self.controls)
        block = interval_block(equations, int(mesh.orders[0]), node_counts)
        sites = self.sites = assembly.add_sites(block, mesh.size)
        self.gather_times(sites, np.arange(mesh.size), np.zeros(mesh.size), mesh.width_shares)
        self.gather_constants(sites)
        sites.gather.add(sites.input("x"), self.X[:-1])
        for j, nodes in enumerate(self.controls):
            sites.gather.add(sites.input(f"u{j}"), self.U[j][nodes.index])

        self.flown = sites.output("x").reshape(mesh.size, QUARTERS, equations.nx)
        self.defects = assembly.rows.add((mesh.size, equations.nx), 0, 0, self.scales.x)
        assembly.linear.add(self.defects, self.X[1:])
        sites.scatter.add(self.defects, self.flown[:, -1], -1.0)
        self.add_integrals(sites, sites.output("integrals"), 1.0)

        fractions = mesh.points[:-1, None] + mesh.widths[:, None] * even(QUARTERS + 1)
        self._bound_states_between(fractions[:, 1:-1].ravel())
        self._add_paths(fractions)

    def _bound_states_between(self, fractions: Vector) -> None:
        """Hold the states' bounds after the inner quarters of each interval, which lie at these fractions."""
        for i in np.flatnonzero(np.isfinite(self.problem.state_bounds).any(axis=0)).tolist():
            lower, upper = self.problem.state_bounds[:, i]
            rows = self.assembly.rows.add(fractions.shape, lower, upper, self.scales.x[i])
            self.sites.scatter.add(rows, self.flown[:, :-1, i].ravel())
            self.path_rows[Track("between", i)] = rows, fractions

    def _add_paths(self, fractions: Vector) -> None:
        """Hold the path constraints at the quarters, or at the controls' nodes if they hold a control."""
        equations = self.equations
        mesh = self.mesh
        sites = self.sites
        paths = sites.output("path").reshape(mesh.size, QUARTERS + 1, equations.steered.size)
        for row, has_control in enumerate(equations.steered):
            where = np.ones(fractions.shape, bool)
            jumps = mesh.opens | (equations.path_controls[row] & mesh.stepped).any()
            where[:, 0] = jumps if has_control else np.arange(mesh.size) == 0
            where[:, 1::2] = not has_control
            self.add_path(sites, row, paths[where, row], fractions[where])

    def curves(self, y: Vector) -> tuple[Vector, Vector]:
        outputs = np.nan_to_num(self.sites.values(y, self.problem.parameters))
        start = y[self.X[:-1]]
        changes = outputs[self.flown] - start[:, None]
        coefficients = (power_basis(even, QUARTERS + 1)[:, 1:] @ changes).swapaxes(0, 1)
        coefficients[0] = start
        return coefficients, outputs[self.sites.output("integrals")]

    def costates(self, row_weights: Vector) -> Vector:
        return -row_weights[self.defects]

    def defect_multipliers(self, earlier: Multipliers) -> tuple[Index, Vector]:
        return self.defects, earlier.costates_at(self.mesh.points[1:])
