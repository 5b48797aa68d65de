"""What the global solvers share: a box to search, a ranking that knows constraints, and a final polish."""

from collections.abc import Callable
from functools import cached_property
from time import perf_counter

import numpy as np

from orbitbench.modeling.outcome import Claim, Outcome
from orbitbench.modeling.program import Program, Vector
from orbitbench.solvers.backend import Settings
from orbitbench.solvers.backends import scipy_slsqp
from orbitbench.solvers.support.oracle import Oracle
from orbitbench.solvers.support.progress import FEASIBLE, OutOfTime

# Every feasible point ranks before every infeasible one, and those before the undefined.
INFEASIBLE, UNDEFINED = 1e80, 1e140
BAND = 1e-2


def is_feasible(rank: float) -> bool:
    return rank < INFEASIBLE * 1e-21


class Search:
    """Its points hold only the variables that can vary, the integers last. Integers are rounded."""

    def __init__(self, program: Program, settings: Settings, polish: bool) -> None:
        self.program, self.oracle = program, Oracle(program, settings)
        self.seed = settings.seed % 2**32
        self._lower = np.where(program.integer, np.ceil(program.lower), program.lower)
        self._upper = np.where(program.integer, np.floor(program.upper), program.upper)
        order = np.argsort(program.integer, kind="stable")
        self._free = order[(self._lower < self._upper)[order]]
        self.lower, self.upper = self._lower[self._free], self._upper[self._free]
        self.integer = program.integer[self._free]
        self.start = self.champion = self.point(self.oracle.start[self._free])[self._free]
        self.least, self.generations = np.inf, 0
        self._polishes = polish and program.body.objectives <= 1 and not self.integer.all()

    def point(self, y: Vector) -> Vector:
        x = self._lower.copy()
        x[self._free] = np.minimum(np.maximum(np.where(self.integer, np.rint(y), y), self.lower), self.upper)
        return x

    def ranks(self, y: Vector) -> list[float]:
        """The objectives of a feasible point, and for any other a huge multiple of its violation."""
        f, g = self.oracle.evaluate(self.point(y))
        ranks = f.tolist() or [0.0]
        violation = float(np.maximum(self.program.violation(g) - self._allowed, 0).sum()) if g.size else 0.0
        if not abs(sum(ranks)) + violation < np.inf:
            ranks = [UNDEFINED] * len(ranks)
        elif violation > 0:
            ranks = [INFEASIBLE * min(max(violation, 1e-20), 1e50)] * len(ranks)
        if ranks[0] < self.least:
            self.champion, self.least = np.array(y), ranks[0]
        return ranks

    def record(self) -> None:
        """End a generation. The history begins with the first point that is feasible."""
        self.generations += 1
        if is_feasible(self.least):
            self.oracle.record(self.least)

    def run(self, evolve: Callable[[], tuple[Claim, str]]) -> Outcome:
        """The outcome of a search, which `evolve` carries out by calling `ranks` and `record`."""
        if (self._lower > self._upper).any():
            return Outcome("infeasible", solver_status="no whole number lies within an integer's bounds")
        try:
            self.ranks(self.start)
            claim, word = evolve() if self._free.size else ("success", "every variable is fixed")
            if self._polishes and self.least < UNDEFINED and self._polish():
                word = f"{word.rstrip('.')}; polished by SLSQP"
        except OutOfTime:
            claim, word = "limit", "time limit"
        if self.oracle.best is None and claim == "success":
            claim, word = "failed", f"no feasible point found ({word})"
        x = self.point(self.champion) if self.oracle.best is None else self.oracle.best
        return self.oracle.outcome(claim, x, word, iterations=self.generations)

    @cached_property
    def _allowed(self) -> Vector:
        """Chance never meets an equation, so the search may miss one by a little; the polish may not."""
        equal = self.program.constraint_lower == self.program.constraint_upper
        if not (equal.any() and self._polishes):
            return np.where(equal | self.integer.all(), FEASIBLE, 0.0)
        samples = np.random.default_rng(self.seed).uniform(self.lower, self.upper, (21, self.lower.size))
        misses = [self.program.violation(self.oracle.evaluate(self.point(y))[1]) for y in samples]
        typical = np.nan_to_num(np.nanmedian(misses, axis=0), posinf=0.0)
        return np.where(equal, np.maximum(BAND * typical, FEASIBLE), 0.0)

    def _polish(self) -> bool:
        """SLSQP from the champion, the integers held. Its point counts only if it is feasible and better."""
        oracle, x = self.oracle, self.point(self.champion)
        iterations = 1000 if self.program.is_symbolic else 50  # differences are dear
        settings = Settings({"maxiter": iterations}, oracle.deadline - perf_counter())
        polished = scipy_slsqp.solve(self.program.with_integers_held(x), settings)
        oracle.evaluations += polished.evaluations or 0
        before = oracle.least
        if polished.x is not None and np.isfinite(polished.x).all():
            f, g = self.program.evaluate(polished.x)
            oracle.note(polished.x, float(f.sum()), g)
        if polished.solver_status == "time limit":
            raise OutOfTime
        return oracle.least < before
