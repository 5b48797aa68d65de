"""Collocation: in each interval, D X = h A f, with f the rates at the sites."""

from abc import abstractmethod
from functools import cached_property
from typing import ClassVar

import numpy as np

from orbitbench.modeling.control.numerics.mesh import Mode
from orbitbench.modeling.control.numerics.multipliers import Multipliers
from orbitbench.modeling.control.numerics.nodes import (
    Hull,
    Nodes,
    differentiation,
    even,
    quadrature,
    radau,
    radau_and_start,
    steps,
)
from orbitbench.modeling.control.problem import Index
from orbitbench.modeling.control.transcription.blocks import point_block
from orbitbench.modeling.control.transcription.scheme import Scheme
from orbitbench.modeling.program import Vector


class Collocation(Scheme):
    """The differential equations hold at the `points`, which are the sites of the dynamics."""

    points: Nodes

    @abstractmethod
    def rule(self, count: int) -> tuple[Vector, Vector]:
        """D and A, for an interval with this many sites."""

    @cached_property
    def _weights(self) -> Vector:
        """The quadrature weights of each interval's sites, over the fraction of its arc."""
        weights = np.zeros(self.points.index.shape)
        for count, intervals in self.points.groups:
            weights[intervals, :count] = quadrature(self.points.family, count)
        return weights * self.mesh.width_shares[:, None]

    @cached_property
    def _site_weights(self) -> Vector:
        return np.bincount(self.points.index.ravel(), self._weights.ravel(), self.sites.count).astype(float)

    def add_dynamics(self) -> None:
        equations = self.equations
        assembly = self.assembly
        points = self.points
        interval, position = points.interval, points.position
        # Without a site at time 0, a free initial state could break a path constraint.
        adds_start = bool(position[0] > 0 and not equations.steered.all() and self.free[self.X[0]].any())
        if adds_start:
            interval = np.append(interval, 0)
            position = np.append(position, 0.0)
        sites = self.sites = assembly.add_sites(point_block(equations), interval.size)
        self.gather_times(sites, interval, position, 1.0)
        self.gather_constants(sites)
        nodes = self.states.index[interval, self.states.nearest(interval, position)]
        sites.gather.add(sites.input("x"), self.X[nodes])
        weights = {control: control.interpolation(interval, position) for control in set(self.controls)}
        for j, control in enumerate(self.controls):
            near, shares = weights[control]
            sites.gather.add(sites.input("u")[:, [j]], self.U[j][near], shares)
        self._site_nodes = nodes[: points.size]

        self._add_defects()
        self.add_integrals(sites, sites.output("integrands"), self._site_weights)

        fractions = self.mesh.fraction(interval, position)
        for row, has_control in enumerate(equations.steered):
            where = np.arange(points.size)
            if not has_control:  # sites at one state node would repeat the row
                where = np.unique(self._site_nodes, return_index=True)[1]
                where = np.append(points.size, where) if adds_start else where
            self.add_path(sites, row, sites.output("path")[where, row], fractions[where])

    def _add_defects(self) -> None:
        """The rows of an interval are numbered like its state nodes after the first."""
        assembly = self.assembly
        sites = self.sites
        points = self.points
        self.defects = assembly.rows.add((self.states.size - 1, self.equations.nx), 0, 0, self.scales.x)
        for count, intervals in points.groups:
            on_states, on_rates = self.rule(count)
            state_nodes = self.states.index[intervals, : on_states.shape[1]]
            rows = self.defects[state_nodes[:, 1:] - 1]
            row, node = np.nonzero(on_states)
            assembly.linear.add(rows[:, row], self.X[state_nodes[:, node]], on_states[row, node, None])
            row, site = np.nonzero(on_rates)
            factors = -self.mesh.width_shares[intervals, None] * on_rates[row, site]
            rates = sites.output("rates")[points.index[intervals][:, site]]
            sites.scatter.add(rows[:, row], rates, factors[..., None])

    def unwind(self, y: Vector) -> None:
        """An angle counts only at its nodes, so its polynomial must not see whole turns between them."""
        for j in np.flatnonzero(self.problem.periods).tolist():
            y[self.U[j]] = self.problem.unwind(j, y[self.U[j]])

    def _outputs(self, y: Vector, name: str) -> Vector:
        """One output of the block, by interval and site."""
        return self.sites.values(y, self.problem.parameters)[self.sites.output(name)][self.points.index]

    def curves(self, y: Vector) -> tuple[Vector, Vector]:
        increments = np.zeros((self.mesh.size, 0))
        if self.equations.nq:
            increments = np.einsum("ks,ksi->ki", self._weights, self._outputs(y, "integrands"))
        return self.states.coefficients(y[self.X], self.mesh.orders.max() + 1), increments

    def costates(self, row_weights: Vector) -> Vector:
        on_rates = self.sites.weights(row_weights)[self.sites.output("rates")]
        costates = np.zeros(self.X.shape)
        count = self.points.size  # a further site at the start has no weight
        costates[self._site_nodes] = on_rates[:count] / self._site_weights[:count, None]
        return costates[1:]


