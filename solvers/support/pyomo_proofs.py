"""Linear solvers round extreme numbers to zero or infinity, and then prove things of another program."""

from dataclasses import replace

import numpy as np

from orbitbench.modeling.expressions.affine import linear_form
from orbitbench.modeling.outcome import Outcome
from orbitbench.modeling.program import Program
from orbitbench.solvers.backend import Run, Settings

ZERO, INFINITE = 1e-12, 1e20


def doubting_proofs(run: Run) -> Run:
    """Turns `infeasible` and `unbounded` into `failed` where the program holds such numbers."""

    def doubting(program: Program, settings: Settings) -> Outcome:
        outcome = run(program, settings)
        if (
            outcome.status in ("infeasible", "unbounded")
            and program.kind == "linear"
            and _is_extreme(program)
        ):
            word = f"{outcome.solver_status}, with numbers beyond {ZERO:g} to {INFINITE:g}"
            return replace(outcome, status="failed", solver_status=word)
        return outcome

    return doubting


def _is_extreme(program: Program) -> bool:
    entries = np.abs(linear_form(program).matrix.data)
    limits = np.abs(np.r_[program.lower, program.upper, program.constraint_lower, program.constraint_upper])
    return bool((entries <= ZERO).any() or (np.r_[entries, limits[limits < np.inf]] >= INFINITE).any())
