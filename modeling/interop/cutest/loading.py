"""A problem of the collection as a program."""

import builtins
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import CodeType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from orbitbench.modeling.errors import InputError, Residual
from orbitbench.modeling.interop.callbacks import Callbacks, Differentiable, Functions
from orbitbench.modeling.interop.cutest.collection import Entry, folder
from orbitbench.modeling.interop.cutest.tracing import TracingNumpy, Untraceable, trace, traced_scalar
from orbitbench.modeling.named.layout import Layout, Parts
from orbitbench.modeling.named.named_program import NamedProgram, Restated
from orbitbench.modeling.program import DeclaredGuess, Program, Symbolic, Vector

INFINITE = 1e20  # from here on, a bound in SIF stands for none
AGREEMENT = 1e-7  # between our functions and S2MPJ's own, over the size of their terms


def load(entry: Entry) -> NamedProgram:
    """The problem under its own names, at its own starting point."""
    name, code = entry.file.stem, _compile(entry.file)
    with warnings.catch_warnings(action="ignore"):
        try:
            problem = _run(code, {"s2mpjlib": _library()})[name](*entry.arguments)
        except Exception as error:
            cause = "Try other arguments" if entry.arguments else "Its file in S2MPJ is at fault"
            raise InputError(f"cutest/{name} cannot be set up ({error!r:.100}). {cause}.") from None
        problem.getglobs()
    n, m = problem.n, getattr(problem, "m", 0)
    lower, upper = _limits(problem.xlower, n, -np.inf), _limits(problem.xupper, n, np.inf)
    guess = np.ravel(problem.x0).astype(float)[:n]
    original = _Original(problem)
    try:
        library = SimpleNamespace(**vars(_library()) | {"to_scalar": traced_scalar})
        with np.errstate(all="ignore"):
            body = trace(problem, _run(code, {"s2mpjlib": library, "numpy": TracingNumpy()})[name])
    except Untraceable:
        body = original.as_callbacks(lower, upper)
    kinds = np.array([*getattr(problem, "xtype", ()), *["r"] * n][:n])
    is_binary = kinds == "b"
    lower = np.where(is_binary, lower.clip(min=0), lower)
    upper = np.where(is_binary, upper.clip(max=1), upper)
    layout = Layout(_parts(problem.xnames, n, "x"), _parts(getattr(problem, "cnames", ()), m, "g"), Parts())
    declared = DeclaredGuess(guess, guess.clip(lower, upper))
    program = Program(
        body,
        lower,
        upper,
        declared.adjusted,
        is_binary | (kinds == "i"),
        _limits(getattr(problem, "clower", ()), m, -np.inf),
        _limits(getattr(problem, "cupper", ()), m, np.inf),
        variables=layout.variables.slices(),
        constraints=layout.constraints.slices(),
        declared=declared,
    )
    return NamedProgram(name, program, layout, restate=lambda x: original.restate(body, x))


@dataclass(frozen=True)
class _Original:
    """S2MPJ's own functions, on flat arrays."""

    problem: Any

    @property
    def has_objective(self) -> bool:
        return len(getattr(self.problem, "objgrps", ())) > 0 or hasattr(self.problem, "H")

    @property
    def rows(self) -> int:
        return int(getattr(self.problem, "m", 0))

    def _call(self, method: str, x: Vector) -> Any:
        with np.errstate(all="ignore"):
            return getattr(self.problem, method)(x.reshape(-1, 1))

    def objective(self, x: Vector) -> Vector:
        return np.ravel(self._call("fx", x) if self.has_objective else 0.0).astype(float)

    def constraints(self, x: Vector) -> Vector:
        return np.ravel(self._call("cx", x)) if self.rows else np.empty(0)

    def gradient(self, x: Vector) -> Any:
        return self._call("fgx", x)[1].T if self.has_objective else np.zeros((1, x.size))

    def jacobian(self, x: Vector) -> Any:
        return self._call("cJx", x)[1].toarray()

    def as_callbacks(self, lower: Vector, upper: Vector) -> Callbacks:
        gradient = self.gradient if getattr(self.problem, "objderlvl", 2) else None
        jacobian = self.jacobian if all(getattr(self.problem, "conderlvl", [2])) else None
        objective = Differentiable(self.objective, gradient)
        constraints = Differentiable(self.constraints, jacobian)
        return Callbacks(Functions(objective, constraints, None, lower, upper, self.rows))

    def restate(self, body: Symbolic, x: Vector) -> Restated:
        """S2MPJ's objective, and how far its functions differ from those that the solver had."""
        own = np.r_[self.objective(x), self.constraints(x)]
        ours = np.concatenate(body.evaluate(x, np.empty(0)))
        # Terms may cancel at x. Their size shows in what a small relative move of x changes.
        moved = np.concatenate(body.evaluate(x * (1 + AGREEMENT), np.empty(0)))
        size = np.fmax(np.maximum(1.0, np.abs(own)), np.abs(moved - ours) / AGREEMENT)
        difference = float(np.max(np.abs(own - ours) / size))
        return Restated(float(own[0]), [Residual("difference from S2MPJ", difference, AGREEMENT)])


def _compile(file: Path) -> CodeType:
    with warnings.catch_warnings(action="ignore"):
        return compile(file.read_bytes(), file, "exec")


def _run(code: CodeType, modules: Mapping[str, Any]) -> dict[str, Any]:
    """The names that a file defines, when these modules stand for those that it imports by their names."""

    def find(name: str, *arguments: Any, **options: Any) -> Any:
        return modules[name] if name in modules else builtins.__import__(name, *arguments, **options)

    names = {"__name__": "s2mpj", "__builtins__": vars(builtins) | {"__import__": find}}
    exec(code, names)
    return names


@cache
def _library() -> ModuleType:
    """S2MPJ's helpers, kept out of `sys.modules` and `sys.path`."""
    library = ModuleType("s2mpjlib")
    exec(_compile(folder() / "src" / "s2mpjlib.py"), vars(library))
    return library


def _limits(values: Any, size: int, none: float) -> Vector:
    limits = np.ravel(values).astype(float)[:size]
    return np.where(np.abs(limits) < INFINITE, limits, none)


def _parts(names: Any, size: int, whole: str) -> Parts:
    """A scalar under each name, or one vector where the problem does not name them all."""
    names = [str(name) for name in names if name is not None]
    if len(set(names)) == len(names) == size:
        return Parts.of((name, (), None) for name in names)
    return Parts.of([(whole, (size,), None)])
