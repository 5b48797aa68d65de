"""Any solver that Pyomo has on this machine, as `pyomo:NAME`."""

import logging
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache, partial
from io import StringIO
from math import ceil, isfinite
from subprocess import TimeoutExpired
from time import perf_counter
from typing import Any

import casadi as ca
import numpy as np
import pyomo.environ as po
from pyomo.common.log import LoggingIntercept
from pyomo.common.tee import capture_output
from pyomo.contrib.pynumero.asl import AmplInterface

from orbitbench.modeling.errors import InputError, suggest
from orbitbench.modeling.interop.pyomo import to_pyomo
from orbitbench.modeling.outcome import Claim, Outcome
from orbitbench.modeling.program import Program, Symbolic
from orbitbench.modeling.strategies.calls.attempt import Aids
from orbitbench.solvers.backend import SYMBOLIC, Backend, Settings
from orbitbench.solvers.backends.convex.highs import checked_options
from orbitbench.solvers.support.options import option_error
from orbitbench.solvers.support.proofs import doubt_rounded_proof

# Pyomo would run any other name as an executable, and a suite file must not be able to ask for that.
AMPL_SOLVERS = ("bonmin", "couenne", "filmint", "knitro", "loqo", "minos", "octeract", "shot", "snopt")
NOT_SOLVERS = ("asl", "py", "contrib.gjh")
# Pyomo does not say reliably what a solver takes, so this goes by name.
LINEAR = re.compile("cbc|glpk|highs|cplex|gurobi(?!.*minlp)|xpress|mosek|cuopt|sas")
CONTINUOUS = re.compile("ipopt|conopt|loqo|minos|snopt|path|scipy|trustregion|mpec_nlp")
GLOBAL = re.compile("baron|couenne|maingo|octeract|scip(?!y)")
CLAIMS: dict[str, Claim] = {
    **dict.fromkeys(("optimal", "locallyOptimal", "globallyOptimal"), "success"),
    **dict.fromkeys(("maxTimeLimit", "maxIterations", "maxEvaluations", "feasible"), "limit"),
    "intermediateNonInteger": "limit",
    "infeasible": "infeasible",
    "unbounded": "unbounded",
}
# Presolvers end a linear program with these, and Pyomo's "unbounded" may also be GLPK's "infeasible".
NO_OPTIMUM = ("infeasibleOrUnbounded", "other", "unbounded")


@dataclass(frozen=True)
class _PyomoSolver(Backend):
    def missing(self) -> str | None:
        name = self.name.partition(":")[2]
        cure = f"install {name} so that Pyomo's SolverFactory('{name}') can run it"
        return None if _dual_sign(name) is not None else f"{self.name} is not installed: {cure}"

    def version(self) -> str | None:
        if self.missing():
            return None
        version: Any = getattr(po.SolverFactory(self.name.partition(":")[2]), "version", tuple)()
        return ".".join(map(str, version)) if isinstance(version, tuple) and version else None


def backend_for(name: str) -> Backend:
    """The backend of a solver that Pyomo knows of, installed or not."""
    known = {*AMPL_SOLVERS, *(n for n in po.SolverFactory if n[0] != "_" and n not in NOT_SOLVERS)}
    if (name := name.lower()) not in known:
        raise InputError(f"Unknown solver 'pyomo:{name}'. {suggest(name, sorted(known))}")
    return _PyomoSolver(
        f"pyomo:{name}",
        partial(_solve, name),
        ("linear",) if LINEAR.search(name) else SYMBOLIC,
        f"{name}, through Pyomo",
        integers=not CONTINUOUS.search(name),
        claims="global" if LINEAR.search(name) else "stationary",
        aids=Aids(confirm=True),
    )


def _solve(name: str, program: Program, settings: Settings) -> Outcome:
    """Call the solver once, with none of our own options."""
    _try_options(name, settings.options)
    deadline = settings.deadline()
    try:
        outcome = _run(name, program, settings, _dual_sign(name) or 0)
    except TimeoutExpired:
        outcome = Outcome("limit", solver_status="stopped at the time limit")
    if outcome.status == "success" and perf_counter() > deadline:  # its own limit is in whole seconds
        outcome = replace(outcome, status="limit", solver_status=f"{outcome.solver_status}, but late")
    if outcome.solver_status in NO_OPTIMUM and program.kind == "linear":
        outcome = Outcome("failed", solver_status=outcome.solver_status, cause="no-optimum")
    return replace(
        doubt_rounded_proof(outcome, program), options={**_time_limit(settings), **settings.options}
    )


def _time_limit(settings: Settings) -> dict[str, int]:
    return {} if settings.time_limit_s is None else {"timelimit": ceil(settings.time_limit_s)}


