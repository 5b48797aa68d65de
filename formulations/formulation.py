"""A row in a problem's table of formulations."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pkgutil import resolve_name
from typing import Any


@dataclass(frozen=True)
class Formulation:
    """`run(instance, solve, *, option=default)` returns the problem's solution, or raises `Stopped`.

    `run` is the function, or its `module:name` to import on first use. Its annotated keyword-only
    arguments are its options. `seeded` says that it draws from `solve.seed` itself. One that is
    `for_search` is the first choice of a global solver, which could take others but would not finish them.
    """

    name: str
    run: str | Callable[..., Any]
    summary: str = ""
    uses_solver: bool = True
    seeded: bool = False
    for_search: bool = False

    @cached_property
    def function(self) -> Callable[..., Any]:
        return resolve_name(self.run) if isinstance(self.run, str) else self.run
