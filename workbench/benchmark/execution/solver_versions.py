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
    names = [solver] if solver in BACKENDS else solver.split(" + ")
    return list(map(find_solver, names))


def solver_hash(solver: str) -> str:
    """Of the backends that a result's field `solver` names."""
    return digest([digest_of("solver", each.name) or _version_of(each) for each in backends_named(solver)])


def default_solver_hash() -> str:
    """Of the bundled solvers that are installed, since they decide which is the default."""
    bundled = [backend for name, backend in BACKENDS.items() if not digest_of("solver", name)]
    return digest([backend.name for backend in bundled if not backend.missing()])


def _version_of(backend: Backend) -> list[object]:
    return [code_digest("solvers"), backend.version(), bool(backend.missing())]
