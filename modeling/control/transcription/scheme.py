"""What all transcriptions share: the end conditions, and the way to a program and back."""

from abc import abstractmethod
from functools import cached_property
from typing import ClassVar

import casadi as ca
import numpy as np

from orbitbench.modeling.control.numerics.mesh import Mesh
from orbitbench.modeling.control.numerics.multipliers import Multipliers, Track
from orbitbench.modeling.control.options import MAX_INTERVALS, MAX_REFINED_INTERVALS
from orbitbench.modeling.control.presolve.simplify import Prepared
from orbitbench.modeling.control.problem import Index, Mask
from orbitbench.modeling.control.starting.typical_sizes import Scales
from orbitbench.modeling.control.trajectory import Guess
from orbitbench.modeling.control.transcription.assembly import Assembly, Sites
from orbitbench.modeling.control.transcription.blocks import end_block, end_matrix, integral_weights
from orbitbench.modeling.control.transcription.layout import Layout
from orbitbench.modeling.control.transcription.nlp_functions import Body
from orbitbench.modeling.outcome import Outcome
from orbitbench.modeling.program import Program, Symbolic, Vector

SHORTEST_ARC = 1e-7
KEPT_BODIES = 12


def _expanded(body: Symbolic) -> Symbolic:
    x, p = ca.SX.sym("x", body.x.numel()), ca.SX.sym("p", body.p.numel())
    f, g = body.function.expand()(x, p)
    return Symbolic(x, p, f, g, body.cache)


