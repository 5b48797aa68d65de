"""A `pygmo.problem`, or the user-defined class that one wraps, as a program."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from orbitbench.modeling.errors import InputError
from orbitbench.modeling.named.named_program import NamedProgram
from orbitbench.modeling.program import Program, Vector


def from_pygmo(problem: Any, overrides: Mapping[str, Any] | None = None) -> NamedProgram:
    """A black box, or a smooth program if the problem has a gradient. pygmo itself is not needed.

    Its fitness is the objectives, the equations, and then the inequalities, which are at most zero.
    """
    if isinstance(problem, type):
        raise InputError(f"Give an object of the pygmo problem, as {problem.__name__}(), not its class.")
    if type(problem).__module__.startswith("pygmo."):  # its own problems show their functions only so
        import pygmo

        try:
            problem = problem if isinstance(problem, pygmo.problem) else pygmo.problem(problem)
        except (TypeError, NotImplementedError):
            raise InputError(
                f"A pygmo {type(problem).__name__} is no problem. Give a pygmo.problem."
            ) from None
    lower, upper = (np.asarray(side, float) for side in problem.get_bounds())
    objectives = _ask(problem, "get_nobj", 1)
    limits = [(0.0, 0.0)] * _ask(problem, "get_nec", 0) + [(-np.inf, 0.0)] * _ask(problem, "get_nic", 0)
    integer = np.arange(lower.size) >= lower.size - _ask(problem, "get_nix", 0)
    program = Program.black_box(
        problem.fitness, lower, upper, integer=integer, objectives=objectives, constraint_bounds=limits
    )
    if objectives == 1 and not integer.any() and _has(problem, "gradient"):
        fitness = _cache_last(lambda x: np.asarray(problem.fitness(x), float))
        jacobian = _cache_last(_jacobian(problem, (1 + len(limits), lower.size)))
        smooth = Program.from_callbacks(
            lambda x: fitness(x)[0],
            program.guess,
            gradient=lambda x: jacobian(x)[0],
            bounds=(lower, upper),
            constraints=(lambda x: fitness(x)[1:]) if limits else None,
            jacobian=(lambda x: jacobian(x)[1:]) if limits else None,
            constraint_bounds=limits,
        )
        program = replace(program, body=smooth.body)
    name = _ask(problem, "get_name", type(problem).__name__)
    name = name.removeprefix("<class '").removesuffix("'>")  # pygmo's name for a class that gives none
    return replace(NamedProgram.of(program), name=name).with_parameters(overrides)


def _ask(problem: Any, method: str, default: Any) -> Any:
    return getattr(problem, method)() if hasattr(problem, method) else default


def _has(problem: Any, method: str) -> bool:
    return bool(_ask(problem, f"has_{method}", hasattr(problem, method)))


def _jacobian(problem: Any, shape: tuple[int, int]) -> Callable[[Vector], Any]:
    """The derivatives of all of the fitness, from pygmo's list of the entries of its sparsity pattern."""
    is_sparse = _has(problem, "gradient_sparsity")
    pattern = np.reshape(problem.gradient_sparsity() if is_sparse else list(np.ndindex(shape)), (-1, 2))

    def jacobian(x: Vector) -> Any:
        matrix = np.zeros(shape)
        matrix[tuple(pattern.astype(int).T)] = problem.gradient(x)
        return matrix

    return jacobian


def _cache_last(function: Callable[[Vector], Any]) -> Callable[[Vector], Any]:
    """One call gives the objective's part and the constraints' at a point."""
    last: dict[bytes, Any] = {}

    def call(x: Vector) -> Any:
        nonlocal last
        known = last
        if x.tobytes() not in known:
            last = known = {x.tobytes(): function(x)}
        return known[x.tobytes()]

    return call
