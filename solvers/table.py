"""Every backend, best first: where no solver is named, a program goes to the first that takes it."""

from __future__ import annotations

from typing import TYPE_CHECKING

from orbitbench.modeling.errors import InputError, Stopped, suggest
from orbitbench.solvers.backend import Backend

if TYPE_CHECKING:
    from orbitbench.modeling.program import Program

BACKENDS: dict[str, Backend] = {}


def find_backend(name: str) -> Backend:
    """The backend of this full name, or of this algorithm where that is unambiguous."""
    if name in BACKENDS:
        return BACKENDS[name]
    raise InputError(f"Unknown solver '{name}'. {suggest(name, BACKENDS)}")


def choose_backend(program: Program, named: Backend | None = None) -> Backend:
    """The named backend, or the best installed one. Ends the run as `unsupported`, with the cure."""
    for backend in [named] if named else BACKENDS.values():
        if not backend.refusal(program) and not backend.missing():
            return backend
    raise Stopped("unsupported", "No solver takes this program.")
