"""What all transcriptions share in a phase: the end conditions, the integrals and the path constraints."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from orbitbench.modeling.control.numerics.multipliers import Multipliers
from orbitbench.modeling.control.options import MAX_INTERVALS, MAX_REFINED_INTERVALS
from orbitbench.modeling.control.problem import Index, Track
from orbitbench.modeling.control.transcription.assembly import Assembly, Sites
from orbitbench.modeling.control.transcription.blocks import end_block, end_matrix, integral_uses
from orbitbench.modeling.control.transcription.layout import Layout
from orbitbench.modeling.program import Vector

SHORTEST_ARC = 1e-7  # of the duration: an arc that is not needed shrinks to this, and keeps its place
ROUNDING = 1e-14  # of the duration


class Scheme(Layout):
    """One transcription of a phase on one mesh. A subclass sets the nodes and adds the dynamics.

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
        goal_rows: Those of the objective, the end constraints and the integrals that are unknowns.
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

    def add_rows(self, assembly: Assembly, units: Vector) -> None:
        """Add the phase to a program, whose row 0 is the objective. `units` are those of y."""
        self.assembly = assembly
        self.path_rows: dict[Track, tuple[Index, Vector]] = {}
        self._add_ends(units)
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

    def _add_ends(self, units: Vector) -> None:
        """Add the objective, the end constraints, and the rows that keep the switches in order."""
        equations = self.equations
        assembly = self.assembly
        own = integral_uses(equations).own
        lower, upper = np.hstack([self.problem.end_bounds, np.zeros((2, own.size))])
        typical = np.append(self.scales.goals[1:], units[self.q[own]])
        self.goal_rows = np.append(0, assembly.rows.add(lower.shape, lower, upper, typical))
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
        lower, upper = np.repeat(self.problem.path_bounds[:, [row]], outputs.size, axis=1)
        if row in self.equations.branch_rows:  # where a branch ends, the comparison's sides are equal, once
            for crossing in self.mesh.crossings(self.equations.branch_rows[row]):
                first, *repeated = np.flatnonzero(abs(fractions - crossing) < ROUNDING)
                lower[first] = 0.0
                upper[repeated] = np.inf
        rows = self.assembly.rows.add(outputs.shape, lower, upper, self.scales.path[row])
        sites.scatter.add(rows, outputs)
        self.path_rows[Track("path", row)] = rows, fractions

    def unwind(self, y: Vector) -> None:
        """Change a solver's y to the same in effect, where its polynomials would else mislead."""

    def final_costates(self, slopes: Vector, row_weights: Vector) -> Vector:
        """From the Lagrangian's slopes by y without the end constraints, and the weight of each row."""
        return -slopes[self.X[-1]]

    def sample_multipliers(self, earlier: Multipliers, rows: Vector, bounds: Vector) -> None:
        """Write an earlier answer's multipliers into those of all rows and of the bounds of y."""
        defects, values = self.defect_multipliers(earlier)
        rows[defects] = values
        own = integral_uses(self.equations).own
        rows[self.goal_rows] = -np.append(earlier.goals, earlier.integrals[own])
        bounds[self.chosen] = earlier.chosen
        for target, tracks in (rows, self.path_rows), (bounds, self.tracks(self.mesh)):
            for track, (places, fractions) in tracks.items():
                target[places] = earlier.spread(track, fractions)
