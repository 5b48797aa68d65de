"""What all transcriptions share: the unknowns on a mesh, the end conditions, and the way to a program and back."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import ClassVar

import numpy as np

from orbitbench.modeling.control.assembly import Assembly, Entries, Sites
from orbitbench.modeling.control.blocks import end_block, integral_weights, running_constants
from orbitbench.modeling.control.body import Body
from orbitbench.modeling.control.mesh import Mesh, Mode
from orbitbench.modeling.control.nodes import Nodes
from orbitbench.modeling.control.piecewise import Piecewise
from orbitbench.modeling.control.presolve import Prepared
from orbitbench.modeling.control.problem import Index, Mask
from orbitbench.modeling.control.scaling import Scales
from orbitbench.modeling.control.trajectory import Guess, Multipliers, Trajectory
from orbitbench.modeling.outcome import Outcome
from orbitbench.modeling.program import Program, Symbolic, Vector

SHORTEST_ARC = 1e-7
KEPT_BODIES = 12
Track = tuple[str, int]


class Scheme(ABC):
    """One transcription of a problem on one mesh. The vector y holds every number that describes a trajectory.

    `X`, `U`, `arc_times`, `chosen` and `q` are places in y. A subclass sets the nodes and adds the dynamics.
    """

    first_intervals: ClassVar[int]
    first_order: ClassVar[int]
    stepped_mesh: ClassVar[tuple[int, int]]  # the intervals and their order, while controls are stepped
    shoots: ClassVar[bool] = False
    accuracy: ClassVar[int]  # the order of convergence, where the mesh does not set it

    def __init__(self, problem: Prepared, mesh: Mesh, scales: Scales) -> None:
        self.problem, self.equations, self.mesh, self.scales = problem, problem.equations, mesh, scales
        e = self.equations
        self.states, self.controls = self.nodes()
        self._limits: list[Vector] = []
        self.size = 0
        self.X = self._add((self.states.size, e.nx), *self._state_bounds(), scales.x)
        self.U = [self._add_control(j, nodes) for j, nodes in enumerate(self.controls)]
        self.chosen = self._add(
            problem.chosen_guess.shape, *self._chosen_bounds(), scales.k[e.parts["chosen"]]
        )
        switches = self._add((mesh.arc[-1],), 0, problem.chosen_bounds[1, 0], scales.k[0])
        self.arc_times = np.concatenate([self._add((1,), 0, 0, 1), switches, self.chosen[:1]])
        room = np.where(np.isin(np.arange(e.nq), integral_weights(e)[1]), np.inf, 0.0)
        self.q = self._add((e.nq,), -room, room, scales.k[e.parts["q"]])
        self.lower, self.upper, self.typical = np.hstack(self._limits)

        self.assembly = Assembly()
        self.path_rows: dict[Track, tuple[Index, Vector]] = {}
        self._add_ends()
        self.add_dynamics()

    @classmethod
    def nodes_in(cls, mesh: Mesh) -> int:
        return mesh.size if cls.shoots else int(mesh.orders.sum())

    @abstractmethod
    def nodes(self) -> tuple[Nodes, list[Nodes]]:
        """Where the states, and each control, are unknowns."""

    @abstractmethod
    def add_dynamics(self) -> None:
        """Add the rows of the differential equations, the integrals and the path constraints."""

    @abstractmethod
    def curves(self, y: Vector) -> tuple[Vector, Vector]:
        """The coefficients of the states in each interval, and what each interval adds to the integrals."""

    @abstractmethod
    def costates(self, y: Vector, row_weights: Vector) -> Vector:
        """At the state nodes, from the weight of each row in the Lagrangian."""

    @abstractmethod
    def defect_multipliers(self, earlier: Multipliers) -> tuple[Index, Vector]:
        """The rows of the differential equations, and a guess of their multipliers."""

    def _add(self, shape: tuple[int, ...], *lower_upper_typical: Vector | float) -> Index:
        table = np.empty((3, *shape))
        table[0], table[1], table[2] = lower_upper_typical
        self._limits.append(table.reshape(3, -1))
        self.size += table[0].size
        return np.arange(self.size - table[0].size, self.size).reshape(shape)

    def _state_bounds(self) -> Vector:
        problem = self.problem
        bounds = np.repeat(problem.state_bounds[:, None], self.states.size, axis=1)
        bounds[:, 0] = np.where(np.isnan(problem.initial), bounds[:, 0], problem.initial)
        bounds[:, -1] = problem.final_bounds
        return bounds

    def _chosen_bounds(self) -> Vector:
        bounds = self.problem.chosen_bounds.copy()
        bounds[0, 0] = bounds[0, 0] or 1e-9 * self.problem.chosen_guess[0]
        return bounds

    def _add_control(self, j: int, nodes: Nodes) -> Index:
        lower, upper = self.problem.control_bounds[:, j]
        modes = self.mesh.modes[nodes.interval, j]
        bounds = np.where(modes == Mode.UPPER, upper, lower), np.where(modes == Mode.LOWER, lower, upper)
        bounds = np.where(modes == Mode.IDLE, self.mesh.resting[nodes.interval, j], bounds)
        return self._add((nodes.size,), *bounds, self.scales.u[j])

    def _add_ends(self) -> None:
        e, assembly = self.equations, self.assembly
        own = integral_weights(e)[1]
        lower, upper = np.hstack([[[-np.inf], [np.inf]], self.problem.end_bounds, np.zeros((2, own.size))])
        typical = np.append(self.scales.goals, self.typical[self.q[own]])
        self.goal_rows = assembly.add_rows(lower.shape, lower, upper, typical)
        self.ends = assembly.add_sites(end_block(e), 1)
        self.gather_constants(self.ends, np.arange(e.k.numel()))
        self.ends.scatter.add(self.goal_rows, self.ends.output("goals"))
        if self.arc_times.size > 2:
            duration = self.scales.k[0]
            spans = assembly.add_rows((self.arc_times.size - 1,), SHORTEST_ARC * duration, np.inf, duration)
            assembly.linear.add(spans, self.arc_times[1:], 1.0)
            assembly.linear.add(spans, self.arc_times[:-1], -1.0)

    @cached_property
    def _constants(self) -> Entries:
        """The matrix from y to k."""
        entries, places = Entries(), np.arange(self.equations.k.numel())
        part = {name: places[where] for name, where in self.equations.parts.items()}
        for name, columns in ("chosen", self.chosen), ("x0", self.X[0]), ("xf", self.X[-1]), ("q", self.q):
            entries.add(part[name], columns)
        for j, nodes in enumerate(self.controls):
            columns, weights = nodes.interpolation(np.array([0, self.mesh.size - 1]), np.array([0.0, 1.0]))
            entries.add([[part["u0"][j]], [part["uf"][j]]], self.U[j][columns], weights)
        return entries

    def gather_constants(self, sites: Sites, wanted: Index | None = None) -> None:
        """Give every site the entries of k that its block takes."""
        wanted = running_constants(self.equations) if wanted is None else wanted
        rows, columns, values = self._constants.triplets
        used = np.isin(rows, wanted)
        sites.gather.add(
            sites.input("k")[:, np.searchsorted(wanted, rows[used])], columns[used], values[used]
        )

    def gather_times(self, sites: Sites, interval: Index, position: Vector, span: Vector | float) -> None:
        """Give every site its time, and as its span this share of its arc."""
        starts, widths = self.mesh.shares
        arc_ends = self.arc_times[self.mesh.arc[interval, None] + [0, 1]]
        share = starts[interval] + position * widths[interval]
        sites.gather.add(sites.input("t"), arc_ends, np.column_stack([1 - share, share]))
        sites.gather.add(sites.input("span"), arc_ends, np.multiply.outer(span, [-1, 1]))

    def add_integrals(self, sites: Sites, outputs: Index, weights: Vector | float) -> None:
        """Each integral is this weighted sum of outputs, which have a line a site."""
        table = integral_weights(self.equations)[0]
        rows, integrals = np.nonzero(table)
        factors = np.multiply.outer(weights, table[rows, integrals])
        sites.scatter.add(self.goal_rows[rows], outputs[:, integrals], factors)

    def add_path(self, sites: Sites, row: int, outputs: Index, fractions: Vector) -> None:
        """Hold one path constraint at these outputs."""
        lower, upper = self.problem.path_bounds[:, row]
        rows = self.assembly.add_rows(outputs.shape, lower, upper, self.scales.path[row])
        sites.scatter.add(rows, outputs)
        self.path_rows["path", row] = rows, fractions

    @cached_property
    def free(self) -> Mask:
        return self.lower < self.upper

    @cached_property
    def kept(self) -> Mask:
        """The constraints that a solver sees. One that nothing can change would only make it singular."""
        lower, upper, _ = self.assembly.limits
        return self.assembly.moving(self.free) & (np.isfinite(lower) | np.isfinite(upper))

    @cached_property
    def row_factors(self) -> Vector:
        factors = self.kept / self.assembly.limits[2]
        # The objective's slope by one node falls as the mesh grows, and a solver's tolerances do not.
        weight = 2.0 ** round(np.log2(self.states.size) * BOOST)
        factors[0] = (-weight if self.equations.maximize else weight) / self.scales.goals[0]
        return factors

    def build(self, body: Body, *, derivatives: bool) -> Symbolic:
        return body.symbolic(derivatives=derivatives)

    def _body(self, *, derivatives: bool) -> Symbolic:
        """From the model's recent ones if it can be, as in a sweep."""
        mesh, unknown_scales = self.mesh, self.typical * self.free
        arrays = mesh.orders, mesh.modes, mesh.shares[0].round(12), unknown_scales, self.row_factors
        key = type(self), derivatives, *(array.tobytes() for array in arrays)
        recent = self.equations.cache.setdefault("bodies", {})
        recent[key] = recent.pop(key, None) or self.build(
            Body(self.assembly, unknown_scales, self.row_factors, self.problem.parameters.size),
            derivatives=derivatives,
        )
        if len(recent) > KEPT_BODIES:
            del recent[next(iter(recent))]
        return recent[key]

    def _tracks(self, mesh: Mesh) -> dict[Track, tuple[Index, Vector]]:
        """The places in y of each state and control, and their fractions of the duration."""
        loose = self.free[self.X]
        fractions = mesh.fraction(self.states.interval, self.states.position)
        tracks = {("x", i): (self.X[inner, i], fractions[inner]) for i, inner in enumerate(loose.T)}
        for j, nodes in enumerate(self.controls):
            tracks["u", j] = self.U[j], mesh.fraction(nodes.interval, nodes.position)
        return tracks

    def program(self, guess: Guess, *, derivatives: bool = True) -> Program:
        """Without `derivatives` of its own, a program can be found to be linear or conic."""
        e, mesh, free = self.equations, self.mesh, self.free
        y = np.zeros(self.size)
        y[self.X] = guess.x(mesh.fraction(self.states.interval, self.states.position))
        for j, nodes in enumerate(self.controls):
            y[self.U[j]] = guess.u(mesh.fraction(nodes.interval, nodes.position.clip(1e-6, 1 - 1e-6)))[:, j]
        y[self.chosen], y[self.q] = guess.k[e.parts["chosen"]], guess.k[e.parts["q"]]
        y = y.clip(self.lower, self.upper)
        y[self.arc_times] = mesh.arc_points * y[self.chosen[0]]
        lower, upper = self.assembly.limits[:2, self.kept] * self.row_factors[self.kept]
        duals, bound_duals = self._dual_guess(guess.multipliers) if guess.multipliers else (None, None)
        return Program(
            self._body(derivatives=derivatives),
            lower=(self.lower / self.typical)[free],
            upper=(self.upper / self.typical)[free],
            guess=(y / self.typical)[free],
            integer=np.zeros(free.sum(), bool),
            constraint_lower=lower,
            constraint_upper=upper,
            parameters=np.append(self.problem.parameters, self._fixed_values()[~free]),
            maximize=e.maximize,
            dual_guess=duals,
            bound_dual_guess=bound_duals,
        )

    def _fixed_values(self) -> Vector:
        return np.where(self.lower == self.upper, self.lower, 0.0)

    def _dual_guess(self, earlier: Multipliers) -> tuple[Vector, Vector]:
        rows, bounds = np.zeros(self.assembly.height), np.zeros(self.size)
        defects, values = self.defect_multipliers(earlier)
        rows[defects] = values
        own = integral_weights(self.equations)[1]
        rows[self.goal_rows] = -np.append(earlier.goals, earlier.integrals[own])
        bounds[self.chosen] = earlier.chosen
        for target, tracks in (rows, self.path_rows), (bounds, self._tracks(self.mesh)):
            for track, (places, fractions) in tracks.items():
                target[places] = earlier.spread(track, fractions)
        weight = abs(self.row_factors[0])
        return weight * rows[self.kept] / self.row_factors[self.kept], (weight * bounds * self.typical)[
            self.free
        ]

    def unknowns(self, point: Vector) -> Vector:
        y = self._fixed_values()
        y[self.free] = (point * self.typical[self.free]).clip(self.lower[self.free], self.upper[self.free])
        return y

    def row_weights(self, y: Vector, multipliers: Vector) -> Vector:
        """The weight of each row in the Lagrangian of the minimized objective."""
        weights = np.zeros(self.assembly.height)
        weights[self.kept], weights[0] = -multipliers, 1.0
        return weights * self.row_factors / abs(self.row_factors[0])

    def trajectory(self, outcome: Outcome) -> Trajectory:
        e, y = self.equations, self.unknowns(outcome.point)
        spans = np.maximum(np.diff(y[self.arc_times]), SHORTEST_ARC / 10 * y[self.chosen[0]])
        mesh = self.mesh.stretched(np.append(0, np.cumsum(spans)) / np.cumsum(spans)[-1])
        states, increments = self.curves(y)
        k = self._constants.times(y, e.k.numel())
        k[e.parts["q"]] = increments.sum(axis=0)
        controls = np.zeros(
            (max((nodes.counts.max() for nodes in self.controls), default=1), mesh.size, e.nu)
        )
        for j, nodes in enumerate(self.controls):
            controls[..., j] = nodes.coefficients(y[self.U[j], None], len(controls))[..., 0]
        fractions = mesh.fraction(self.states.interval, self.states.position)
        fractions[-1] = 1.0
        tracks = self._tracks(mesh)
        usable = outcome.multipliers is not None and np.isfinite(outcome.multipliers).all()
        return Trajectory(
            k,
            Piecewise(mesh.points, states),
            Piecewise(mesh.points, controls),
            self.scales,
            self._multipliers(y, outcome.multipliers, mesh, fractions, tracks) if usable else None,
            type(self).__name__,
            mesh,
            self.problem,
            fractions,
            y[self.X],
            increments,
            outcome,
        )

    def _multipliers(
        self,
        y: Vector,
        found: Vector,
        mesh: Mesh,
        fractions: Vector,
        places: dict[Track, tuple[Index, Vector]],
    ) -> Multipliers | None:
        weights = self.row_weights(y, found)
        gradient = self.assembly.gradient(y, self.problem.parameters, weights)
        tracks = {track: (at, gradient[where]) for track, (where, at) in places.items()}
        for track, (rows, at) in self.path_rows.items():
            tracks[track] = np.interp(at, self.mesh.points, mesh.points), -weights[rows]
        goals = weights[self.goal_rows]
        costates = self.costates(y, weights)
        if not np.isfinite(costates).all():
            return None
        return Multipliers(
            fractions,
            costates,
            {track: (at, np.nan_to_num(values)) for track, (at, values) in tracks.items()},
            goals[: self.scales.goals.size],
            goals @ integral_weights(self.equations)[0],
            np.nan_to_num(gradient[self.chosen]),
        )

    def end_costates(self, y: Vector, row_weights: Vector) -> Vector:
        """The costates at the start and at the end: the Lagrangian's slope by those states, but for `ends`."""
        inner = [sites for sites in self.assembly.sites if sites is not self.ends]
        gradient = self.assembly.gradient(y, self.problem.parameters, row_weights, inner)
        return np.array([gradient[self.X[0]], -gradient[self.X[-1]]])


BOOST = 1.0