class Scheme(Layout):
    """One transcription of a problem on one mesh. A subclass sets the nodes and adds the dynamics."""

    first_intervals: ClassVar[int]
    first_order: ClassVar[int]
    stepped_mesh: ClassVar[tuple[int, int]]  # the intervals and their order, while controls are stepped
    most_given: ClassVar[int] = MAX_INTERVALS
    most_intervals: ClassVar[int] = MAX_REFINED_INTERVALS  # when it chooses them itself
    shoots: ClassVar[bool] = False
    accuracy: ClassVar[int]  # the order of convergence; 0 where the mesh sets it
    sites: Sites  # of the dynamics

    def __init__(self, problem: Prepared, mesh: Mesh, scales: Scales) -> None:
        super().__init__(problem, mesh, scales)
        self.assembly = Assembly()
        self.path_rows: dict[Track, tuple[Index, Vector]] = {}
        self._add_ends()
        self.add_dynamics()

    @abstractmethod
    def add_dynamics(self) -> None:
        """Add the rows of the differential equations, the integrals and the path constraints."""

    @abstractmethod
    def curves(self, y: Vector) -> tuple[Vector, Vector]:
        """The coefficients of the states in each interval, and what each interval adds to the integrals."""

    @abstractmethod
    def costates(self, row_weights: Vector) -> Vector:
        """At the state nodes after the first, from the weight of each row in the Lagrangian."""

    @abstractmethod
    def defect_multipliers(self, earlier: Multipliers) -> tuple[Index, Vector]:
        """The rows of the differential equations, and a guess of their multipliers."""

    def _add_ends(self) -> None:
        e, assembly = self.equations, self.assembly
        own = integral_weights(e)[1]
        lower, upper = np.hstack([[[-np.inf], [np.inf]], self.problem.end_bounds, np.zeros((2, own.size))])
        typical = np.append(self.scales.goals, self.typical[self.q[own]])
        self.goal_rows = assembly.rows.add(lower.shape, lower, upper, typical)
        if (matrix := end_matrix(e)) is None:
            ends = assembly.add_sites(end_block(e), 1)
            self.gather_constants(ends, np.arange(e.k.numel()))
            ends.scatter.add(self.goal_rows, ends.output("goals"))
        else:
            entries, columns, values = self.constants.triplets
            assembly.linear.add(self.goal_rows[:, None], columns, matrix[:, entries] * values)
        if self.arc_times.size > 2:
            duration = self.scales.k[0]
            spans = assembly.rows.add((self.arc_times.size - 1,), SHORTEST_ARC * duration, np.inf, duration)
            assembly.linear.add(spans, self.arc_times[1:], 1.0)
            assembly.linear.add(spans, self.arc_times[:-1], -1.0)

    def add_integrals(self, sites: Sites, outputs: Index, weights: Vector | float) -> None:
        """Each integral is this weighted sum of outputs, which have a line a site."""
        table = integral_weights(self.equations)[0]
        rows, integrals = np.nonzero(table)
        factors = np.multiply.outer(weights, table[rows, integrals])
        sites.scatter.add(self.goal_rows[rows], outputs[:, integrals], factors)

    def add_path(self, sites: Sites, row: int, outputs: Index, fractions: Vector) -> None:
        """Hold one path constraint at these outputs."""
        rows = self.assembly.rows.add(outputs.shape, *self.problem.path_bounds[:, row], self.scales.path[row])
        sites.scatter.add(rows, outputs)
        self.path_rows["path", row] = rows, fractions

    @cached_property
    def kept(self) -> Mask:
        """The constraints that a solver sees. One that nothing can change would only make it singular."""
        return self.assembly.binding(self.free)

    @cached_property
    def row_factors(self) -> Vector:
        factors = self.kept / self.assembly.rows.limits[2]
        # The objective's slope by one node falls as the mesh grows, and a solver's tolerances do not.
        weight = 2.0 ** round(np.log2(self.states.size / 8))
        factors[0] = (-weight if self.equations.maximize else weight) / self.scales.goals[0]
        return factors

    def row_weights(self, multipliers: Vector) -> Vector:
        """The weight of each row in the Lagrangian of the minimized objective."""
        weights = np.zeros(self.assembly.rows.size)
        weights[self.kept], weights[0] = -multipliers, 1.0
        return weights * self.row_factors / abs(self.row_factors[0])

    def program(self, guess: Guess, *, derivatives: bool = True) -> Program:
        """Without `derivatives` of its own, a program can be found to be linear or conic."""
        free = self.free
        lower, upper = self.assembly.rows.limits[:2, self.kept] * self.row_factors[self.kept]
        duals, bound_duals = self._dual_guess(guess.multipliers) if guess.multipliers else (None, None)
        return Program(
            self._body(derivatives=derivatives),
            lower=(self.lower / self.typical)[free],
            upper=(self.upper / self.typical)[free],
            guess=(self.sampled(guess) / self.typical)[free],
            integer=np.zeros(free.sum(), bool),
            constraint_lower=lower,
            constraint_upper=upper,
            parameters=np.append(self.problem.parameters, self.lower[~free]),
            maximize=self.equations.maximize,
            dual_guess=duals,
            bound_dual_guess=bound_duals,
        )

    def widened(self, outcome: Outcome, program: Program) -> Outcome:
        """With whatever unknowns and constraints the program has left out."""
        return outcome

    def build(self, body: Body) -> Symbolic:
        return body.symbolic()

    def _body(self, *, derivatives: bool) -> Symbolic:
        """From the model's recent ones if it can be, as in a sweep."""
        mesh, unknown_scales = self.mesh, self.typical * self.free
        arrays = mesh.orders, mesh.modes, mesh.shares[0].round(12), unknown_scales, self.row_factors
        key = type(self), derivatives, *(array.tobytes() for array in arrays)
        recent = self.equations.cache.setdefault("bodies", {})
        if (found := recent.pop(key, None)) is None:
            found = self.build(
                Body(self.assembly, unknown_scales, self.row_factors, self.problem.parameters.size)
            )
            found = found if derivatives else _expanded(found)
        recent[key] = found
        if len(recent) > KEPT_BODIES:
            del recent[next(iter(recent))]
        return found

    def _dual_guess(self, earlier: Multipliers) -> tuple[Vector, Vector]:
        rows, bounds = np.zeros(self.assembly.rows.size), np.zeros(self.size)
        defects, values = self.defect_multipliers(earlier)
        rows[defects] = values
        own = integral_weights(self.equations)[1]
        rows[self.goal_rows] = -np.append(earlier.goals, earlier.integrals[own])
        bounds[self.chosen] = earlier.chosen
        for target, tracks in (rows, self.path_rows), (bounds, self.tracks(self.mesh)):
            for track, (places, fractions) in tracks.items():
                target[places] = earlier.spread(track, fractions)
        weight, kept = abs(self.row_factors[0]), self.kept
        return weight * rows[kept] / self.row_factors[kept], (weight * bounds * self.typical)[self.free]
