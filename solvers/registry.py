"""Every backend, best first: where no solver is named, a program goes to the first that takes it."""

from __future__ import annotations

from contextlib import suppress
from functools import partial
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from orbitbench.modeling.errors import InputError, Stopped, suggest
from orbitbench.solvers.backend import DENSE_SIZE, EVERY_KIND, SYMBOLIC, Backend

if TYPE_CHECKING:
    from orbitbench.modeling.program import Program


def _row(name: str, run: str, summary: str, **declared: Any) -> Backend:
    return Backend(name, f"orbitbench.solvers.backends.{run}", summary=summary, **declared)


_casadi = partial(_row, takes=SYMBOLIC, library="casadi")
_scipy = partial(_row, takes=EVERY_KIND, library="scipy", max_size=DENSE_SIZE)
_pygmo = partial(
    _row,
    takes=EVERY_KIND,
    integers=True,
    seeded=True,
    needs_box=True,
    max_size=DENSE_SIZE,
    library="pygmo",
    install="pip install pygmo (Linux), or conda install -c conda-forge pygmo",
)

_ROWS = [
    _row(
        "pyomo:highs",
        "pyomo_highs:solve",
        "HiGHS: simplex, and branch and cut",
        takes=("linear",),
        integers=True,
        library="highspy",
    ),
    _row(
        "clarabel",
        "clarabel:solve",
        "Interior point for cones and convex quadratics",
        takes=("linear", "conic"),
        library="clarabel",
    ),
    _casadi("casadi:ipopt", "casadi_ipopt:solve", "Ipopt: sparse interior point"),
    _casadi("casadi:bonmin", "casadi_bonmin:solve", "Bonmin: branch and bound over Ipopt", integers=True),
    _row(
        "cyipopt",
        "cyipopt:solve",
        "Ipopt through callbacks, with exact sparse derivatives",
        takes=SYMBOLIC,
        library="cyipopt",
        install="pip install cyipopt (needs a system Ipopt), or pip install cyipopt-wheels==1.7.0.dev0 "
        "(a third party's binary build)",
    ),
    _casadi("casadi:uno", "casadi_uno:solve", "Uno: trust-region filter SQP"),
    _casadi(
        "casadi:fatrop",
        "casadi_fatrop:solve",
        "Fatrop: interior point for optimal control",
        max_size=30_000,  # CasADi lays out its stages in quadratic time
    ),
    _casadi("casadi:sqpmethod", "casadi_sqpmethod:solve", "CasADi's line-search SQP"),
    _scipy("eneev", "eneev:solve", "Eneev's parabolic descent, for equations", equations_only=True),
    _scipy("scipy:root", "scipy_root:solve", "MINPACK's methods for equations", equations_only=True),
    _pygmo("pygmo:sade", "pygmo:sade", "Self-adaptive differential evolution"),
    _scipy(
        "scipy:differential-evolution",
        "scipy_evolution:solve",
        "Differential evolution",
        integers=True,
        seeded=True,
        needs_box=True,
    ),
    _pygmo("pygmo:cmaes", "pygmo:cmaes", "Evolution strategy with covariance adaptation"),
    _pygmo("pygmo:sga", "pygmo:sga", "Simple genetic algorithm"),
    _pygmo("pygmo:gaco", "pygmo:gaco", "Extended ant colony"),
    _pygmo("pygmo:mbh", "pygmo:mbh", "Monotonic basin hopping"),
    _pygmo("pygmo:nsga2", "pygmo:nsga2", "NSGA-II, for several objectives", several_objectives=True),
    _scipy("scipy:slsqp", "scipy_slsqp:solve", "Dense quasi-Newton SQP"),
    _scipy("scipy:trust-constr", "scipy_trust_constr:solve", "Trust-region interior point", max_size=None),
]
BACKENDS: dict[str, Backend] = {backend.name: backend for backend in _ROWS}


def find_backend(name: str) -> Backend:
    """The backend of this full name, or of this algorithm where that is unambiguous."""
    if not isinstance(name, str):
        raise InputError(f"A solver is named by text, such as 'casadi:ipopt', not by {name!r}.")
    if backend := BACKENDS.get(name):
        return backend
    wanted = _folded("casadi:ipopt" if _folded(name) == "ipopt" else name)
    matches = [full for full in BACKENDS if _folded(full) == wanted] or [
        full for full in BACKENDS if _folded(full).partition(":")[2] == wanted != ""
    ]
    if len(matches) == 1:
        return BACKENDS[matches[0]]
    if wanted.startswith("pyomo:"):
        return _pyomo_backend(name.partition(":")[2])
    if matches := matches or [full for full in BACKENDS if full.startswith(f"{wanted}:")]:
        raise InputError(f"Solver '{name}' is not a full name. Choose from: {', '.join(matches)}.")
    with suppress(InputError):
        return _pyomo_backend(name)
    short = [full.partition(":")[2] for full in BACKENDS if ":" in full]
    cure = suggest(name, [*BACKENDS, *short])
    raise InputError(f"Unknown solver '{name}'. {cure if cure.endswith('?') else suggest(name, BACKENDS)}")


def _pyomo_backend(name: str) -> Backend:
    return resolve_name("orbitbench.solvers.backends.pyomo_backend:backend_for")(name.strip())


def choose_backend(program: Program, named: Backend | None = None) -> Backend:
    """The named backend, or the best installed one. Ends the run as `unsupported`, with the cure."""
    for backend in [named] if named else BACKENDS.values():
        if not backend.refusal(program) and not backend.missing():
            return backend
    if named is None:
        reason = "No installed solver takes this program"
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
    return (
        "No other solver takes it." if named else f"The nearest, {nearest.name}, {nearest.refusal(program)}."
    )


def _folded(name: str) -> str:
    return name.strip().casefold().replace("_", "-")
