"""Bringing a worker to the same state before each timed run: libraries loaded, and no answers remembered."""

import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache, lru_cache
from inspect import signature
from typing import Any

from orbitbench.modeling.errors import Stopped
from orbitbench.registry import ADDED_SOLVERS, find_solver
from orbitbench.solvers.backend import Backend, Settings

CACHING_LAYERS = ("orbitbench.modeling", "orbitbench.problems", "orbitbench.formulations")
TOY_LIMIT_S = 0.05  # A global search would use all the time that it is given.


def try_out(backend: Backend, options: Mapping[str, Any]) -> None:
    """Solve a toy with a bundled solver, which loads its native code and raises for a bad option."""
    if backend.name in ADDED_SOLVERS or backend.missing():
        return
    for toy in _toys(backend.several_objectives):
        if not backend.refusal(toy):
            backend.solve(toy, Settings(options, time_limit_s=TOY_LIMIT_S))
            return


@cache
def load_solver(name: str) -> None:
    """Pay a solver's first-time costs, once in this process."""
    with suppress(Stopped):  # a library that does not load is the run's to report
        try_out(find_solver(name), {})


def _toys(several_objectives: bool) -> Iterator[Any]:
    """A linear program in a box, and then a system of equations: every solver takes one of them."""
    from orbitbench.modeling.model import Model

    box = Model("box")
    x = box.variable("x", size=2, bounds=(0, 2), guess=0.5)
    objectives = [x[0], x[1]] if several_objectives else [x[0] + x[1]]
    box.minimize(*objectives)
    yield box.program()

    system = Model("system")
    system.subject_to(system.variable("x", size=2, bounds=(0, 2), guess=0.5) == 1)
    system.minimize(0)
    yield system.program()


def clear_caches() -> None:
    """Clear the caches that may hold work on an instance, so that no run inherits another's."""
    for function in _caches(len(sys.modules)):
        function.cache_clear()


@lru_cache(1)
def _caches(module_count: int) -> list[Any]:
    """The cached functions that take arguments. They are sought again when more modules have loaded."""
    modules = [module for name, module in list(sys.modules.items()) if name.startswith(CACHING_LAYERS)]
    members = (member for module in modules for member in vars(module).values())
    cached = (member for member in members if isinstance(member, type(_caches)))
    return [function for function in cached if signature(function).parameters]
