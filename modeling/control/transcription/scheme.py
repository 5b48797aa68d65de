"""What all transcriptions share: the end conditions, and the way to a program and back."""

from abc import abstractmethod
from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property
from typing import ClassVar

import casadi as ca
import numpy as np

from orbitbench.modeling.control.numerics.magnitudes import Magnitudes
from orbitbench.modeling.control.numerics.mesh import Mesh
from orbitbench.modeling.control.numerics.multipliers import Multipliers
from orbitbench.modeling.control.options import MAX_INTERVALS, MAX_REFINED_INTERVALS
from orbitbench.modeling.control.problem import Equations, Index, Mask, Prepared, Track, per_equations
from orbitbench.modeling.control.trajectory import Guess
from orbitbench.modeling.control.transcription.assembly import Assembly, Sites
from orbitbench.modeling.control.transcription.blocks import end_block, end_matrix, integral_uses
from orbitbench.modeling.control.transcription.layout import Layout
from orbitbench.modeling.control.transcription.nlp_functions import Body
from orbitbench.modeling.outcome import Outcome
from orbitbench.modeling.program import DeclaredGuess, Program, Symbolic, Vector
from orbitbench.modeling.reductions.scaling import Units, power_of_two

SHORTEST_ARC = 1e-7  # of the duration: an arc that is not needed shrinks to this, and keeps its place
KEPT_BODIES = 12  # more than the meshes of a usual run
SAME_DIGITS = 12  # meshes that agree to so many share a body
NODES_PER_WEIGHT = 8  # the scaled objective is about the number of state nodes over this


@per_equations
def recent_bodies(equations: Equations) -> dict[Hashable, Symbolic]:
    """The bodies of a model's latest programs, the oldest first. Solvers that were built stay with them."""
    return {}


def _expand(body: Symbolic) -> Symbolic:
    """The body in scalar expressions, and with no derivatives of its own."""
    x = ca.SX.sym("x", body.x.numel())
    p = ca.SX.sym("p", body.p.numel())
    f, g = body.function.expand()(x, p)
    return replace(body, x=x, p=p, f=f, g=g, derivatives={})


