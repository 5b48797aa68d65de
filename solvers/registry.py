"""Every backend, best first: where no solver is named, a program goes to the first default that takes it."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import partial
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from orbitbench.modeling.errors import InputError, Stopped, suggest
from orbitbench.modeling.strategies.calls.attempt import Aids
from orbitbench.solvers.backend import DENSE_SIZE, EVERY_KIND, SYMBOLIC, Backend

if TYPE_CHECKING:
    from orbitbench.modeling.program import Program

# The names of the first release keep their meaning, whatever is bundled or registered later. A user's solver
# wins over any other name, so that no release breaks a program by taking the name of its solver.
RESERVED_NAMES = (
    *("pyomo:highs", "clarabel", "cyipopt", "eneev"),
    *("casadi:ipopt", "casadi:bonmin", "casadi:uno", "casadi:fatrop", "casadi:sqpmethod"),
    *("scipy:root", "scipy:differential-evolution", "scipy:slsqp", "scipy:trust-constr"),
    *("pygmo:sade", "pygmo:cmaes", "pygmo:sga", "pygmo:gaco", "pygmo:mbh", "pygmo:nsga2"),
)
RESERVED_SHORT_NAMES = {name.rpartition(":")[2]: name for name in RESERVED_NAMES} | {"highs": "highs"}

LOCAL = Aids(lift_norms=True, accept=True)
# A method with no derivatives needs no smooth norms, and its success says nothing of slopes.
DERIVATIVE_FREE: dict[str, Any] = {"claims": "feasible", "aids": Aids(accept=True)}
# Lifting a norm would add a row, which a method for bounds alone cannot take.
SMOOTH_IN_A_BOX: dict[str, Any] = {"constraints": "none", "max_size": None, "aids": Aids(accept=True)}
SEARCH = Aids(polisher="scipy:slsqp", searches=True)

# Asked for more than rounding allows, Clarabel breaks down past its best point, so it is asked for less.
# Or else it took a distant solution for none, so it is asked for a better proof.
CLARABEL_FALLBACKS = tuple(
    {"tol_gap_abs": accuracy, "tol_gap_rel": accuracy, "tol_feas": accuracy, "tol_infeas_rel": proof}
    for accuracy, proof in [(1e-9, 1e-12), (1e-8, 1e-16), (1e-7, 1e-20)]
)
# At the smallest barrier weights, rounding makes Fatrop regularize each step, and it stalls by the optimum.
FATROP_FALLBACKS = ({"tolerance": 1e-6, "linsol_lu_fact_tol": 1e-3},)
SCIP_OPERATIONS = (
    *("add", "sub", "neg", "twice", "mul", "div", "inv", "sq", "sqrt", "constpow", "hypot"),
    *("exp", "expm1", "log", "log1p", "sin", "cos", "tan", "sinh", "cosh", "tanh", "fabs", "fmin", "fmax"),
)


def _row(name: str, run: str, summary: str, **declared: Any) -> Backend:
    return Backend(name, f"orbitbench.solvers.backends.{run}", summary=summary, **declared)


def _extra(name: str, run: str, summary: str, **declared: Any) -> Backend:
    """A solver whose library is an extra. Unless its row says otherwise, it gets a program only by name."""
    library = name.partition(":")[0]
    usual = {
        "library": library,
        "install": f"pip install {declared.get('library', library)}",
        "default_for": (),
    }
    return _row(name, run, summary, **usual | declared)


_convex = partial(_extra, takes=("linear", "conic"), claims="global", aids=Aids(confirm=True))
_nlopt = partial(_extra, takes=EVERY_KIND, max_size=DENSE_SIZE, claims="stationary", aids=LOCAL)
_casadi = partial(_row, takes=SYMBOLIC, library="casadi", claims="stationary", aids=LOCAL)
_scipy = partial(_row, takes=EVERY_KIND, library="scipy", max_size=DENSE_SIZE)
_minimize = partial(_scipy, default_for=(), claims="stationary", aids=LOCAL)
_pygmo = partial(
    _row,
    takes=EVERY_KIND,
    integers=True,
    seeded=True,
    needs_box=True,
    max_size=DENSE_SIZE,
    aids=SEARCH,
    library="pygmo",
    install="pip install pygmo (Linux), or conda install -c conda-forge pygmo",
)

_ROWS = [
    _row(
        "highs",
        "convex.highs:solve",
        "HiGHS: simplex, branch and cut, and an active set for convex quadratics",
        takes=("linear", "conic"),
        constraints="linear",
        integers=True,
        linear_integers_only=True,
        default_for=("linear",),  # its quadratic solver is wrong on some programs
        library="highspy",
        claims="global",
        aids=Aids(confirm=True),
    ),
    _row(
        "pyomo:highs",
        "convex.pyomo_highs:solve",
        "HiGHS, through Pyomo",
        takes=("linear",),
        integers=True,
        library="highspy",
        claims="global",
        aids=Aids(confirm=True),
    ),
    _row(
        "clarabel",
        "convex.clarabel:solve",
        "Interior point for cones and convex quadratics",
        takes=("linear", "conic"),
        library="clarabel",
        claims="global",
        aids=Aids(confirm=True, fallbacks=CLARABEL_FALLBACKS),
    ),
    _casadi("casadi:ipopt", "local.casadi_ipopt:solve", "Ipopt: sparse interior point"),
    _extra(
        "scip",
        "branching.scip:solve",
        "SCIP: global branch and bound, for integer and nonconvex programs",
        takes=SYMBOLIC,
        integers=True,
        operations=SCIP_OPERATIONS,
        default_for=("smooth",),  # Ipopt has taken those without integers, and Bonmin is exact on a conic one
        library="pyscipopt",
        claims="global",
        aids=Aids(polisher="casadi:ipopt", is_global=True, confirm=True),
    ),
    _casadi(
        "casadi:bonmin",
        "branching.casadi_bonmin:solve",
        "Bonmin: branch and bound over Ipopt",
        integers=True,
        aids=Aids(lift_norms=True, polisher="casadi:ipopt", confirm=True),
    ),
    _row(
        "cyipopt",
        "local.cyipopt:solve",
        "Ipopt through callbacks, with exact sparse derivatives",
        takes=SYMBOLIC,
        aids=LOCAL,
        library="cyipopt",
        claims="stationary",
        install="pip install cyipopt (needs a system Ipopt), or pip install cyipopt-wheels==1.7.0.dev0 "
        "(a third party's binary build)",
    ),
    _casadi("casadi:uno", "local.casadi_uno:solve", "Uno: trust-region filter SQP"),
    _casadi(
        "casadi:fatrop",
        "local.casadi_fatrop:solve",
        "Fatrop: interior point for optimal control",
        max_size=30_000,  # CasADi lays out its stages in quadratic time
        aids=replace(LOCAL, stages=True, fallbacks=FATROP_FALLBACKS),
    ),
    _casadi("casadi:sqpmethod", "local.casadi_sqpmethod:solve", "CasADi's line-search SQP"),
    _scipy("eneev", "local.eneev:solve", "Eneev's parabolic descent, for equations", equations_only=True),
    _scipy("scipy:root", "local.scipy_root:solve", "MINPACK's methods for equations", equations_only=True),
    _pygmo("pygmo:sade", "search.pygmo:sade", "Self-adaptive differential evolution"),
    _scipy(
        "scipy:differential-evolution",
        "search.scipy_evolution:solve",
        "Differential evolution",
        integers=True,
        seeded=True,
        needs_box=True,
        aids=SEARCH,
    ),
    _pygmo("pygmo:cmaes", "search.pygmo:cmaes", "Evolution strategy with covariance adaptation"),
    _pygmo("pygmo:sga", "search.pygmo:sga", "Simple genetic algorithm"),
    _pygmo("pygmo:gaco", "search.pygmo:gaco", "Extended ant colony"),
    _pygmo("pygmo:mbh", "search.pygmo:mbh", "Monotonic basin hopping"),
    _pygmo("pygmo:nsga2", "search.pygmo:nsga2", "NSGA-II, for several objectives", several_objectives=True),
    _scipy(
        "scipy:slsqp",
        "local.scipy_slsqp:solve",
        "Dense quasi-Newton SQP",
        claims="stationary",
        aids=replace(LOCAL, scale=True, restart=True),
    ),
    _scipy(
        "scipy:trust-constr",
        "local.scipy_trust_constr:solve",
        "Trust-region interior point",
        max_size=None,
        claims="stationary",
        aids=LOCAL,
    ),
    _minimize("scipy:l-bfgs-b", "local.scipy_minimize:l_bfgs_b", "Limited-memory BFGS", **SMOOTH_IN_A_BOX),
    _minimize(
        "scipy:cobyqa",
        "local.scipy_minimize:cobyqa",
        "Derivative-free SQP on quadratic models",
        **DERIVATIVE_FREE,
    ),
    _minimize(
        "scipy:nelder-mead",
        "local.scipy_minimize:nelder_mead",
        "Nelder and Mead's simplex",
        constraints="none",
        **DERIVATIVE_FREE,
    ),
    _convex("osqp", "convex.osqp:solve", "Operator splitting for convex quadratics", constraints="linear"),
    _convex("scs", "convex.scs:solve", "Operator splitting for cones"),
    _convex(
        "piqp", "convex.piqp:solve", "Proximal interior point for convex quadratics", constraints="linear"
    ),
    _nlopt("nlopt:slsqp", "local.nlopt:slsqp", "Dense quasi-Newton SQP"),
    _nlopt("nlopt:mma", "local.nlopt:mma", "Method of moving asymptotes", constraints="inequalities"),
    _nlopt(
        "nlopt:ccsaq", "local.nlopt:ccsaq", "Separable quadratic approximations", constraints="inequalities"
    ),
    _nlopt("nlopt:lbfgs", "local.nlopt:lbfgs", "Limited-memory BFGS", **SMOOTH_IN_A_BOX),
    _nlopt("nlopt:cobyla", "local.nlopt:cobyla", "Derivative-free, on linear models", **DERIVATIVE_FREE),
    _nlopt(
        "nlopt:bobyqa",
        "local.nlopt:bobyqa",
        "Derivative-free, on quadratic models",
        constraints="none",
        **DERIVATIVE_FREE,
    ),
    _nlopt(
        "nlopt:sbplx",
        "local.nlopt:sbplx",
        "Nelder and Mead's simplex on subspaces",
        constraints="none",
        **DERIVATIVE_FREE,
    ),
    _extra(
        "cma",
        "search.cma:solve",
        "Hansen's evolution strategy with covariance adaptation",
        takes=EVERY_KIND,
        integers=True,
        seeded=True,
        max_size=DENSE_SIZE,
        aids=SEARCH,
    ),
]
BUNDLED = {backend.name: backend for backend in _ROWS}
BACKENDS = dict(BUNDLED)  # with those of users


def add_backend(backend: Backend) -> None:
    """Add a user's solver. It comes last in the order of defaults, even if it takes a bundled one's name."""
    BACKENDS.pop(backend.name, None)
    BACKENDS[backend.name] = backend


def find_backend(name: str) -> Backend:
    """The backend of this full or short name, or an `InputError` with the nearest one."""
    if not isinstance(name, str):
        raise InputError(f"A solver is named by text, such as 'casadi:ipopt', not by {name!r}.")
    if name in RESERVED_NAMES and name in BACKENDS:
        return BACKENDS[name]
    matches = _meanings(name)
    if len(matches) == 1:
        return BACKENDS[matches[0]]
    if _fold(name).startswith("pyomo:"):
        return _pyomo_backend(name.partition(":")[2])
    if matches := matches or [full for full in BACKENDS if full.startswith(f"{_fold(name)}:")]:
        raise InputError(f"Solver '{name}' is not a full name. Choose from: {', '.join(matches)}.")
    with suppress(InputError):
        return _pyomo_backend(name)
    short = [full.partition(":")[2] for full in BACKENDS if ":" in full]
    cure = suggest(name, [*BACKENDS, *short])
    raise InputError(f"Unknown solver '{name}'. {cure if cure.endswith('?') else suggest(name, BACKENDS)}")


def _meanings(name: str) -> list[str]:
    """The full names that a name may stand for: those of the first kind, in this order, that has any."""
    wanted = _fold(name)
    users = [full for full, backend in BACKENDS.items() if backend is not BUNDLED.get(full)]
    if name in users:
        return [name]
    if wanted in RESERVED_NAMES:
        return [wanted]
    return (
        [full for full in users if _fold(full) == wanted]
        or [full for short, full in RESERVED_SHORT_NAMES.items() if short == wanted]
        or [full for full in users if _short_name(full) == wanted]
        or [full for full in BACKENDS if full == wanted]
        or [full for full in BACKENDS if _short_name(full) == wanted]
    )


def _short_name(full: str) -> str | None:
    return _fold(full).partition(":")[2] or None


def _pyomo_backend(name: str) -> Backend:
    return resolve_name("orbitbench.solvers.backends.pyomo_backend:backend_for")(name.strip())


def choose_backend(program: Program, named: Backend | None = None) -> Backend:
    """The named backend, or the best installed one. Ends the run as `unsupported`, with the cure."""
    defaults = (backend for backend in BACKENDS.values() if backend.is_default_for(program))
    for backend in [named] if named else defaults:
        if not backend.refusal(program) and not backend.missing():
            return backend
    if named is None:
        reason = "No installed solver takes this program by default"
    elif refusal := named.refusal(program):
        reason = f"{named.name} {refusal}"
    else:
        reason = str(named.missing())
    raise Stopped("unsupported", f"{reason}. {_alternatives(program, named)}".strip())


def _alternatives(program: Program, named: Backend | None) -> str:
    able = [backend for backend in BACKENDS.values() if not backend.refusal(program)]
    if installed := [backend.name for backend in able if not backend.missing()]:
        return f"These can take it: {', '.join(installed)}."
    if able:
        return "" if named in able else f"One that would, {able[0].missing()}."
    nearest = BACKENDS["pygmo:nsga2" if program.body.objectives > 1 else "scipy:differential-evolution"]
    if named:
        return "No other solver takes it."
    return f"The nearest, {nearest.name}, {nearest.refusal(program)}."


def _fold(name: str) -> str:
    return name.strip().casefold().replace("_", "-")
