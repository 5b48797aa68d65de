"""Ipopt through cyipopt's callbacks, with the exact sparse Jacobian and Hessian."""

from typing import Any

import cyipopt
import numpy as np

from orbitbench.modeling.outcome import Claim, Outcome
from orbitbench.modeling.program import Program, Vector
from orbitbench.solvers.backend import Settings
from orbitbench.solvers.support.capture import captured
from orbitbench.solvers.support.ipopt_options import ipopt_options
from orbitbench.solvers.support.options import option_error
from orbitbench.solvers.support.oracle import Oracle
from orbitbench.solvers.support.progress import TIME_LIMIT, Progress

# Ipopt's return codes. The limits are those of iterations, processor time, wall time and memory.
STOPPED, INVALID_OPTION = 5, -12
SUCCESSES, LIMITS = (0, 1), (STOPPED, -1, -4, -5, -102)
CLAIMS: dict[int, Claim] = {**dict.fromkeys(SUCCESSES, "success"), **dict.fromkeys(LIMITS, "limit")}
DEFAULTS = {"check_derivatives_for_naninf": "yes"}


class _Callbacks:
    """The methods that cyipopt looks for. The lower triangle that it wants is the upper one transposed."""

    def __init__(self, program: Program, settings: Settings) -> None:
        self.clock = Progress(program, settings)
        untimed = Settings(mode=settings.mode, tally=settings.tally)  # `intermediate` watches the clock
        self.oracle = oracle = Oracle(program, untimed)
        self.objective = oracle.objective
        self.gradient = oracle.gradient
        self.constraints = oracle.constraints
        self.iterations = 0
        # Ipopt refuses constraints whose Jacobian has no entry.
        self.padded = program.constraint_lower.size > 0 and not oracle.pattern("jac_g").nnz

    def jacobian(self, x: Vector) -> Vector:
        return np.zeros(1) if self.padded else self.oracle.entries("jac_g", x)

    def jacobianstructure(self) -> tuple[Any, Any]:
        return ([0], [0]) if self.padded else self.oracle.pattern("jac_g").tocoo().coords

    def hessian(self, x: Vector, multipliers: Vector, weight: float) -> Vector:
        return self.oracle.entries("hess_lag", x, weight, multipliers)

    def hessianstructure(self) -> tuple[Any, Any]:
        return self.oracle.pattern("hess_lag").tocoo().coords[::-1]

    def intermediate(self, mode: int, iteration: int, objective: float, *others: float) -> bool:
        self.iterations = iteration
        self.oracle.record(objective)
        return not self.clock.must_stop()


def solve(program: Program, settings: Settings) -> Outcome:
    """Call Ipopt once. Returns the point, its multipliers, and the counts."""
    callbacks = _Callbacks(program, settings)
    problem = cyipopt.Problem(
        program.lower.size,
        program.constraint_lower.size,
        callbacks,
        program.lower,
        program.upper,
        program.constraint_lower,
        program.constraint_upper,
    )
    options = _configure(problem, program, settings)
    x, found = problem.solve(program.guess, **_dual_start(program))
    problem.close()
    if found["status"] == INVALID_OPTION:
        raise option_error("cyipopt", settings.options, "this build of Ipopt cannot run with them.")
    return callbacks.oracle.outcome(
        CLAIMS.get(found["status"], "failed"),
        x,
        TIME_LIMIT if found["status"] == STOPPED else found["status_msg"].decode(),
        multipliers=-found["mult_g"],
        bound_multipliers=found["mult_x_L"] - found["mult_x_U"],
        iterations=callbacks.iterations,
        options=options,
    )


def _configure(problem: Any, program: Program, settings: Settings) -> dict[str, Any]:
    """Set the options, and return those that Ipopt took."""
    options = settings.defaults(DEFAULTS) | ipopt_options("cyipopt", program, settings)
    turned_down = {}
    with captured() as printed:
        for name, value in options.items():
            try:
                problem.add_option(name, value)
            except TypeError:
                turned_down[name] = value
    if turned_down.keys() & settings.options.keys():  # a default may be for a linear solver that is absent
        raise option_error("cyipopt", turned_down, printed.getvalue())
    return {name: value for name, value in options.items() if name not in turned_down}


def _dual_start(program: Program) -> dict[str, Vector]:
    if program.dual_guess is None:
        return {}
    bounds = np.zeros(program.lower.size) if program.bound_dual_guess is None else program.bound_dual_guess
    return {"lagrange": -program.dual_guess, "zl": bounds.clip(0), "zu": (-bounds).clip(0)}