class Scheme(Layout):
    """One transcription of a problem on one mesh. A subclass sets the nodes and adds the dynamics.

    Attributes:
        first_intervals: The number of intervals in the first mesh.
        first_order: The collocation points or Runge-Kutta steps in each of them.
        stepped_intervals: The number of intervals in a first mesh on which some controls are steps.
        stepped_order: The order in each of those.
        most_given: The most intervals that a user may ask for.
        most_intervals: The most that refinement may choose.
        shoots: Whether intervals are flown by explicit steps.
        has_free_degree: Whether each interval has a degree of its own.
        accuracy: The order of convergence; 0 where the degrees set it.
        sites: Those of the dynamics.
        path_rows: For each quantity that rows hold along the path, those rows and their fractions.
    """

    first_intervals: ClassVar[int]
    first_order: ClassVar[int]
    stepped_intervals: ClassVar[int]
    stepped_order: ClassVar[int]
    most_given: ClassVar[int] = MAX_INTERVALS
    most_intervals: ClassVar[int] = MAX_REFINED_INTERVALS
    shoots: ClassVar[bool] = False
    has_free_degree: ClassVar[bool] = False
    accuracy: ClassVar[int]
    sites: Sites

    def __init__(self, problem: Prepared, mesh: Mesh, scales: Magnitudes, *, is_scaled: bool) -> None:
        super().__init__(problem, mesh, scales, is_scaled=is_scaled)
        self.assembly = Assembly()
        self.path_rows: dict[Track, tuple[Index, Vector]] = {}
        self._add_ends()
        self.add_dynamics()

    @classmethod
    def arc_intervals(cls) -> int:
        """Over the whole duration, once the switches are known. Cutting at those adds a few."""
        return cls.first_intervals * 4 // 5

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
        """Add the objective, the end constraints, and the rows that keep the switches in order."""
        equations = self.equations
        assembly = self.assembly
        own = integral_uses(equations).own
        lower, upper = np.hstack([[[-np.inf], [np.inf]], self.problem.end_bounds, np.zeros((2, own.size))])
        typical = np.append(self.scales.goals, self.typical[self.q[own]])
        self.goal_rows = assembly.rows.add(lower.shape, lower, upper, typical)
        if (matrix := end_matrix(equations)) is None:
            ends = assembly.add_sites(end_block(equations), 1)
            self.gather_constants(ends, np.arange(equations.k.numel()))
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
        table = integral_uses(self.equations).weights
        rows, integrals = np.nonzero(table)
        factors = np.multiply.outer(weights, table[rows, integrals])
        sites.scatter.add(self.goal_rows[rows], outputs[:, integrals], factors)

    def add_path(self, sites: Sites, row: int, outputs: Index, fractions: Vector) -> None:
        """Hold one path constraint at these outputs."""
        lower, upper = self.problem.path_bounds[:, row]
        rows = self.assembly.rows.add(outputs.shape, lower, upper, self.scales.path[row])
        sites.scatter.add(rows, outputs)
        self.path_rows[Track("path", row)] = rows, fractions

    @cached_property
    def kept(self) -> Mask:
        """The constraints that a solver sees. One that nothing can change would only make it singular."""
        return self.assembly.binding(self.free)

    @cached_property
    def units(self) -> Units:
        """Those of the program: of the free entries of y, the kept rows and the objective."""
        if not self.is_scaled:
            return Units(self.typical[self.free], np.ones(self.kept.sum()), 1.0)
        # The objective's slope by one node falls as the mesh grows, and a solver's tolerances do not.
        weight = float(power_of_two(self.states.size / NODES_PER_WEIGHT))
        row_sizes = self.assembly.rows.limits.typical
        return Units(self.typical[self.free], row_sizes[self.kept], self.scales.objective / weight)

    def row_weights(self, multipliers: Vector) -> Vector:
        """The weight of each row in the Lagrangian of the cost, from multipliers in the model's units."""
        weights = np.zeros(self.assembly.rows.size)
        weights[self.kept] = -multipliers
        weights[0] = self.equations.sign
        return weights

    def program(self, guess: Guess, *, derivatives: bool = True) -> Program:
        """The program in its `units`. Without `derivatives` of its own, it can be found linear or conic."""
        free = self.free
        rows = self.assembly.rows.limits
        typed = self.sample(guess)[free]
        start = typed.clip(self.lower[free], self.upper[free])
        duals, bound_duals = self._dual_guess(guess.multipliers) if guess.multipliers else (None, None)
        program = Program(
            self._body(derivatives=derivatives),
            lower=self.lower[free],
            upper=self.upper[free],
            guess=start,
            integer=np.zeros(free.sum(), bool),
            constraint_lower=rows.lower[self.kept],
            constraint_upper=rows.upper[self.kept],
            parameters=np.append(self.problem.parameters, self.lower[~free]),
            maximize=self.equations.maximize,
            dual_guess=duals,
            bound_dual_guess=bound_duals,
            declared=DeclaredGuess(typed, start),
        )
        return self.units.convert(program) if self.is_scaled else program

    def final_costates(self, slopes: Vector, row_weights: Vector) -> Vector:
        """From the Lagrangian's slopes by y without the end constraints, and the weight of each row."""
        return -slopes[self.X[-1]]

    def widen(self, outcome: Outcome, program: Program) -> Outcome:
        """The outcome with whatever unknowns and constraints the program has left out."""
        return outcome

    def build(self, body: Body) -> Symbolic:
        """The program's functions."""
        return body.symbolic()

    def _body(self, *, derivatives: bool) -> Symbolic:
        """The program's functions: one of the model's recent bodies if it can be, as in a sweep."""
        mesh = self.mesh
        unknown_scales = self.typical * self.free
        row_factors = np.zeros(self.assembly.rows.size)
        row_factors[self.kept] = 1 / self.units.g
        row_factors[0] = self.equations.sign / self.units.f
        arrays = mesh.orders, mesh.modes, mesh.start_shares.round(SAME_DIGITS), unknown_scales, row_factors
        key = type(self), derivatives, *(array.tobytes() for array in arrays)

        recent = recent_bodies(self.equations)
        body = recent.pop(key, None)
        if body is None:
            body = self.build(Body(self.assembly, unknown_scales, row_factors, self.problem.parameters.size))
            body = body if derivatives else _expand(body)
        recent[key] = body
        for oldest in list(recent)[:-KEPT_BODIES]:
            recent.pop(oldest, None)
        return body

    def _dual_guess(self, earlier: Multipliers) -> tuple[Vector, Vector]:
        """The multipliers of the kept rows and of the free unknowns' bounds, in the model's units."""
        rows = np.zeros(self.assembly.rows.size)
        defects, values = self.defect_multipliers(earlier)
        rows[defects] = values
        own = integral_uses(self.equations).own
        rows[self.goal_rows] = -np.append(earlier.goals, earlier.integrals[own])
        bounds = np.zeros(self.size)
        bounds[self.chosen] = earlier.chosen
        for target, tracks in (rows, self.path_rows), (bounds, self.tracks(self.mesh)):
            for track, (places, fractions) in tracks.items():
                target[places] = earlier.spread(track, fractions)
        return rows[self.kept], bounds[self.free]
