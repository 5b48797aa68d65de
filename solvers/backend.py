"""What a backend declares, and what it is given besides the program."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from importlib import import_module
from importlib.util import find_spec
from math import isfinite
from pkgutil import resolve_name
from time import perf_counter
from typing import TYPE_CHECKING, Any

from orbitbench.modeling.errors import OrbitbenchError, Stopped
from orbitbench.modeling.outcome import Outcome
from orbitbench.solvers.support.interrupts import interruptible

if TYPE_CHECKING:
    from orbitbench.modeling.program import Kind, Program
    from orbitbench.modeling.strategies.record import Mode

SYMBOLIC: tuple[Kind, ...] = ("linear", "conic", "smooth")
EVERY_KIND: tuple[Kind, ...] = (*SYMBOLIC, "black-box")
DENSE_SIZE = 3000  # variables and constraints


@dataclass(frozen=True)
class Settings:
    """`options` are the library's own; an unknown one is an `InputError`."""

    options: Mapping[str, Any] = field(default_factory=dict)
    time_limit_s: float | None = None
    seed: int = 0
    verbose: bool = False
    mode: Mode = "robust"

    def deadline(self) -> float:
        """The reading of `time.perf_counter` at which a solve that starts now must end."""
        return perf_counter() + (float("inf") if self.time_limit_s is None else self.time_limit_s)


Run = Callable[["Program", Settings], Outcome]


@dataclass(frozen=True)
class Backend:
    """A solver and what it takes. `run` is the function, or its `module:name` to import on first use.

    `library` is the module it needs, and `install` the command that brings it. `needs_box` asks for finite
    bounds on every variable. `max_size` limits variables plus constraints, for dense methods.
    """

    name: str
    run: str | Run
    takes: tuple[Kind, ...]
    summary: str = ""
    integers: bool = False
    seeded: bool = False
    library: str | None = None
    install: str = ""
    several_objectives: bool = False
    needs_box: bool = False
    equations_only: bool = False
    max_size: int | None = None

    @cached_property
    def function(self) -> Run:
        return resolve_name(self.run) if isinstance(self.run, str) else self.run

    def solve(self, program: Program, settings: Settings | None = None) -> Outcome:
        """Run the solver. Its crash is an outcome; bad options raise `InputError`, and Ctrl-C interrupts."""
        try:
            function = self.function
        except ImportError as error:
            raise Stopped("unsupported", f"{self.name} does not load ({error}): {self._cure}") from error
        try:
            with interruptible():
                outcome = _crossed_bounds(program) or function(program, settings or Settings())
        except OrbitbenchError:
            raise
        except MemoryError:
            outcome = Outcome("limit", solver_status="out of memory")
        except Exception as error:
            last_line = str(error).strip().rpartition("\n")[2]
            outcome = Outcome("failed", solver_status=f"{type(error).__name__}: {last_line}")
        if not isinstance(outcome, Outcome):
            outcome = Outcome("failed", solver_status=f"returned {type(outcome).__name__}, not an Outcome")
        return outcome if outcome.program is program else replace(outcome, program=program)

    def missing(self) -> str | None:
        """Why this backend cannot run here, with the cure; None if it can. Imports nothing."""
        try:
            if not self.library or find_spec(self.library):
                return None
        except ImportError:
            pass
        return f"{self.name} is not installed: {self._cure}"

    @property
    def _cure(self) -> str:
        return self.install or f"pip install {self.library or 'its library'}"

    def version(self) -> str | None:
        """The version of its library; None if there is none."""
        return _version(self.library) if self.library and not self.missing() else None

    def refusal(self, program: Program) -> str | None:
        """Why this backend cannot take the program, as words to follow its name; None if it takes it."""
        if not self._takes_kind(program):
            return f"takes no {program.kind} program"
        if not self.integers and program.has_integers:
            return "takes no integer variables"
        if program.body.objectives > 1 and not self.several_objectives:
            return "takes only one objective"
        if self.equations_only and not program.is_system_of_equations:
            return "takes equations only, with no inequality and no freedom left to optimize"
        if self.needs_box and (name := _first_unbounded(program)):
            return f"searches a box, so give {name} finite lower and upper bounds"
        size = program.lower.size + program.constraint_lower.size
        if self.max_size is not None and size > self.max_size:
            return f"is for small programs: at most {self.max_size} variables and constraints, not {size}"
        return None

    def _takes_kind(self, program: Program) -> bool:
        if program.is_symbolic and all(kind in self.takes for kind in SYMBOLIC):
            return True  # spares a sweep the test of convexity
        return program.kind in self.takes


def _crossed_bounds(program: Program) -> Outcome | None:
    """Libraries raise on a lower bound above its upper one, which in fact proves infeasibility."""
    if (program.lower > program.upper).any() or (program.constraint_lower > program.constraint_upper).any():
        return Outcome("infeasible", solver_status="a lower bound exceeds its upper bound")
    return None


def _first_unbounded(program: Program) -> str | None:
    for index, width in enumerate((program.upper - program.lower).tolist()):
        if not isfinite(width):
            places = range(program.lower.size)
            names = (f"'{name}'" for name, part in program.variables.items() if index in places[part])
            return next(names, f"variable {index}")
    return None


@cache
def _version(library: str) -> str | None:
    from importlib import metadata

    for distribution in (library, f"{library}-wheels"):
        try:
            return metadata.version(distribution)
        except metadata.PackageNotFoundError:
            continue
    return getattr(import_module(library), "__version__", None)