def _run(name: str, program: Program, settings: Settings, dual_sign: int) -> Outcome:
    """`dual_sign` is that of `_dual_sign`, or 0 to ask for no duals."""
    model = to_pyomo(program)
    wants_duals = dual_sign and not program.has_integers
    if wants_duals:
        model.dual = po.Suffix(direction=po.Suffix.IMPORT)
    with _unlogged():
        solver = po.SolverFactory(name)
        if hasattr(solver, "set_instance") and name.endswith("_persistent"):
            solver.set_instance(model)
        if settings.options:
            solver.options.update(settings.options)
        results = solver.solve(model, load_solutions=False, tee=settings.verbose, **_time_limit(settings))
        outcome = _read(name, program, model, results)
    if outcome.x is None or not wants_duals or (model.g and not model.dual):
        return outcome
    multipliers = np.zeros(program.constraint_lower.size)
    multipliers[list(model.g)] = [dual_sign * model.dual.get(row, 0.0) for row in model.g.values()]
    bound_multipliers = _bound_multipliers(program, outcome.x, multipliers)
    return replace(outcome, multipliers=multipliers, bound_multipliers=bound_multipliers)


def _read(name: str, program: Program, model: Any, results: Any) -> Outcome:
    """The claim, the point and the bound. The point and any duals are loaded into the model."""
    word = str(results.solver.termination_condition)
    outcome = Outcome(CLAIMS.get(word, "failed"), solver_status=word)
    can_prove = program.kind == "linear" or bool(GLOBAL.search(name))
    if outcome.is_proof:
        return outcome if can_prove else replace(outcome, status="failed")
    if len(results.solution) and word != "intermediateNonInteger":
        results.solver.status = po.SolverStatus.ok  # or Pyomo refuses the best point of a stopped run
        model.solutions.load_from(results)
    elif outcome.status != "success":
        return outcome
    x = np.array([variable.value for variable in model.x.values()], float)
    bound = results.problem.lower_bound
    has_bound = can_prove and outcome.status == "success" and isinstance(bound, float) and isfinite(bound)
    return replace(outcome, x=program.round_integers(x), bound=bound if has_bound else None)


def _bound_multipliers(program: Program, x: Any, multipliers: Any) -> Any:
    """From stationarity, since each interface has its own suffix for them, or none."""
    body = program.symbolic
    gradient = ca.gradient(ca.sum1(body.f) - ca.dot(ca.DM(multipliers), body.g), body.x)
    return ca.Function("gradient", [body.x, body.p], [gradient])(x, program.parameters).full().ravel()


@contextmanager
def _unlogged() -> Iterator[None]:
    with LoggingIntercept(StringIO(), "pyomo", logging.CRITICAL):
        yield


def _trial(name: str, settings: Settings, dual_sign: int) -> Outcome:
    """Minimize x with 2 x = 2, whose dual is 1/2."""
    x = ca.SX.sym("x")
    program = Program(
        Symbolic(x, p=ca.SX(0, 1), f=x, g=2 * x),
        lower=np.array([0.0]),
        upper=np.array([5.0]),
        guess=np.array([2.0]),
        integer=np.array([False]),
        constraint_lower=np.array([2.0]),
        constraint_upper=np.array([2.0]),
    )
    return _run(name, program, settings, dual_sign)


@cache
def _dual_sign(name: str) -> int | None:
    """The sign that gives its duals our meaning; 0 if it has none, and None if the solver does not run.

    Only a trial can tell: `available()` is true of several solvers that then fail to load.
    """
    if name.startswith(("cyipopt", "scipy.")) and not AmplInterface.available():
        return None
    for sign in (1, 0):
        try:
            with capture_output():
                if not po.SolverFactory(name).available():  # Pyomo's presolve alone can pass the trial
                    return None
                outcome = _trial(name, Settings(), sign)
        except Exception:
            continue
        if outcome.status == "success":
            return 0 if outcome.multipliers is None else int(np.sign(outcome.multipliers[0]))
    return None


def _try_options(name: str, options: Mapping[str, Any]) -> None:
    """A solver shows an unknown option by failing on the trial, or by a line in its log."""
    if not options:
        return
    if "highs" in name:
        checked_options(f"pyomo:{name}", options)
    log, failure = StringIO(), None
    try:
        with capture_output(log):
            _trial(name, Settings(options, verbose=True), 0)
    except Exception as error:
        failure = error
    complaint = re.search(
        "(?im)^.*(no match for|(invalid|unknown) (option|keyword|param)).*$", log.getvalue()
    )
    if complaint or failure:
        raise option_error(f"pyomo:{name}", options, complaint[0] if complaint else failure)
