"""What a backend declares, and what it is given besides the program."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from importlib import import_module
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from orbitbench.modeling.outcome import Outcome
    from orbitbench.modeling.program import Kind, Program


@dataclass(frozen=True)
class Settings:
    """`options` are the library's own; an unknown one is an `InputError`."""

    options: Mapping[str, Any] = field(default_factory=dict)
    time_limit_s: float | None = None
    seed: int = 0
    verbose: bool = False


@dataclass(frozen=True)
class Backend:
    """A solver and what it takes. `run` is the function, or its `module:name` to import on first use."""

    name: str
    run: str | Callable[[Program, Settings], Outcome]
    takes: tuple[Kind, ...]
    summary: str = ""
    integers: bool = False
    seeded: bool = False
    library: str | None = None
    install: str = ""

    @cached_property
    def solve(self) -> Callable[[Program, Settings], Outcome]:
        return resolve_name(self.run) if isinstance(self.run, str) else self.run

    def missing(self) -> str | None:
        """Why this backend cannot run here, with the cure; None if it can."""
        try:
            if self.library:
                import_module(self.library)
        except ImportError:
            return f"{self.name} is not installed: {self.install}"
        return None

    def version(self) -> str | None:
        return getattr(import_module(self.library), "__version__", None) if self.library else None

    def refusal(self, program: Program) -> str | None:
        """What this backend lacks for the program, as 'takes no ...'; None if it takes it."""
        if program.kind not in self.takes:
            return f"takes no {program.kind} program"
        if program.has_integers and not self.integers:
            return "takes no integer variables"
        return None
