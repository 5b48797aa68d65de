"""What the global solvers share: a box to search, and a ranking that knows constraints."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from orbitbench.modeling.outcome import Outcome
from orbitbench.modeling.program import Program, Vector
from orbitbench.solvers.backend import Settings
from orbitbench.solvers.support.oracle import Oracle
from orbitbench.solvers.support.progress import FEASIBLE, TIME_LIMIT, OutOfTime

# Every feasible point ranks before every infeasible one, and those before the undefined.
INFEASIBLE, UNDEFINED = 1e80, 1e140
LEAST_VIOLATION, MOST_VIOLATION = 1e-20, 1e50  # keep the multiples of INFEASIBLE between the other two
BAND = 1e-2  # the part of its typical miss in the box by which a point to be polished may miss an equation
BAND_SAMPLES = 21  # the points from which that typical miss is the median
OPEN_WIDTH = 4.0  # times the size of the guess: the range that is expected of a variable with no box
SEEDS = 2**32  # the libraries take no larger one


def is_feasible(rank: float) -> bool:
    """Whether a value of `Search.ranks` is the objective of a feasible point."""
    return rank < INFEASIBLE * LEAST_VIOLATION / 2


class Search:
    """A program as a function on a box. The box has only the variables that can vary, the integers last.

    Attributes:
        lower: The box's lower corner.
        upper: Its upper corner.
        widths: Its widths. Where it is open, those of a region about the start.
        integer: Which of its variables are rounded.
        start: The guess, within the box.
        champion: The point of least rank so far.
        least: Its rank.
    """

    def __init__(self, program: Program, settings: Settings) -> None:
        self.program = program
        self.oracle = Oracle(program, settings)
        self.seed = settings.seed % SEEDS
        self._lower = np.where(program.integer, np.ceil(program.lower), program.lower)
        self._upper = np.where(program.integer, np.floor(program.upper), program.upper)
        order = np.argsort(program.integer, kind="stable")
        self._free = order[(self._lower < self._upper)[order]]
        self.lower, self.upper = self._lower[self._free], self._upper[self._free]
        self.integer = program.integer[self._free]
        self.start = self.champion = self.point(program.guess[self._free])[self._free]
        self._is_closed = np.isfinite(self.upper - self.lower)
        open_widths = OPEN_WIDTH * np.maximum(1, np.abs(self.start))
        self.widths = np.where(self._is_closed, self.upper - self.lower, open_widths)
        self.least = np.inf
        self.generations = 0

    def point(self, y: Vector) -> Vector:
        """The program's point for a point of the box."""
        rounded = np.where(self.integer, np.rint(y), y)
        x = self._lower.copy()
        x[self._free] = np.minimum(np.maximum(rounded, self.lower), self.upper)
        return x

    def ranks(self, y: Vector) -> list[float]:
        """The objectives of a feasible point, and for any other a huge multiple of its violation."""
        f, g = self.oracle.evaluate(self.point(y))
        ranks = f.tolist() or [0.0]
        violation = float(np.maximum(self.program.violation(g) - self._allowed, 0).sum()) if g.size else 0.0
        if not abs(sum(ranks)) + violation < np.inf:
            ranks = [UNDEFINED] * len(ranks)
        elif violation > 0:
            ranks = [INFEASIBLE * min(max(violation, LEAST_VIOLATION), MOST_VIOLATION)] * len(ranks)
        if ranks[0] < self.least:
            self.champion, self.least = np.array(y), ranks[0]
        return ranks

    def record(self) -> None:
        """End a generation. The history begins with the first point that is feasible."""
        self.generations += 1
        if is_feasible(self.least):
            self.oracle.record(self.least)

    def run(self, evolve: Callable[[], Outcome]) -> Outcome:
        """Carry out a search.

        Args:
            evolve: Calls `ranks` and `record`, and returns how it ended, with no point.

        Returns:
            That ending with the best feasible point, or else the least infeasible, and the counts.
        """
        if (self._lower > self._upper).any():
            return Outcome("infeasible", solver_status="no whole number lies within an integer's bounds")
        try:
            self.ranks(self.start)
            ending = (
                evolve() if self._free.size else Outcome("success", solver_status="every variable is fixed")
            )
        except OutOfTime:
            ending = Outcome("limit", solver_status=TIME_LIMIT, cause="time")
        best, champion = self.oracle.best, self.point(self.champion)
        if best is None and ending.status == "success":
            word = f"the search found no feasible point ({ending.solver_status})"
            ending = Outcome("failed", solver_status=word, cause="no-feasible-point")
        return replace(
            ending,
            x=champion if best is None else best,
            nearly_feasible=champion,
            iterations=self.generations,
            evaluations=self.oracle.evaluations,
            history=self.oracle.history,
        )

    @cached_property
    def _allowed(self) -> Vector:
        """The violation of each row that ranks as none. Chance never meets an equation, but a polish will."""
        is_equation = self.program.constraint_lower == self.program.constraint_upper
        if not (is_equation.any() and self.oracle.settings.will_be_polished):
            return np.where(is_equation | self.integer.all(), FEASIBLE, 0.0)
        random = np.random.default_rng(self.seed)
        corner = np.where(self._is_closed, self.lower, self.start - self.widths / 2)
        samples = random.uniform(corner, corner + self.widths, (BAND_SAMPLES, self.lower.size))
        misses = [self.program.violation(self.oracle.evaluate(self.point(y))[1]) for y in samples]
        typical = np.nan_to_num(np.nanmedian(misses, axis=0), posinf=0.0)
        return np.where(is_equation, np.maximum(BAND * typical, FEASIBLE), 0.0)
