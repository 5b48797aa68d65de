"""The answer of a formulation that hands a program to a solver."""

from orbitbench.formulations.weak_thrust.answer import answer
from orbitbench.formulations.weak_thrust.dual import WeakTask
from orbitbench.formulations.weak_thrust.multipliers import optimum
from orbitbench.formulations.weak_thrust.repair import tidy
from orbitbench.formulations.weak_thrust.shaping import from_cells
from orbitbench.problems.mechanics.vectors import Floats
from orbitbench.problems.weak_thrust.schema import Arcs


def grid_answer(weak: WeakTask, times: Floats, throttles: Floats, duals: Floats | None) -> Arcs:
    """Arcs from the solver's `throttles` (cell, ray), steered by its duals. Without duals, by Platonov's."""
    duals = optimum(weak)[1] if duals is None else duals
    return answer(weak, tidy(weak, from_cells(times, throttles.clip(0, 1), duals), allowance=1e-7), duals)
