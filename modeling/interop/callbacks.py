"""A smooth program whose functions and derivatives are Python functions, as SciPy's users have them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from orbitbench.modeling.declaring.mistakes import mistake
from orbitbench.modeling.declaring.symbols import read_bounds, read_numbers
from orbitbench.modeling.expressions.body import Symbolic, Vector

Matrix = NDArray[np.float64]
# Relative steps that balance rounding against truncation, for exact values and for differences of them.
STEP = float(np.finfo(float).eps ** (1 / 3))
STEP_ON_DIFFERENCES = float(np.finfo(float).eps ** (1 / 4))


class Differentiable(NamedTuple):
    """A function of the point, and the one that gives its Jacobian, or None to take that by differences."""

    values: Callable[[Vector], Vector]
    jacobian: Callable[[Vector], Matrix] | None


class Units(NamedTuple):
    """Of the variables, the constraints and the objective, where a body has been scaled."""

    x: Vector | float = 1.0
    g: Vector | float = 1.0
    f: float = 1.0


UNSCALED = Units()


@dataclass(frozen=True)
class Functions:
    """The user's functions of the point, each giving an array of its right shape.

    Attributes:
        objective: With one value.
        constraints: With `rows` values.
        hessian: Of the objective, or None.
        lower: Differences stay within the bounds, outside which a function need not exist.
        upper: The other bound.
        rows: The number of constraints.
    """

    objective: Differentiable
    constraints: Differentiable
    hessian: Callable[[Vector], Matrix] | None
    lower: Vector
    upper: Vector
    rows: int

    def jacobian(self, function: Differentiable, x: Vector) -> Matrix:
        """Of the objective or the constraints: the user's, or else by differences."""
        return function.jacobian(x) if function.jacobian else self._differences(function.values, x, STEP)

    def lagrangian_hessian(self, x: Vector, weight: float, multipliers: Vector) -> Matrix:
        """The user's Hessian of the objective if there is one, and the rest by differences of slopes."""
        hessian = weight * self.hessian(x) if self.hessian else np.zeros((x.size, x.size))
        terms = [
            (np.array([0.0 if self.hessian else weight]), self.objective),
            (multipliers, self.constraints),
        ]
        terms = [(factors, function) for factors, function in terms if factors.any()]
        if not terms:
            return hessian

        def gradient(at: Vector) -> Any:
            return sum(factors @ self.jacobian(function, at) for factors, function in terms)

        step = STEP if all(function.jacobian for _, function in terms) else STEP_ON_DIFFERENCES
        rest = self._differences(gradient, x, step)
        return hessian + (rest + rest.T) / 2

    def _differences(self, function: Callable[[Vector], Any], x: Vector, relative_step: float) -> Matrix:
        """Differences of second order: central, or one-sided next to a bound."""
        columns, here = [], None
        for k, size in enumerate(relative_step * np.maximum(1.0, np.abs(x))):
            step = np.zeros(x.size)
            step[k] = size
            fits_below, fits_above = x[k] - size >= self.lower[k], x[k] + size <= self.upper[k]
            if fits_below == fits_above:
                columns.append((function(x + step) - function(x - step)) / (2 * size))
                continue
            here = function(x) if here is None else here
            step = step if fits_above else -step
            columns.append((4 * function(x + step) - function(x + 2 * step) - 3 * here) / (2 * step[k]))
        return np.column_stack(columns)


class Callbacks(Symbolic):
    """A body that calls Python."""

    functions: Functions
    units: Units
    _failures: list[BaseException]

    def __init__(self, functions: Functions, units: Units = UNSCALED) -> None:
        n, m = functions.lower.size, functions.rows
        vars(self).update(functions=functions, units=units, _failures=[])
        x, p = ca.MX.sym("x", n), ca.MX.sym("p", 0)
        weight, multipliers = ca.MX.sym("weight"), ca.MX.sym("multipliers", m)
        unit_x, unit_g, unit_f = np.full(n, units.x), np.full(m, units.g), units.f

        def hessian(at: Vector, weight: Vector, multipliers: Vector) -> Matrix:
            whole = functions.lagrangian_hessian(unit_x * at, weight[0] / unit_f, multipliers / unit_g)
            return whole * unit_x * unit_x[:, None]

        def objective_slopes(at: Vector) -> Matrix:
            return functions.jacobian(functions.objective, unit_x * at) * unit_x / unit_f

        def constraint_slopes(at: Vector) -> Matrix:
            return functions.jacobian(functions.constraints, unit_x * at) * unit_x / unit_g[:, None]

        f = self._call(lambda at: functions.objective.values(unit_x * at) / unit_f, (1, 1), x)
        g = self._call(lambda at: functions.constraints.values(unit_x * at) / unit_g, (m, 1), x)
        gradient = self._call(objective_slopes, (n, 1), x)
        jacobian = self._call(constraint_slopes, (m, n), x)
        curvature = ca.triu(self._call(hessian, (n, n), x, weight, multipliers))
        derivatives = {
            "grad_f": ca.Function("grad_f", [x, p], [f, gradient]),
            "jac_g": ca.Function("jac_g", [x, p], [g, jacobian]),
            "hess_lag": ca.Function("hess_lag", [x, p, weight, multipliers], [curvature]),
        }
        super().__init__(x, p, f, g, derivatives=derivatives)

    def _call(self, function: Callable[..., Any], shape: tuple[int, int], *arguments: Any) -> Any:
        if not shape[0]:
            return ca.MX(*shape)
        callback = _Callback(function, [argument.numel() for argument in arguments], shape, self._failures)
        vars(self).setdefault("_alive", []).append(callback)  # CasADi holds no reference to it
        return callback(*arguments)

    def evaluate(self, x: Vector, p: Vector) -> tuple[Vector, Vector]:
        functions, at = self.functions, self.units.x * x
        return functions.objective.values(at) / self.units.f, functions.constraints.values(at) / self.units.g

    @property
    def is_transcription(self) -> bool:
        return False

    def in_units(self, x: Vector, g: Vector, f: float) -> Callbacks:
        return Callbacks(self.functions, Units(self.units.x * x, self.units.g * g, self.units.f * f))

    def raise_failure(self) -> None:
        if self._failures:
            failure = self._failures[0]
            self._failures.clear()
            raise failure