class Radau(Collocation):
    """Radau IIA: order 2n - 1 with n points. Controls are polynomials that may jump between intervals."""

    first_intervals = 10
    first_order = 5
    accuracy = 0
    stepped_intervals = 24
    stepped_order = 2
    has_free_degree = True

    def nodes(self) -> tuple[Nodes, list[Nodes]]:
        orders = self.mesh.orders
        apart = np.zeros(self.mesh.size, bool)
        self.points = Nodes(radau, orders, apart)
        controls = [self._control_nodes(modes) for modes in self.mesh.modes.T]
        return Nodes(radau_and_start, orders + 1, np.arange(self.mesh.size) > 0), controls

    def _control_nodes(self, modes: Index) -> Nodes:
        """A singular control is continuous, of a lower degree, and within its bounds everywhere.

        Else it would gain by chattering, from the error of the quadrature, or by overshooting a bound.
        """
        orders = self.mesh.orders
        singular = modes == Mode.SINGULAR
        if modes[0] == Mode.STEPPED:
            return steps(modes.size)
        if not singular.any():
            return self.points
        return Hull(even, np.where(singular, np.maximum(orders - 1, 2), 2), singular & ~self.mesh.opens)

    def rule(self, count: int) -> tuple[Vector, Vector]:
        weights = np.diag(quadrature(radau, count))
        return weights @ differentiation(radau_and_start, count + 1)[1:], weights

    def defect_multipliers(self, earlier: Multipliers) -> tuple[Index, Vector]:
        fractions = self.mesh.fraction(self.points.interval, self.points.position)
        return self.defects, earlier.costates_at(fractions)


class Lobatto(Collocation):
    """Sites at both ends. Controls are continuous within an arc. Singular ones lose a degree."""

    matrices: ClassVar[tuple[Vector, Vector]]

    def nodes(self) -> tuple[Nodes, list[Nodes]]:
        orders, joined = self.mesh.orders, self.mesh.continues
        plainer = dict.fromkeys((Mode.STEPPED, Mode.SINGULAR), steps(orders.size))
        if self.first_order > 2:
            plainer[Mode.SINGULAR] = Nodes(even, np.full_like(orders, 2), joined)
        elif Mode.SINGULAR in self.mesh.modes:
            joined = np.zeros_like(joined)
        self.points = Nodes(even, orders, joined)
        controls = [
            next((nodes for mode, nodes in plainer.items() if mode in modes), self.points)
            for modes in self.mesh.modes.T
        ]
        return Nodes(even, orders, np.arange(self.mesh.size) > 0), controls

    def rule(self, count: int) -> tuple[Vector, Vector]:
        return self.matrices

    def curves(self, y: Vector) -> tuple[Vector, Vector]:
        """The polynomial through the nodes, with one more term that gives it the right slope at the start."""
        states, increments = super().curves(y)
        vanishing = np.poly(even(self.first_order))[::-1]
        slopes = self._outputs(y, "rates")[:, 0] * self.mesh.width_shares[:, None]
        correction = np.multiply.outer(vanishing / vanishing[1], np.nan_to_num(slopes) - states[1])
        return states + correction, increments

    def defect_multipliers(self, earlier: Multipliers) -> tuple[Index, Vector]:
        middles = self.mesh.points[:-1] + self.mesh.widths / 2
        return self.defects[:: self.first_order - 1], earlier.costates_at(middles)


class Trapezoid(Lobatto):
    """Order 2, with linear controls."""

    first_intervals = 50
    first_order = 2
    accuracy = 2
    stepped_intervals = 50
    stepped_order = 2
    matrices = np.array([[-1.0, 1.0]]), np.array([[0.5, 0.5]])


class HermiteSimpson(Lobatto):
    """Order 4, with quadratic controls: Simpson's rule, and Hermite's cubic at the middle."""

    first_intervals = 25
    first_order = 3
    accuracy = 4
    stepped_intervals = 25
    stepped_order = 3
    matrices = np.array([[-1, 0, 1], [-0.5, 1, -0.5]]), np.array([[1 / 6, 4 / 6, 1 / 6], [1 / 8, 0, -1 / 8]])
