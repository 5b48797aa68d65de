"""The one solver-neutral form that every model becomes and every backend takes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike, NDArray

from orbitbench.modeling.declaring.black_box import middle_of, read_box, read_constraint_bounds
from orbitbench.modeling.declaring.symbols import read_numbers
from orbitbench.modeling.expressions.body import BlackBox, Symbolic, Vector
from orbitbench.modeling.expressions.choices import Choice, held_bounds
from orbitbench.modeling.expressions.lifting import Lifted
from orbitbench.modeling.interop.callbacks import read_callbacks

Kind = Literal["linear", "conic", "smooth", "black-box"]


class DeclaredGuess(NamedTuple):
    """A model's guess as it was `typed`, with zero for none, and as `adjusted` to make a good start."""

    typed: Vector
    adjusted: Vector


@dataclass(frozen=True, eq=False)
class Program:
    """Minimize f(x) with lower <= x <= upper and constraint_lower <= g(x) <= constraint_upper.

    `dataclasses.replace` gives a variant that shares the body, and with it what backends have built.

    Attributes:
        body: The functions f and g.
        lower: The least value of each variable, or minus infinity.
        upper: The greatest value of each variable, or infinity.
        constraint_lower: The least value of each entry of g.
        constraint_upper: The greatest value of each entry of g. Where the two are equal, it is an equation.
        guess: Where a solver starts.
        integer: Which variables take whole values only.
        parameters: The values of the body's `p`.
        variables: Named slices of x.
        constraints: Named slices of g.
        maximize: A program always minimizes. This records that f is the negative of the user's objective.
        dual_guess: Multipliers of the constraints, for the backends that can start from them.
        bound_dual_guess: The same for the bounds.
        declared: The model's own guess, of which `typed_guess` is the start of raw mode.
        objective_unit: How much of the model's objective is one of f, where the program is scaled.
        variable_units: The same for each variable.
        row_units: The same for each constraint.
        choices: Ordered sets and semi-continuous variables. A backend gets them as binary variables.
        counter: For a user's solver, what counts and limits its calls of `evaluate`.
    """

    body: Symbolic | BlackBox
    lower: Vector
    upper: Vector
    guess: Vector
    integer: NDArray[np.bool_]
    constraint_lower: Vector
    constraint_upper: Vector
    parameters: Vector = field(default_factory=lambda: np.empty(0))
    variables: Mapping[str, slice] = field(default_factory=dict)
    constraints: Mapping[str, slice] = field(default_factory=dict)
    maximize: bool = False
    dual_guess: Vector | None = None
    bound_dual_guess: Vector | None = None
    declared: DeclaredGuess | None = field(default=None, repr=False)
    objective_unit: float = 1.0
    choices: tuple[Choice, ...] = ()
    variable_units: Vector | float = field(default=1.0, repr=False)
    row_units: Vector | float = field(default=1.0, repr=False)
    counter: Any = field(default=None, repr=False)

    @classmethod
    def black_box(
        cls,
        function: Callable[[Vector], ArrayLike],
        lower: ArrayLike,
        upper: ArrayLike,
        *,
        guess: ArrayLike | None = None,
        integer: ArrayLike = False,
        objectives: int = 1,
        constraint_bounds: Sequence[tuple[float | None, float | None]] = (),
    ) -> "Program":
        """A program whose functions are Python code.

        Args:
            function: Takes the point as an array. Returns the objectives, then one value for each constraint.
            lower: The least value of each variable, or one for all.
            upper: The greatest.
            guess: Default: zero in raw mode, and otherwise the middle of the box.
            integer: Which variables take whole values only.
            objectives: Their number; 0 for a system of equations.
            constraint_bounds: A pair (lower, upper) for each constraint, with None for no bound.
        """
        low, high = read_box(function, lower, upper, guess, objectives)
        if guess is None:
            start = DeclaredGuess(typed=np.zeros(low.size), adjusted=middle_of(low, high))
        else:
            typed = read_numbers(guess, low.shape, "the guess of the black box")
            start = DeclaredGuess(typed, typed)
        whole = read_numbers(integer, low.shape, "`integer` of the black box") != 0
        limits = read_constraint_bounds(constraint_bounds)
        return cls(
            BlackBox(function, int(objectives)), low, high, start.adjusted, whole, *limits, declared=start
        )

    @classmethod
    def from_callbacks(
        cls,
        objective: Callable[[Vector], float],
        guess: ArrayLike,
        gradient: Callable[[Vector], ArrayLike] | None = None,
        hessian: Callable[[Vector], ArrayLike] | None = None,
        bounds: tuple[Any, Any] | None = None,
        constraints: Callable[[Vector], ArrayLike] | None = None,
        jacobian: Callable[[Vector], ArrayLike] | None = None,
        constraint_bounds: Sequence[tuple[float | None, float | None]] = (),
    ) -> "Program":
        """A smooth program from Python functions of the point. Its solution is `x`, and its duals are `g`.

        A derivative that is not given is taken by differences.

        Args:
            objective: Returns the value to minimize.
            guess: Where solvers start. It says how many variables there are.
            gradient: Returns the objective's gradient.
            hessian: Returns the objective's Hessian, dense or sparse.
            bounds: A pair (lower, upper). Each is None, one number for all variables, or one for each.
            constraints: Returns one value for each constraint.
            jacobian: Returns their derivatives, one row for each constraint, dense or sparse.
            constraint_bounds: A pair (lower, upper) for each constraint, with None for no bound.
        """
        given = {"objective": objective, "gradient": gradient, "hessian": hessian}
        given |= {"constraints": constraints, "jacobian": jacobian}
        least, most = read_constraint_bounds(constraint_bounds)
        body, typed = read_callbacks(given, guess, bounds, least.size)
        lower, upper = body.functions.lower, body.functions.upper
        start = DeclaredGuess(typed, typed.clip(lower, upper))
        return cls(
            body, lower, upper, start.adjusted, np.zeros(typed.size, bool), least, most, declared=start
        )

    @property
    def typed_guess(self) -> Vector:
        """The start of raw mode: the model's guess as it was typed, unless another has taken its place."""
        is_declared = self.declared is not None and self.guess is self.declared.adjusted
        return self.declared.typed if self.declared and is_declared else self.guess

    def copy(self) -> "Program":
        """A program with the same body, and bounds and a guess of its own."""
        guess = self.guess.copy()
        arrays = ("lower", "upper", "integer", "constraint_lower", "constraint_upper", "parameters")
        copies = {name: getattr(self, name).copy() for name in arrays}
        return replace(self, guess=guess, declared=DeclaredGuess(self.typed_guess.copy(), guess), **copies)

    def in_sense(self, value: Any) -> Any:
        """From the program's terms, in which it minimizes, to its model's, or back. None stays None."""
        return 0.0 - value if self.maximize and value is not None else value

    @property
    def is_symbolic(self) -> bool:
        return isinstance(self.body, Symbolic)

    @property
    def symbolic(self) -> Symbolic:
        """The body, for code that takes no black box."""
        assert isinstance(self.body, Symbolic)
        return self.body

    @cached_property
    def lifted(self) -> Lifted | None:
        """The body as affine terms, products and norms, where that can make the program linear or conic."""
        if isinstance(self.body, BlackBox) or self.body.derivatives:
            return None
        bent = self.body.bent[self.body.objectives :]
        if (bent & np.isfinite(self.constraint_lower) & np.isfinite(self.constraint_upper)).any():
            return None
        return self.body.lifted

    @cached_property
    def kind(self) -> Kind:
        """Conic is convex, with only norms and quadratics; any other nonlinear expression is smooth."""
        if self.lifted is None:
            return "black-box" if isinstance(self.body, BlackBox) else "smooth"
        if self.lifted.is_linear:
            return "linear"
        from orbitbench.modeling.expressions.conic import conic_form  # SciPy is slow to import

        return "conic" if conic_form(self) else "smooth"

    @cached_property
    def has_integers(self) -> bool:
        """Whether it has whole numbers, or other choices that need an integer solver."""
        return bool(self.choices or self.integer.any())

    @property
    def is_system_of_equations(self) -> bool:
        """Only equations, and either no objective or too many of them to leave it any freedom."""
        equations, body = self.constraint_lower.size, self.body
        if not equations or (self.constraint_lower != self.constraint_upper).any():
            return False
        if not body.objectives or equations >= np.count_nonzero(self.lower < self.upper):
            return True
        return isinstance(body, Symbolic) and not ca.depends_on(type(body.x)(body.f), body.x)

    def at_parameters(self, values: Vector) -> "Program":
        """The same program with these parameter values. What does not depend on them is not found again."""
        twin = object.__new__(Program)
        vars(twin).update(vars(self), parameters=values, lifted=self.lifted, has_integers=self.has_integers)
        vars(twin).pop("kind", None)
        return twin

    def started_at(self, x: Vector) -> "Program":
        """The same program with this guess, and no guess of the multipliers."""
        return replace(self, guess=x, dual_guess=None, bound_dual_guess=None)

    def with_integers_held(self, x: Vector) -> "Program":
        """The continuous program that is left when integers and choices stay as they are at x, its guess."""
        x = np.where(self.integer, np.rint(x), x)
        lower, upper = (np.where(self.integer, x, side) for side in (self.lower, self.upper))
        if self.choices:
            lower, upper = held_bounds(self.choices, x, lower, upper)
            x = x.clip(lower, upper)
        return replace(
            self, lower=lower, upper=upper, guess=x, integer=np.zeros_like(self.integer), choices=()
        )

    def round_integers(self, x: Vector) -> Vector:
        """The point with each integer variable at its nearest whole value."""
        return np.where(self.integer, x.round() + 0.0, x)  # adding zero turns -0.0 into 0.0

    def violation(self, g: Vector) -> Vector:
        """How far each of these constraint values lies outside its bounds."""
        return np.abs(g - np.minimum(np.maximum(g, self.constraint_lower), self.constraint_upper))

    def evaluate(self, x: Vector) -> tuple[Vector, Vector]:
        """The values of f and of g at the point `x`, as two arrays. f has an entry for each objective."""
        if self.counter is None or not self.counter.is_for(self):
            return self.body.evaluate(x, self.parameters)
        return self.counter.evaluate(x, lambda at: self.body.evaluate(at, self.parameters))
