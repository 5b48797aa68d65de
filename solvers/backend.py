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
from typing import TYPE_CHECKING, Any, Literal

from orbitbench.modeling.errors import InputError, Optimality, OrbitbenchError, Stopped
from orbitbench.modeling.outcome import Outcome
from orbitbench.modeling.strategies.calls.attempt import Aids
from orbitbench.solvers.support.interrupts import interruptible
from orbitbench.solvers.support.meter import OutOfTime, Tally

if TYPE_CHECKING:
    from orbitbench.modeling.program import Kind, Program
    from orbitbench.modeling.strategies.record import Mode

SYMBOLIC: tuple[Kind, ...] = ("linear", "conic", "smooth")
EVERY_KIND: tuple[Kind, ...] = (*SYMBOLIC, "black-box")
DENSE_SIZE = 3000  # variables and constraints; the cost of a dense method grows with the cube of that
OPERATION_WORDS = {
    "pow": "a power with a variable exponent, unless its base is a positive number",
    **dict.fromkeys(["if_else_zero", "lt", "le", "eq", "ne", "not", "and", "or"], "a condition (if_else)"),
}


@dataclass(frozen=True)
class Settings:
    """What a backend is given besides the program.

    Attributes:
        options: The user's native options. An unknown one is an `InputError`.
        time_limit_s: For this call.
        seed: For a solver that draws random numbers.
        verbose: Whether the solver may print.
        mode: In `raw` mode the library keeps its own defaults, and the guess is not clipped.
        tuning: The native options of the step that asks for the call.
        will_be_polished: Whether a local solver finishes the point, so that a search may miss an equation.
        tally: What counts, limits and traces this call's evaluations.
    """

    options: Mapping[str, Any] = field(default_factory=dict)
    time_limit_s: float | None = None
    seed: int = 0
    verbose: bool = False
    mode: Mode = "robust"
    tuning: Mapping[str, Any] = field(default_factory=dict)
    will_be_polished: bool = False
    tally: Tally | None = field(default=None, repr=False, compare=False)

    @property
    def is_raw(self) -> bool:
        return self.mode == "raw"

    def defaults(self, ours: Mapping[str, Any]) -> dict[str, Any]:
        """The options that go under the user's: ours and then a step's, or none in raw mode."""
        return {} if self.is_raw else {**ours, **self.tuning}

    def tally_for(self, program: Program) -> Tally:
        """The call's tally if this is the call's program, and otherwise one that nobody reads."""
        tally = self.tally or program.counter
        return tally if tally is not None and tally.is_for(program) else Tally(program)

    def deadline(self) -> float:
        """The reading of `time.perf_counter` at which a solve that starts now must end."""
        return perf_counter() + (float("inf") if self.time_limit_s is None else self.time_limit_s)


Run = Callable[["Program", Settings], Outcome]


