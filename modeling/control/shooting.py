"""Shooting: each interval is flown by Runge-Kutta steps, under controls that are continuous within an arc."""

from dataclasses import replace
from functools import cached_property

import casadi as ca
import numpy as np

from orbitbench.modeling.control.assembly import Entries
from orbitbench.modeling.control.blocks import QUARTERS, interval_block, steered
from orbitbench.modeling.control.body import Body
from orbitbench.modeling.control.nodes import Nodes, even, power_basis, steps
from orbitbench.modeling.control.problem import Index, Mask
from orbitbench.modeling.control.scheme import Scheme
from orbitbench.modeling.control.trajectory import Multipliers
from orbitbench.modeling.program import Symbolic, Vector


class MultipleShooting(Scheme):
    """The states at the mesh points are unknowns, and each interval must end where the next one starts."""

    first_intervals, first_order, accuracy = 25, QUARTERS, 4
    stepped_mesh, shoots = (25, QUARTERS), True

    def nodes(self) -> tuple[Nodes, list[Nodes]]:
        e, size = self.equations, self.mesh.size
        # A control is linear, which keeps its bounds, unless it has a curved constraint to follow.
        bounded = np.isfinite(self.problem.path_bounds).any(axis=0)
        curved = e.depends[e.nx + e.nq :, e.nx : e.nx + e.nu][bounded].any(axis=0)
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
        self.defects = assembly.add_rows((mesh.size, e.nx), 0, 0, self.scales.x)
        assembly.linear.add(self.defects, self.X[1:])
        sites.scatter.add(self.defects, self.flown[:, -1], -1.0)
        self.add_integrals(sites, sites.output("integrals"), 1.0)

        fractions = mesh.points[:-1, None] + mesh.widths[:, None] * even(QUARTERS + 1)
        for i in np.flatnonzero(np.isfinite(self.problem.state_bounds).any(axis=0)):
            rows = assembly.add_rows(
                ((QUARTERS - 1) * mesh.size,), *self.problem.state_bounds[:, i], self.scales.x[i]
            )
            sites.scatter.add(rows, self.flown[:, :-1, i].ravel())
            self.path_rows["between", int(i)] = rows, fractions[:, 1:-1].ravel()
        paths = sites.output("path").reshape(mesh.size, QUARTERS + 1, steered(e).size)
        for row, has_control in enumerate(steered(e)):
            where = np.ones(fractions.shape, bool)
            jumps = mesh.opens | (e.depends[e.nx + e.nq + row, e.nx : e.nx + e.nu] & mesh.stepped).any()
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

    def costates(self, y: Vector, row_weights: Vector) -> Vector:
        return np.vstack([self.end_costates(y, row_weights)[0], -row_weights[self.defects]])

    def defect_multipliers(self, earlier: Multipliers) -> tuple[Index, Vector]:
        return self.defects, earlier.costates_at(self.mesh.points[1:])


class SingleShooting(MultipleShooting):
    """The same, with the states after the start flown instead of chosen. Their bounds become constraints."""

    first_intervals, first_order = 10, 2 * QUARTERS
    stepped_mesh = 16, 2 * QUARTERS

    def add_dynamics(self) -> None:
        super().add_dynamics()
        later = self.X[1:]
        rows = self.assembly.add_rows(later.shape, self.lower[later], self.upper[later], self.scales.x)
        self.assembly.linear.add(rows, later)
        for i in range(self.equations.nx):
            self.path_rows["flown", i] = rows[:, i], self.mesh.points[1:]
        self.lower[later] = self.upper[later] = 0.0

    @cached_property
    def kept(self) -> Mask:
        lower, upper, _ = self.assembly.limits
        moving = self.free.copy()
        moving[self.X[1:]] = True
        kept = self.assembly.moving(moving) & (np.isfinite(lower) | np.isfinite(upper))
        kept[self.defects] = False
        return kept

    @cached_property
    def _flight(self) -> ca.Function:
        """From the first state and every interval's other inputs, the later states and every interval's outputs."""
        block = self.sites.block
        x, others = ca.MX.sym("x", self.equations.nx), ca.MX.sym("inputs", block.width)
        p, place = ca.MX.sym("p", self.problem.parameters.size), block.inputs["x"]
        outputs = block.value(ca.vertcat(others[: place.start], x, others[place.stop :]), p)
        step = ca.Function("step", [x, others, p], [outputs[self.flown[0, -1].tolist()], outputs])
        return step.mapaccum(self.mesh.size)

    def build(self, body: Body, *, derivatives: bool) -> Symbolic:
        placed = body.place(self.sites)
        states, outputs = self._flight(placed.inputs[self.sites.block.inputs["x"], 0], placed.inputs, body.p)
        later = np.zeros(self.size)
        later[self.X[1:]] = 1.0

        def affine(entries: Entries, row_factors: Vector) -> ca.MX:
            return body.affine(entries, row_factors)[0] + entries.scaled(row_factors, later) @ ca.vec(states)

        ends = replace(body.place(self.ends), inputs=affine(self.ends.gather, np.ones(self.ends.block.width)))
        rows = affine(self.assembly.linear, self.row_factors) + placed.scatter @ ca.vec(outputs)
        rows += ends.scatter @ ends.call(self.ends.block.value, body.p)
        return Symbolic(body.z, body.given, *ca.vertsplit(ca.densify(rows), [0, 1, rows.numel()]))

    def unknowns(self, point: Vector) -> Vector:
        y = super().unknowns(point)
        states, _ = self._flight(y[self.X[0]], self.sites.inputs(y).T, self.problem.parameters)
        y[self.X[1:]] = np.nan_to_num(states.full().T).clip(-1e100, 1e100)
        return y

    def row_weights(self, y: Vector, multipliers: Vector) -> Vector:
        """The defects get the weights that they would have in multiple shooting, by the adjoint recursion."""
        weights, block, p = super().row_weights(y, multipliers), self.sites.block, self.problem.parameters
        gradient = self.assembly.gradient(y, p, weights)[self.X[1:]]
        inputs, carried = self.sites.inputs(y), np.zeros(self.equations.nx)
        for interval in reversed(range(self.mesh.size)):
            seed = np.zeros(block.height)
            seed[self.flown[0, -1]] = gradient[interval] + carried
            weights[self.defects[interval]] = -seed[self.flown[0, -1]]
            carried = block.gradients(inputs[interval], p, seed)[0, block.inputs["x"], 0]
        return weights
