"""An optimal control problem as a user declares it."""

from collections.abc import Mapping
from copy import copy
from typing import Any, Self

import casadi as ca

from orbitbench.modeling.control.declaring.display import lines
from orbitbench.modeling.control.declaring.quantities import (
    Quantity,
    read_duration,
    read_guess,
    read_limits,
    read_shape,
    read_sized,
)
from orbitbench.modeling.control.declaring.statement import Stated, Statement
from orbitbench.modeling.control.numerics.nodes import even
from orbitbench.modeling.control.options import TOLERANCE
from orbitbench.modeling.control.problem import GUESS_SAMPLES, ControlProblem
from orbitbench.modeling.declaring.comparison import read_constraint
from orbitbench.modeling.declaring.mistakes import mistake, user_line
from orbitbench.modeling.declaring.symbols import (
    declare_parameter,
    read_name,
    read_numbers,
    require_constraint,
)
from orbitbench.modeling.errors import InputError, suggest
from orbitbench.modeling.expressions.printing import Line, as_latex, as_text

# Of the tolerance: the checker's flight is no more accurate, and a looser one would pass wrong answers.
TIGHTEST = 1e-9
LOOSEST = 0.01


class OptimalControl:
    """States that follow their dynamics from time 0 to `duration`, under controls that are to be chosen.

    Args:
        name: For results and figures.
        duration: A number, the pair (least, greatest) of a free one, or None for any.
        duration_guess: Where a free duration starts. Guesses that are functions of time are read up to it.
        tolerance: The relative error that the checker allows in an answer.

    Attributes:
        time: The symbol of the time.
        duration: The symbol of the final time.
    """

    def __init__(
        self,
        name: str = "control",
        duration: Any = None,
        *,
        duration_guess: float | None = None,
        tolerance: float = TOLERANCE,
    ) -> None:
        self.name = read_name(name)
        self.tolerance = float(read_numbers(tolerance, (), "the tolerance")[0])
        if not TIGHTEST <= self.tolerance <= LOOSEST:
            raise mistake(f"the tolerance should lie between 1e-9 and 0.01, not {self.tolerance:g}.")
        self._stated = Statement(self.name, read_duration(duration, duration_guess))
        self._scope = self._stated.scope
        self.time = self._scope.declare("time")
        self.duration = self._scope.declare("duration")

    def state(
        self,
        name: str,
        size: int | None = None,
        *,
        bounds: Any = None,
        guess: Any = None,
        initial: Any = None,
        final: Any = None,
    ) -> ca.SX:
        """Declare a quantity with a differential equation, and return its symbol.

        Args:
            name: Its name in `dynamics` and in the solution.
            size: The number of entries of a vector. Default: a scalar.
            bounds: (lower, upper) at all times, with None for no bound. Either may hold parameters.
            guess: A number, a vector, a Python function of time, or an expression of `time`.
            initial: Its value at time 0. None, for all entries or for one, leaves it free.
            final: The same at the final time.
        """
        return self._declare("state", name, size, bounds, guess, initial, final)

    def control(self, name: str, size: int | None = None, *, bounds: Any = None, guess: Any = None) -> ca.SX:
        """Declare a function of time to choose, which may jump. The arguments are those of `state`."""
        return self._declare("control", name, size, bounds, guess)

    def variable(self, name: str, size: int | None = None, *, bounds: Any = None, guess: Any = None) -> ca.SX:
        """Declare a constant to choose. The arguments are those of `state`."""
        return self._declare("variable", name, size, bounds, guess)

    def parameter(self, name: str, value: Any = None, *, size: Any = None) -> ca.SX:
        """Declare a constant that `overrides` can change. Bounds and end values may hold it."""
        parameter = self._stated.parameters[name] = declare_parameter(self._scope, name, value, size)
        self._stated.changed()
        return ca.SX(parameter.symbol)

    def dynamics(self, rates: Mapping[str, Any] | None = None, /, **named: Any) -> None:
        """The derivatives of states by time, under their names. A later call adds to an earlier one."""
        states = self._stated.states
        if not isinstance(rates, Mapping | None):
            raise mistake("dynamics takes each derivative under its state's name, as in dynamics(x=v).")
        self._stated.changed()
        for name, rate in {**(rates or {}), **named}.items():
            if not isinstance(name, str) or name not in states:
                raise mistake(f"dynamics names '{name}', which is no state. {suggest(str(name), states)}")
            what = f"the derivative of '{name}'"
            self._stated.rates[name] = self._instant(
                read_sized(self._scope, rate, states[name].shape, what), what
            )

    def integral(self, expression: Any) -> ca.SX:
        """The integral of an expression over the whole duration."""
        integrand = self._instant(self._scope.expression(expression, "the integrand"), "the integrand")
        name = f"integral #{len(self._stated.integrands) + 1}"
        symbol = self._scope.declare(name, integrand.expression.shape)
        self._stated.integrands[name] = integrand
        self._stated.changed()
        return symbol

    def at_start(self, expression: Any) -> ca.SX:
        """The value of an expression at time 0."""
        return self._at("start", expression)

    def at_end(self, expression: Any) -> ca.SX:
        """The value of an expression at the final time."""
        return self._at("end", expression)

    def subject_to(self, relation: Any, name: str | None = None, *, bounds: Any = None) -> None:
        """Require a comparison, or an expression within `bounds`: at all times, if it varies with time."""
        stated = self._stated
        what = "the constraint" if name is None else f"constraint '{name}'"
        taken = stated.path | stated.ends
        numbered = (f"constraint {number}" for number in range(len(taken) + 1, 2 * len(taken) + 2))
        name = next(n for n in numbered if n not in taken) if name is None else read_name(name, taken)
        constraint = read_constraint(self._scope, relation, bounds, what)
        group = stated.path if ca.depends_on(constraint.body, stated.running()) else stated.ends
        group[name] = constraint
        stated.changed()

    def minimize(self, objective: Any) -> None:
        """Set the objective, in place of any earlier one. It must not vary with time."""
        self._set_objective(objective, maximize=False)

    def maximize(self, objective: Any) -> None:
        """As `minimize`, for the greatest value."""
        self._set_objective(objective, maximize=True)

    def __getitem__(self, name: str) -> ca.SX:
        """The symbol of a state, a control, a variable or a parameter, or else `time` or `duration`."""
        return self._scope.symbol(name, self._names())

    def __contains__(self, name: object) -> bool:
        return name in self._names()

    def copy(self) -> Self:
        """A model that can be changed apart from this one. Both share the symbols declared so far."""
        twin = copy(self)
        twin._stated = self._stated.copy()
        twin._scope = twin._stated.scope
        return twin

    def remove(self, name: str) -> None:
        """Drop the constraint of this name."""
        stated = self._stated
        require_constraint(name, stated.path | stated.ends)
        group = stated.path if name in stated.path else stated.ends
        del group[name]
        stated.changed()

    def problem(self, overrides: Mapping[str, Any] | None = None) -> ControlProblem:
        """The standard form, with these parameter values. Its equations last until the model changes."""
        return self._stated.problem(overrides)

    def __repr__(self) -> str:
        return as_text(f"OptimalControl '{self.name}'", self._lines(latex=False))

    def _repr_latex_(self) -> str | None:
        written = self._lines(latex=True)
        return as_latex(written) if len(written) > 1 else None

    def _names(self) -> list[str]:
        stated = self._stated
        return [*stated.states, *stated.controls, *stated.variables, *stated.parameters, "time", "duration"]

    def _lines(self, *, latex: bool) -> list[Line]:
        try:
            return lines(self.problem(), latex=latex)
        except InputError as error:
            return [("unfinished", str(error), "")]

    def _declare(self, kind: str, name: str, size: Any, bounds: Any, guess: Any, *ends: Any) -> ca.SX:
        stated = self._stated
        what = f"{kind} '{name}'"
        shape = read_shape(size, what)
        limits = read_limits(self._scope, shape, what, bounds, *ends)
        table = read_guess(self.time, guess, shape, what, stated.duration.guess * even(GUESS_SAMPLES))
        symbol = self._scope.declare(name, shape)
        if kind != "variable":
            self._scope.declare(f"{name}(start)", shape)
            self._scope.declare(f"{name}(end)", shape)
        group = {"state": stated.states, "control": stated.controls, "variable": stated.variables}[kind]
        group[name] = Quantity(shape, limits, table, user_line())
        stated.changed()
        return symbol

    def _instant(self, expression: ca.SX, what: str) -> Stated:
        if ca.depends_on(expression, self._stated.totals()):
            raise mistake(
                f"{what} holds an end value or an integral. "
                "Use a `variable` in its place, and make the two equal by subject_to."
            )
        return Stated(expression)

    def _at(self, end: str, expression: Any) -> ca.SX:
        value = self._scope.expression(expression, f"the value at the {end}")
        return ca.substitute(value, self._stated.running(), self._stated.running(end))

    def _set_objective(self, objective: Any, *, maximize: bool) -> None:
        value = self._scope.expression(objective, "the objective")
        if value.numel() != 1:
            raise mistake(
                f"the objective has size {value.size1()}x{value.size2()}, but should be one value. "
                "Sum it, as by casadi.sum1 or casadi.sumsqr."
            )
        if ca.depends_on(value, self._stated.running()):
            raise mistake(
                "the objective varies with time. Wrap it in the model's integral, at_end or at_start."
            )
        self._stated.objective = Stated(value)
        self._stated.maximize = maximize
        self._stated.changed()
