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


def try_out(backend: Backend, options: Mapping[str, Any]) -> None:
    """Solve a toy with a bundled solver, which loads its native code and raises for a bad option."""
    if backend.name in ADDED_SOLVERS or backend.missing():
        return
    if program := next((toy for toy in _toys(backend.several_objectives) if not backend.refusal(toy)), None):
        backend.solve(program, Settings(options, time_limit_s=0.05))


@cache
def load_solver(name: str) -> None:
    with suppress(Stopped):  # a library that does not load is the run's to report
        try_out(find_solver(name), {})


def _toys(several_objectives: bool) -> Iterator[Any]:
    from orbitbench.modeling.model import Model

    for equations in (False, True):
        toy = Model("toy")
        x = toy.variable("x", size=2, bounds=(0, 2), guess=0.5)
        if equations:
            toy.subject_to(x == 1)
        toy.minimize(*([0] if equations else [x[0], x[1]] if several_objectives else [x[0] + x[1]]))
        yield toy.program()


def forget_answers() -> None:
    """Clear the caches that may hold work on an instance, so that no run inherits another's."""
    for function in _caches(len(sys.modules)):
        function.cache_clear()


@lru_cache(1)
def _caches(module_count: int) -> list[Any]:
    modules = [module for name, module in list(sys.modules.items()) if name.startswith(CACHING_LAYERS)]
    members = (member for module in modules for member in vars(module).values())
    cached = (member for member in members if isinstance(member, type(_caches)))
    return [function for function in cached if signature(function).parameters]
