"""The vector y holds every number of all phases on their meshes. This is one phase's part of it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from orbitbench.modeling.control.numerics.magnitudes import Magnitudes
from orbitbench.modeling.control.numerics.mesh import Mesh, Mode
from orbitbench.modeling.control.numerics.nodes import Nodes
from orbitbench.modeling.control.problem import Index, Mask, Prepared, Source, Track
from orbitbench.modeling.control.trajectory import Guess
from orbitbench.modeling.control.transcription.assembly import Sites, Table
from orbitbench.modeling.control.transcription.blocks import integral_uses
from orbitbench.modeling.control.transcription.entries import Entries
from orbitbench.modeling.program import Vector

SHORTEST_DURATION = 1e-9  # of its guess, where the user allows zero, at which all nodes would coincide
INSET = 1e-6  # of an interval: a control is sampled so far inside, to be on the right side of a jump


class Layout(ABC):
    """Where each number of a phase lies in y. The entries that bounds do not fix are the unknowns.

    Args:
        table: The entries of y, to which the phase adds its own.

    Attributes:
        states: The nodes of the states.
        controls: The nodes of each control.
        X: The places of the states, with a row a node.
        U: The places of each control's nodes.
        chosen: The places of the duration and the variables. Those of borrowed constants are unused.
        arc_times: The places of the times that bound the arcs, from 0 to the duration.
        q: The places of the integrals. One that is no unknown of its own is held at zero.
        constants: The matrix from y to k, once `map_constants` has filled it.
    """

    def __init__(self, problem: Prepared, mesh: Mesh, scales: Magnitudes, table: Table) -> None:
        self.problem = problem
        self.equations = problem.equations
        self.mesh = mesh
        self.scales = scales
        equations = self.equations
        self.table = table
        self.constants = Entries()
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
        if self.mesh.branches[j]:
            return np.array([modes == Mode.TRUE] * 2, float)
        return np.where(modes == Mode.IDLE, self.mesh.resting[interval, j], bounds)

    def _chosen_bounds(self) -> Vector:
        bounds = self.problem.chosen_bounds.copy()
        bounds[0, 0] = bounds[0, 0] or SHORTEST_DURATION * self.problem.chosen_guess[0]
        bounds[:, self.equations.borrowed_constants] = 0.0
        return bounds

    @property
    def free(self) -> Mask:
        """Whether each entry of y, in any phase, is an unknown and not fixed by its bounds."""
        return self.table.limits.lower < self.table.limits.upper

    def map_constants(self, layouts: Sequence["Layout"]) -> None:
        """Fill `constants`. A borrowed one is the very unknown of the phase that owns it."""
        parts = self.equations.parts
        places = np.arange(self.equations.k.numel())
        borrowed = self.equations.borrowed_constants
        self.constants.add(places[: borrowed.start], self.chosen[: borrowed.start])
        for part, columns in (parts.x0, self.X[0]), (parts.xf, self.X[-1]), (parts.q, self.q):
            self.constants.add(places[part], columns)
        weights = {nodes: self._at_ends(nodes) for nodes in set(self.controls)}
        for j, nodes in enumerate(self.controls):
            near, shares = weights[nodes]
            self.constants.add([[parts.u0.start + j], [parts.uf.start + j]], self.U[j][near], shares)
        for place, summands in zip(places[borrowed], self.equations.borrowed, strict=True):
            for source in summands:
                self.constants.add(place, *layouts[source.phase].locate(source))

    def locate(self, source: Source) -> tuple[Index, Vector | float]:
        """The places in y, and their weights, that make up one of this phase's own constants."""
        if source.part in ("u0", "uf"):
            near, shares = self._at_ends(self.controls[source.offset])
            end = int(source.part == "uf")
            return self.U[source.offset][near[end]], shares[end]
        places = {"chosen": self.chosen, "x0": self.X[0], "xf": self.X[-1], "q": self.q}
        return places[source.part][source.offset], 1.0

    def _at_ends(self, nodes: Nodes) -> tuple[Index, Vector]:
        return nodes.interpolation(np.array([0, self.mesh.size - 1]), np.array([0.0, 1.0]))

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

    def sample(self, guess: Guess, y: Vector) -> None:
        """Write a guess into y, in which only the duration is brought within its bounds."""
        equations = self.equations
        mesh = self.mesh
        y[self.X] = guess.x(mesh.fraction(self.states.interval, self.states.position))
        values = {
            nodes: guess.u(mesh.fraction(nodes.interval, nodes.position.clip(INSET, 1 - INSET)))
            for nodes in set(self.controls)
        }
        for j, nodes in enumerate(self.controls):
            y[self.U[j]] = values[nodes][:, j]
        y[self.chosen] = guess.k[equations.parts.chosen]
        y[self.q] = guess.k[equations.parts.q]
        duration = np.clip(guess.duration, *self._chosen_bounds()[:, 0])
        y[self.arc_times] = mesh.arc_points * duration