class _Callback(ca.Callback):
    """A Python function of flat arrays. CasADi would swallow its exception, so that is kept in `failures`."""

    def __init__(
        self, function: Callable[..., Any], sizes: list[int], shape: tuple[int, int], failures: list[Any]
    ) -> None:
        super().__init__()
        self._function, self._sizes, self._shape, self._failures = function, sizes, shape, failures
        # Some of CasADi's solvers set up derivatives of their own, though they call only ours.
        self.construct("callback", {"enable_fd": True})

    def get_n_in(self) -> int:
        return len(self._sizes)

    def get_sparsity_in(self, number: int) -> Any:
        return ca.Sparsity.dense(self._sizes[number])

    def get_sparsity_out(self, number: int) -> Any:
        return ca.Sparsity.dense(*self._shape)

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Any, results: Any) -> int:
        value: Any = np.nan
        try:
            if not self._failures:
                pairs = zip(arguments, self._sizes, strict=True)
                arrays = [np.frombuffer(raw).copy() if raw else np.zeros(size) for raw, size in pairs]
                value = np.ravel(self._function(*arrays), order="F")
        except BaseException as failure:
            self._failures.append(failure)
        if results[0] is not None:
            np.frombuffer(results[0])[:] = value
        return 0


def read_callbacks(given: dict[str, Any], guess: Any, bounds: Any, rows: int) -> tuple[Callbacks, Vector]:
    """The body and the guess that `Program.from_callbacks` was given. `given` has its functions by name."""
    shape = (np.array(guess, object).size,)
    if guess is None or shape == (0,):
        raise mistake("the guess should have one number for each variable.")
    typed = read_numbers(guess, shape, "the guess")
    if hasattr(bounds, "lb"):  # SciPy's `Bounds`
        bounds = bounds.lb, bounds.ub
    lower, upper = read_bounds(bounds, shape, "the variables")
    return Callbacks(_read_functions(given, typed.clip(lower, upper), lower, upper, rows)), typed


def _read_functions(
    given: dict[str, Any], guess: Vector, lower: Vector, upper: Vector, rows: int
) -> Functions:
    """Each function is tried once at the guess, so that a mistake shows where it was made."""
    n = guess.size
    shapes = {"objective": (1,), "gradient": (1, n), "hessian": (n, n), "constraints": (rows,)}
    shapes["jacobian"] = (rows, n)
    if given["constraints"] is None and (rows or given["jacobian"] is not None):
        raise mistake("`constraint_bounds` and `jacobian` need the function `constraints`.")
    if given["constraints"] is not None and not rows:
        raise mistake("`constraints` needs `constraint_bounds`: a pair (lower, upper) for each constraint.")
    shaped: dict[str, Any] = dict.fromkeys(shapes)
    for name, shape in shapes.items():
        if given[name] is None and name != "objective":
            continue
        if not callable(given[name]):
            raise mistake(f"`{name}` should be a function of the point, not {given[name]!r:.60}.")
        shaped[name] = _enforce_shape(name, given[name], shape)
        shaped[name](guess)
    objective = Differentiable(shaped["objective"], shaped["gradient"])
    constraints = Differentiable(shaped["constraints"] or (lambda x: np.empty(0)), shaped["jacobian"])
    return Functions(objective, constraints, shaped["hessian"], lower, upper, rows)


def _enforce_shape(
    name: str, function: Callable[[Vector], Any], shape: tuple[int, ...]
) -> Callable[[Vector], Any]:
    """The function with its answer as an array of this shape, and as NaN outside its domain."""
    dimensions = tuple(size for size in shape if size != 1)

    def call(x: Vector) -> Any:
        try:
            with np.errstate(all="ignore"):
                value = function(np.array(x, float))
        except (ArithmeticError, ValueError) as error:
            if isinstance(error, ValueError) and "domain" not in str(error):
                raise
            return np.full(shape, np.nan)  # solvers step back from that
        array = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
        if array.dtype.kind not in "biuf" or array.squeeze().shape != dimensions:
            wanted = f"numbers of shape {dimensions}" if dimensions else "one number"
            found = f"shape {array.shape}" if array.dtype.kind in "biuf" else f"{value!r:.60}"
            raise mistake(f"`{name}` should return {wanted}, not {found}.")
        return array.astype(float).reshape(shape)

    return call
