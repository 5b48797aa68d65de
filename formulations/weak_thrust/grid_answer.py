"""The answer of a formulation that hands a program to a solver."""

from orbitbench.formulations.weak_thrust.answer import answer
from orbitbench.formulations.weak_thrust.methods.dual import WeakAim
from orbitbench.formulations.weak_thrust.methods.multipliers import optimum
from orbitbench.formulations.weak_thrust.methods.settling import simplify
from orbitbench.formulations.weak_thrust.methods.shaping import from_cells
from orbitbench.problems.mechanics.vectors import Floats
from orbitbench.problems.weak_thrust.schema import Arcs


def grid_answer(weak: WeakAim, times: Floats, throttles: Floats, duals: Floats | None) -> Arcs:
    """Arcs from the solver's `throttles` (cell, ray), steered by its duals. Without duals, by Platonov's."""
    duals = optimum(weak)[1] if duals is None else duals
    return answer(weak, simplify(weak, from_cells(times, throttles.clip(0, 1), duals), allowance=1e-7), duals)