@dataclass(frozen=True)
class Backend:
    """A solver and what it takes.

    Attributes:
        name: `library:algorithm`, or one word.
        run: The function that calls the library once, or its `module:name` to import on first use.
        takes: The kinds of program.
        summary: One line for lists.
        integers: Whether it takes integer variables.
        seeded: Whether it draws from the seed.
        library: The module that it needs.
        install: The command that brings that module.
        several_objectives: Whether it finds a front.
        needs_box: Whether every variable must have finite bounds.
        equations_only: Whether it takes only systems of equations.
        constraints: Which it takes besides bounds. `linear` leaves a conic program its quadratic objective.
        linear_integers_only: Whether it takes integer variables only in a linear program.
        operations: The names of the only operations that it can state, if it reads the expression graph.
        default_for: The kinds of program that it may get with no solver named.
        max_size: The most variables and constraints together.
        claims: What its success says of the point: `feasible`, `stationary` or `global`.
        aids: The reductions and steps that the dispatcher runs around it.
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
    constraints: Literal["any", "linear", "inequalities", "none"] = "any"
    linear_integers_only: bool = False
    operations: tuple[str, ...] | None = None
    default_for: tuple[Kind, ...] = EVERY_KIND
    max_size: int | None = None
    claims: Optimality = "feasible"
    aids: Aids = field(default_factory=Aids, compare=False)

    @cached_property
    def function(self) -> Run:
        return resolve_name(self.run) if isinstance(self.run, str) else self.run

    @property
    def is_loaded(self) -> bool:
        """Whether its function has been imported."""
        return "function" in vars(self)

    def solve(self, program: Program, settings: Settings | None = None) -> Outcome:
        """Call the solver once, with no step and no reduction.

        Returns:
            Its outcome, also if it crashes. Bad options raise `InputError`, and Ctrl-C interrupts.
        """
        try:
            function = self.function
        except ImportError as error:
            raise Stopped("unsupported", f"{self.name} does not load ({error}): {self._cure}") from error
        try:
            with interruptible():
                outcome = _crossed_bounds(program) or function(program, settings or Settings())
        except OrbitbenchError:
            raise
        except OutOfTime as stop:
            outcome = Outcome("limit", solver_status="time limit", cause="time")
            if stop.outcome is not None and stop.outcome.program is program:  # not a subproblem's
                outcome = stop.outcome
        except MemoryError:
            outcome = Outcome("limit", solver_status="out of memory")
        except Exception as error:
            last_line = str(error).strip().rpartition("\n")[2]
            outcome = Outcome("failed", solver_status=f"{type(error).__name__}: {last_line}")
        if not isinstance(outcome, Outcome):
            outcome = Outcome("failed", solver_status=f"returned {type(outcome).__name__}, not an Outcome")
        return replace(outcome, program=program, claims=self.claims)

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
        if self.linear_integers_only and program.has_integers and program.kind != "linear":
            return "takes integer variables only in a linear program"
        if program.body.objectives > 1 and not self.several_objectives:
            return "takes only one objective"
        if self.equations_only and not program.is_system_of_equations:
            return "takes equations only, with no inequality and no freedom left to optimize"
        if self.needs_box and (name := _first_unbounded(program)):
            return f"searches a box, so give {name} finite lower and upper bounds"
        size = program.lower.size + program.constraint_lower.size
        if self.max_size is not None and size > self.max_size:
            return f"is for small programs: at most {self.max_size} variables and constraints, not {size}"
        return self._refuse_constraints(program) or self._refuse_operations(program)

    def is_default_for(self, program: Program) -> bool:
        """Whether it may get this program with no solver named, provided that it takes it."""
        return self.default_for == EVERY_KIND or (bool(self.default_for) and program.kind in self.default_for)

    def _refuse_constraints(self, program: Program) -> str | None:
        lower, upper = program.constraint_lower, program.constraint_upper
        if self.constraints == "none" and lower.size:
            return "takes no constraints, only bounds on the variables"
        if self.constraints == "inequalities" and (lower == upper).any():
            return "takes no equations, only inequalities and bounds"
        if self.constraints == "linear" and program.kind == "conic":
            from orbitbench.modeling.expressions.conic import conic_form  # SciPy is slow to import

            if (form := conic_form(program)) and form.cone_sizes.size:
                return "takes no conic program with a norm or a quadratic constraint"
        return None

    def _refuse_operations(self, program: Program) -> str | None:
        if self.operations is None or program.kind == "linear":
            return None
        from orbitbench.modeling.expressions.graph import operations_in, program_graph

        try:
            unknown = sorted(operations_in(program_graph(program)).difference(self.operations))
        except InputError as error:
            return f"cannot state this program: {error}"
        words = [OPERATION_WORDS.get(name, name) for name in unknown]
        return f"cannot state {', '.join(dict.fromkeys(words))}" if words else None

    def _takes_kind(self, program: Program) -> bool:
        if program.is_symbolic and all(kind in self.takes for kind in SYMBOLIC):
            return True  # spares a sweep the test of convexity
        return program.kind in self.takes


def _crossed_bounds(program: Program) -> Outcome | None:
    """`infeasible` if a lower bound is above its upper one, at which libraries raise; otherwise None."""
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
