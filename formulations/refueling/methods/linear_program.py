"""The master of a column generation: a linear program that grows, and is solved again and again."""

from collections.abc import Sequence
from math import inf
from time import perf_counter

import highspy
import numpy as np
from numpy.typing import ArrayLike

from orbitbench.modeling.outcome import Solve
from orbitbench.modeling.strategies.record import Call
from orbitbench.problems.mechanics.vectors import Floats

PRIMAL_SIMPLEX = 4  # a basis stays feasible when columns are added
COLD = {"output_flag": False}
WARM = COLD | {"solver": "simplex", "simplex_strategy": PRIMAL_SIMPLEX, "presolve": "off"}


class LinearProgram:
    """Minimizes over columns, within the rows' limits. It calls HiGHS itself, since a backend keeps no basis.

    Args:
        row_lower: With `row_upper`, the rows' limits.
        solve: The run, for its record.
        is_warm: Whether a solve starts from the last basis. If not, it starts afresh, with presolve.

    Attributes:
        cost: After a `solve`, the least.
        values: Those of the columns there.
        duals: The derivative of the cost by each row's limit.
        reduced_costs: By column.
    """

    cost: float
    values: Floats
    duals: Floats
    reduced_costs: Floats

    def __init__(self, row_lower: Floats, row_upper: Floats, solve: Solve, is_warm: bool = True) -> None:
        self._options = WARM if is_warm else COLD
        self._solve = solve
        self._highs = highspy.Highs()
        for name, value in self._options.items():
            self._highs.setOptionValue(name, value)
        no_entries = np.zeros(0, np.int32)
        self._highs.addRows(len(row_lower), row_lower, row_upper, 0, no_entries, no_entries, np.zeros(0))

    def add(self, cost: float, column: ArrayLike, lower: float = 0.0, upper: float = inf) -> None:
        """Add a column, with an entry for every row."""
        entries = np.asarray(column, float)
        rows = np.flatnonzero(entries).astype(np.int32)
        self._highs.addCol(cost, lower, upper, len(rows), rows, entries[rows])

    def remove(self, columns: Sequence[int]) -> None:
        """Drop these columns. The later ones move up."""
        self._highs.deleteCols(len(columns), np.array(columns, np.int32))

    def limit_row(self, row: int, lower: float, upper: float = inf) -> None:
        self._highs.changeRowBounds(row, lower, upper)

    def solve(self) -> bool:
        """Solve, put the call on the run's record, and say whether the optimum was found."""
        highs = self._highs
        started = perf_counter()
        if self._options is COLD:
            highs.clearSolver()
        highs.run()
        is_solved = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        info, solution = highs.getInfo(), highs.getSolution()
        call = Call(
            solver="highs",
            step=self._solve.asker,
            options=self._options,
            variables=highs.getNumCol(),
            constraints=highs.getNumRow(),
            status="success" if is_solved else "failed",
            iterations=info.simplex_iteration_count,
            evaluations=None,
            solve_s=perf_counter() - started,
        )
        self._solve.add(call)
        self.cost = info.objective_function_value
        self.values = np.array(solution.col_value)
        self.duals = np.array(solution.row_dual)
        self.reduced_costs = np.array(solution.col_dual)
        return is_solved
