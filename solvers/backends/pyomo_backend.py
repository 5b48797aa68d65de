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
from orbitbench.solvers.backend import SYMBOLIC, Backend, Settings
from orbitbench.solvers.backends.pyomo_highs import checked_options
from orbitbench.solvers.support.options import refused
from orbitbench.solvers.support.pyomo_proofs import doubting_proofs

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
        doubting_proofs(partial(_solve, name)),
        ("linear",) if LINEAR.search(name) else SYMBOLIC,
        f"{name}, through Pyomo",
        integers=not CONTINUOUS.search(name),
    )


def _solve(name: str, program: Program, settings: Settings) -> Outcome:
    _try_options(name, settings.options)
    deadline, model = settings.deadline(), to_pyomo(program)
    try:
        outcome = _run(name, program, model, settings, _dual_sign(name) or 0)
    except TimeoutExpired:
        return Outcome("limit", solver_status="stopped at the time limit")
    if outcome.status == "success" and perf_counter() > deadline:  # its own limit is in whole seconds
        return replace(outcome, status="limit", solver_status=f"{outcome.solver_status}, but late")
    if (
        outcome.solver_status not in ("infeasibleOrUnbounded", "other", "unbounded")
        or program.kind != "linear"
    ):
        return outcome
    return Outcome(_diagnose(name, program, model, settings), solver_status=outcome.solver_status)


def _diagnose(name: str, program: Program, model: Any, settings: Settings) -> Claim:
    """Presolvers end a linear program with 'infeasible or unbounded', or with no word at all."""
    model.f.set_value(0 * model.x[0])
    options = {**settings.options, **({"nopresol": ""} if name == "glpk" else {})}
    settings = Settings(options, settings.time_limit_s)
    feasible = _run(name, program, model, settings, 0).status
    if feasible != "success":
        return "infeasible" if feasible == "unbounded" else feasible  # Pyomo's word for GLPK's infeasible
    relaxed = to_pyomo(program)
    for variable in relaxed.x.values():
        variable.domain = po.Reals
    word = _run(name, program, relaxed, settings, 0).solver_status
    return "unbounded" if word in ("unbounded", "infeasibleOrUnbounded") else "failed"


def _run(name: str, program: Program, model: Any, settings: Settings, dual_sign: int) -> Outcome:
    wants_duals = dual_sign and not program.has_integers
    if wants_duals:
        model.dual = po.Suffix(direction=po.Suffix.IMPORT)
    limit = {} if settings.time_limit_s is None else {"timelimit": ceil(settings.time_limit_s)}
    with _unlogged():
        solver = po.SolverFactory(name)
        if hasattr(solver, "set_instance") and name.endswith("_persistent"):
            solver.set_instance(model)
        if settings.options:
            solver.options.update(settings.options)
        results = solver.solve(model, load_solutions=False, tee=settings.verbose, **limit)
        word = str(results.solver.termination_condition)
        status = CLAIMS.get(word, "failed")
        proves = program.kind == "linear" or bool(GLOBAL.search(name))
        if status in ("infeasible", "unbounded"):
            return Outcome(status if proves else "failed", solver_status=word)
        if len(results.solution) and word != "intermediateNonInteger":
            results.solver.status = po.SolverStatus.ok  # or Pyomo refuses the best point of a stopped run
            model.solutions.load_from(results)
        elif status != "success":
            return Outcome(status, solver_status=word)
    x = np.array([variable.value for variable in model.x.values()], float)
    bound = results.problem.lower_bound if proves and status == "success" else None
    multipliers = None
    if wants_duals and (model.dual or not model.g):
        multipliers = np.zeros(program.constraint_lower.size)
        multipliers[list(model.g)] = [dual_sign * model.dual.get(row, 0.0) for row in model.g.values()]
    return Outcome(
        status,
        np.where(program.integer, x.round() + 0.0, x),
        multipliers,
        None if multipliers is None else _bound_multipliers(program, x, multipliers),
        word,
        bound=bound if isinstance(bound, float) and isfinite(bound) else None,
    )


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
    x, one = ca.SX.sym("x"), np.ones(1)
    body = Symbolic(x, ca.SX(0, 1), x, 2 * x)
    program = Program(body, 0 * one, 5 * one, 2 * one, one < 0, 2 * one, 2 * one)
    return _run(name, program, to_pyomo(program), settings, dual_sign)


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
        checked_options(options)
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
        raise refused(f"pyomo:{name}", options, complaint[0] if complaint else failure)
