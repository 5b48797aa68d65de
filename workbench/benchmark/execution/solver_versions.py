"""In a worker: hashes that change with a solver's code or the version of its library."""

from orbitbench.benchmark.execution.registrations import digest_of
from orbitbench.benchmark.hashing import code_digest, digest
from orbitbench.registry import find_solver
from orbitbench.results.format import NO_SOLVER
from orbitbench.solvers.backend import Backend
from orbitbench.solvers.registry import BACKENDS


def backends_named(solver: str) -> list[Backend]:
    """Those of a result's field `solver`, which may name none or several."""
    if solver == NO_SOLVER:
        return []
    return list(map(find_solver, [solver] if solver in BACKENDS else solver.split(" + ")))


def solver_hash(solver: str) -> str:
    return digest([digest_of("solver", b.name) or _bundled(b) for b in backends_named(solver)])


def default_solver_hash() -> str:
    """Which solver is the default depends on which are installed."""
    return digest([name for name, b in BACKENDS.items() if not digest_of("solver", name) and not b.missing()])


def _bundled(backend: Backend) -> list[object]:
    return [code_digest("solvers"), backend.version(), bool(backend.missing())]
