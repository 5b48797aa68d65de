"""NLopt's local methods. Its options are the names of its `set_` functions, and each method's parameters."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import nlopt
import numpy as np

from orbitbench.modeling.outcome import Claim, Outcome
from orbitbench.modeling.program import Program, Vector
from orbitbench.solvers.backend import Settings
from orbitbench.solvers.support.options import convert_options, in_program_terms, option_error
from orbitbench.solvers.support.oracle import DIVERGED, Oracle, Rows, split_rows, without_warnings
from orbitbench.solvers.support.progress import NOT_FINITE, TIME_LIMIT, OutOfTime

# NLopt has no rule for stopping unless its caller gives one, so these hold in raw mode too.
STOPPING = {"xtol_rel": 1e-8, "constraint_tol": 1e-8}
EVALUATIONS = 10_000  # for each variable
DEFAULTS = {"xtol_rel": 1e-10, "xtol_abs": 1e-12, "constraint_tol": 1e-9}
# Svanberg's own rule for the next point. NLopt's keeps the best so far, and can stall beside a constraint.
SEPARABLE_DEFAULTS = {"always_improve": 0, "xtol_rel": 1e-8}
SETTERS: dict[str, type] = {
    **dict.fromkeys(["stopval", "ftol_rel", "ftol_abs", "xtol_rel", "maxtime"], float),
    **dict.fromkeys(["maxeval", "vector_storage", "population"], int),
    **dict.fromkeys(["xtol_abs", "x_weights", "initial_step"], object),  # a number, or one for each variable
}
SEPARABLE_PARAMETERS = {
    **dict.fromkeys(["inner_maxeval", "dual_maxeval", "dual_algorithm", "verbosity"], int),
    **dict.fromkeys(["inner_gradients", "always_improve"], int),
    **dict.fromkeys(["dual_ftol_rel", "dual_ftol_abs", "dual_xtol_rel", "dual_xtol_abs"], float),
    **dict.fromkeys(["rho_init", "sigma_min"], float),
}
PARAMETERS: dict[str, dict[str, type]] = {
    "mma": SEPARABLE_PARAMETERS,
    "ccsaq": SEPARABLE_PARAMETERS,
    "lbfgs": {"tolg": float},
}
CLAIMS: dict[str, Claim] = {
    **dict.fromkeys(["SUCCESS", "FTOL_REACHED", "XTOL_REACHED"], "success"),
    **dict.fromkeys(["STOPVAL_REACHED", "MAXEVAL_REACHED", "MAXTIME_REACHED", "OUT_OF_MEMORY"], "limit"),
    **dict.fromkeys(["FAILURE", "INVALID_ARGS", "ROUNDOFF_LIMITED", "FORCED_STOP"], "failed"),
}
WORDS = {getattr(nlopt, word): word for word in CLAIMS}


def _solve(method: str, algorithm: int, program: Program, settings: Settings) -> Outcome:
    """Call `opt.optimize` once. Returns the point. NLopt has no multipliers, and counts only evaluations."""
    name = f"nlopt:{method}"
    types = SETTERS | {"constraint_tol": float} | PARAMETERS.get(method, {})
    given = in_program_terms(
        program, convert_options(name, settings.options, types), values=["stopval"], differences=["ftol_abs"]
    )
    ours = DEFAULTS | (SEPARABLE_DEFAULTS if "always_improve" in types else {})
    options = STOPPING | {"maxeval": EVALUATIONS * program.lower.size} | settings.defaults(ours) | given
    run = _Run(algorithm, Oracle(program, settings))
    try:
        run.configure(options)
    except (TypeError, ValueError, nlopt.exception) as error:
        if given:
            raise option_error(name, given, error) from None
        raise
    try:
        outcome = run.optimize()
    except OutOfTime:
        outcome = run.oracle.outcome("limit", run.oracle.latest, TIME_LIMIT)
    if outcome.solver_status == "INVALID_ARGS" and given:
        raise option_error(name, given, run.optimizer.get_errmsg() or "invalid arguments")
    return replace(outcome, iterations=None, options=options)


class _Run:
    """An optimizer with the program's callbacks. An error in one stops NLopt, and is raised afterwards."""

    def __init__(self, algorithm: int, oracle: Oracle) -> None:
        self.oracle = oracle
        self.optimizer = nlopt.opt(algorithm, oracle.start.size)
        self._error: BaseException | None = None

    def configure(self, options: dict[str, Any]) -> None:
        optimizer, program = self.optimizer, self.oracle.program
        optimizer.set_lower_bounds(program.lower)
        optimizer.set_upper_bounds(program.upper)
        optimizer.set_min_objective(self._guard(self._objective))
        for rows in split_rows(program):
            is_equal = rows.kind == "eq"
            add = optimizer.add_equality_mconstraint if is_equal else optimizer.add_inequality_mconstraint
            tolerances = np.full(rows.rows.size, options["constraint_tol"])
            add(self._guard(partial(self._constraints, rows)), tolerances)
        for name, value in options.items():
            if name in SETTERS:
                getattr(optimizer, f"set_{name}")(value)
            elif name != "constraint_tol":
                optimizer.set_param(name, value)

    def optimize(self) -> Outcome:
        oracle = self.oracle
        start = oracle.start.clip(oracle.program.lower, oracle.program.upper)  # NLopt refuses any other
        if not oracle.is_finite_at(start):
            return oracle.outcome("failed", start, NOT_FINITE)
        self.optimizer.set_exceptions_enabled(False)  # or the point is lost after ROUNDOFF_LIMITED
        x = np.array(self.optimizer.optimize(start))
        if self._error:
            raise self._error
        word = WORDS[self.optimizer.last_optimize_result()]
        if word == "FORCED_STOP":
            return oracle.outcome("failed", oracle.latest, "the iterates diverge")
        return oracle.ending(CLAIMS[word], x, word)

    def _guard(self, callback: Callable[..., float]) -> Callable[..., float]:
        def guarded(*arguments: Vector) -> float:
            try:
                return np.inf if self._error else callback(*arguments)
            except BaseException as error:
                self._error = error
                self.optimizer.force_stop()
                return np.inf

        return guarded

    def _objective(self, x: Vector, gradient: Vector) -> float:
        self.oracle.step(x)
        if not np.abs(x).max() <= DIVERGED:
            self.optimizer.force_stop()
        if gradient.size:
            gradient[:] = self.oracle.gradient(x)
        return self.oracle.history[-1]

    def _constraints(self, rows: Rows, values: Vector, x: Vector, jacobian: Vector) -> float:
        """NLopt's inequalities are not positive, where SciPy's are not negative."""
        values[:] = -rows.values(self.oracle, x)
        if jacobian.size:
            jacobian[:] = -rows.jacobian(self.oracle, x)
        return 0.0


mma = without_warnings(partial(_solve, "mma", nlopt.LD_MMA))
ccsaq = without_warnings(partial(_solve, "ccsaq", nlopt.LD_CCSAQ))
slsqp = without_warnings(partial(_solve, "slsqp", nlopt.LD_SLSQP))
lbfgs = without_warnings(partial(_solve, "lbfgs", nlopt.LD_LBFGS))
cobyla = without_warnings(partial(_solve, "cobyla", nlopt.LN_COBYLA))
bobyqa = without_warnings(partial(_solve, "bobyqa", nlopt.LN_BOBYQA))
sbplx = without_warnings(partial(_solve, "sbplx", nlopt.LN_SBPLX))
