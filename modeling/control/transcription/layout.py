"""The vector y that holds every number of a trajectory on one mesh: its places, bounds and typical sizes."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from orbitbench.modeling.control.numerics.magnitudes import Magnitudes
from orbitbench.modeling.control.numerics.mesh import Mesh, Mode
from orbitbench.modeling.control.numerics.nodes import Nodes
from orbitbench.modeling.control.problem import Index, Mask, Prepared, Track
from orbitbench.modeling.control.trajectory import Guess
from orbitbench.modeling.control.transcription.assembly import Sites, Table
from orbitbench.modeling.control.transcription.blocks import integral_uses
from orbitbench.modeling.control.transcription.entries import Entries
from orbitbench.modeling.program import Vector

SHORTEST_DURATION = 1e-9  # of its guess, where the user allows zero, at which all nodes would coincide
INSET = 1e-6  # of an interval: a control is sampled so far inside, to be on the right side of a jump


class Layout(ABC):
    """Where each number of a trajectory lies in y. The entries that bounds do not fix are the unknowns.

    Attributes:
        states: The nodes of the states.
        controls: The nodes of each control.
        X: The places of the states, with a row a node.
        U: The places of each control's nodes.
        chosen: The places of the duration and the variables.
        arc_times: The places of the times that bound the arcs, from 0 to the duration.
        q: The places of the integrals. One that is no unknown of its own is held at zero.
        typical: The unit of each entry in the program: its typical size if `is_scaled`, or else 1.
    """

    def __init__(self, problem: Prepared, mesh: Mesh, scales: Magnitudes, *, is_scaled: bool) -> None:
        self.problem = problem
        self.equations = problem.equations
        self.mesh = mesh
        self.scales = scales
        equations = self.equations
        table = Table()
        self.states, self.controls = self.nodes()
        lower, upper = self._state_bounds()
        self.X = table.add((self.states.size, equations.nx), lower, upper, scales.x)
        self.U = []
        for j, nodes in enumerate(self.controls):
            lower, upper = self._control_bounds(j)
            self.U.append(table.add((nodes.size,), lower, upper, scales.u[j]))
        lower, upper = self._chosen_bounds()
        self.chosen = table.add(lower.shape, lower, upper, scales.k[equations.parts.chosen])
        switches = table.add((mesh.arc[-1],), 0, problem.chosen_bounds[1, 0], scales.k[0])
        self.arc_times = np.concatenate([table.add((1,), 0, 0, 1), switches, self.chosen[:1]])
        room = np.zeros(equations.nq)
        room[integral_uses(equations).own] = np.inf
        self.q = table.add((equations.nq,), -room, room, scales.k[equations.parts.q])
        self.size = table.size
        self.lower = table.limits.lower
        self.upper = table.limits.upper
        self.is_scaled = is_scaled
        self.typical = table.limits.typical if is_scaled else np.ones(self.size)

    @abstractmethod
    def nodes(self) -> tuple[Nodes, list[Nodes]]:
        """Where the states, and each control, are unknowns."""

    def _state_bounds(self) -> Vector:
        problem = self.problem
        bounds = np.repeat(problem.state_bounds[:, None], self.states.size, axis=1)
        bounds[:, 0] = np.where(np.isnan(problem.initial), bounds[:, 0], problem.initial)
        bounds[:, -1] = problem.final_bounds
        return bounds

    def _control_bounds(self, j: int) -> Vector:
        lower, upper = self.problem.control_bounds[:, j]
        interval = self.controls[j].interval
        modes = self.mesh.modes[interval, j]
        bounds = np.where(modes == Mode.UPPER, upper, lower), np.where(modes == Mode.LOWER, lower, upper)
        return np.where(modes == Mode.IDLE, self.mesh.resting[interval, j], bounds)

    def _chosen_bounds(self) -> Vector:
        bounds = self.problem.chosen_bounds.copy()
        bounds[0, 0] = bounds[0, 0] or SHORTEST_DURATION * self.problem.chosen_guess[0]
        return bounds

    @cached_property
    def free(self) -> Mask:
        return self.lower < self.upper

    @cached_property
    def constants(self) -> Entries:
        """The matrix from y to k."""
        entries = Entries()
        places = np.arange(self.equations.k.numel())
        part = {name: places[where] for name, where in self.equations.parts._asdict().items()}
        for name, columns in ("chosen", self.chosen), ("x0", self.X[0]), ("xf", self.X[-1]), ("q", self.q):
            entries.add(part[name], columns)
        ends = np.array([0, self.mesh.size - 1]), np.array([0.0, 1.0])
        weights = {nodes: nodes.interpolation(*ends) for nodes in set(self.controls)}
        for j, nodes in enumerate(self.controls):
            near, shares = weights[nodes]
            entries.add([[part["u0"][j]], [part["uf"][j]]], self.U[j][near], shares)
        return entries

    def gather_constants(self, sites: Sites, wanted: Index | None = None) -> None:
        """Give every site the entries of k that its block takes."""
        wanted = self.equations.running_constants if wanted is None else wanted
        if wanted.size:
            rows, columns, values = self.constants.triplets
            place = wanted.searchsorted(rows).clip(max=wanted.size - 1)
            sites.gather.add(sites.input("k")[:, place], columns, values * (wanted[place] == rows))

    def gather_times(self, sites: Sites, interval: Index, position: Vector, span: Vector | float) -> None:
        """Give every site its time, and as its span this share of its arc."""
        arc_ends = self.arc_times[self.mesh.arc[interval, None] + np.arange(2)]
        share = self.mesh.start_shares[interval] + position * self.mesh.width_shares[interval]
        sites.gather.add(sites.input("t"), arc_ends, np.column_stack([1 - share, share]))
        sites.gather.add(sites.input("span"), arc_ends, np.multiply.outer(span, [-1, 1]))

    def tracks(self, mesh: Mesh) -> dict[Track, tuple[Index, Vector]]:
        """The places in y of each state and control, and their fractions of the duration on this mesh."""
        fractions = mesh.fraction(self.states.interval, self.states.position)
        tracks = {
            Track("x", i): (self.X[loose, i], fractions[loose]) for i, loose in enumerate(self.free[self.X].T)
        }
        for j, nodes in enumerate(self.controls):
            tracks[Track("u", j)] = self.U[j], mesh.fraction(nodes.interval, nodes.position)
        return tracks

    def sample(self, guess: Guess) -> Vector:
        """The y of a guess, in which only the duration is brought within its bounds."""
        equations = self.equations
        mesh = self.mesh
        y = np.zeros(self.size)
        y[self.X] = guess.x(mesh.fraction(self.states.interval, self.states.position))
        values = {
            nodes: guess.u(mesh.fraction(nodes.interval, nodes.position.clip(INSET, 1 - INSET)))
            for nodes in set(self.controls)
        }
        for j, nodes in enumerate(self.controls):
            y[self.U[j]] = values[nodes][:, j]
        y[self.chosen] = guess.k[equations.parts.chosen]
        y[self.q] = guess.k[equations.parts.q]
        duration = np.clip(guess.duration, self.lower[self.chosen[0]], self.upper[self.chosen[0]])
        y[self.arc_times] = mesh.arc_points * duration
        return y

    def unknowns(self, point: Vector) -> Vector:
        """The y of a solver's point, given in the model's units."""
        y = self.lower.copy()
        y[self.free] = point
        return y.clip(self.lower, self.upper)
