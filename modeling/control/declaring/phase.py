"""The calls by which a user declares a phase, and those that phases and whole models share."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np

from orbitbench.modeling.control.declaring.quantities import (
    Quantity,
    read_guess,
    read_limits,
    read_shape,
    read_sized,
    substitute_in_guess,
)
from orbitbench.modeling.control.declaring.statement import End, PhaseStatement, Stated, Statement
from orbitbench.modeling.control.numerics.nodes import even
from orbitbench.modeling.control.problem import GUESS_SAMPLES
from orbitbench.modeling.declaring.comparison import read_constraint
from orbitbench.modeling.declaring.mistakes import mistake, user_line
from orbitbench.modeling.declaring.symbols import Shape, declare_parameter, read_name, require_constraint
from orbitbench.modeling.errors import suggest

COMPARISONS = (ca.OP_EQ, ca.OP_LE, ca.OP_LT, ca.OP_NE, ca.OP_AND)


class Declarer:
    """The calls that act on the whole model, whichever of its phases they are made on."""

    _statement: Statement

    def parameter(self, name: str, value: Any = None, *, size: Any = None) -> ca.SX:
        """Declare a constant that `overrides` can change. Bounds and end values may hold it.

        Args:
            name: Its key in `overrides`, and for `model[name]`.
            value: Its value where none overrides it. With None, every run must give one.
            size: The number of entries of a vector, or (rows, columns). Default: that of the value.

        Returns:
            Its CasADi symbol.
        """
        statement = self._statement
        self._require_unused(name)
        parameter = statement.parameters[name] = declare_parameter(statement.scope, name, value, size)
        statement.changed()
        return ca.SX(parameter.symbol)

    def minimize(self, objective: Any) -> None:
        """Set the objective, in place of any earlier one.

        Args:
            objective: A scalar expression that does not vary with time. It may hold durations, variables,
                parameters, and what `integral`, `at_start` and `at_end` return.
        """
        self._set_objective(objective, maximize=False)

    def maximize(self, objective: Any) -> None:
        """Set an objective that is to be as large as possible. The argument is that of `minimize`."""
        self._set_objective(objective, maximize=True)

    def _require_unused(self, name: str) -> None:
        """Refuse a name for the whole model that one of its phases has, or has used."""
        for phase in self._statement.phases:
            read_name(name, [*phase.quantities, *([phase.name] if phase.prefix else [])])

    def _set_objective(self, objective: Any, *, maximize: bool) -> None:
        statement = self._statement
        value = statement.scope.expression(objective, "the objective")
        if value.numel() != 1:
            raise mistake(
                f"the objective has size {value.size1()}x{value.size2()}, but should be one value. "
                "Sum it, as by casadi.sum1 or casadi.sumsqr."
            )
        for _, phase in statement.find(value, "running"):
            owner = f"the phase '{phase.name}'" if phase.prefix else "the model"
            raise mistake(
                f"the objective varies with time. Wrap it in integral, at_end or at_start of {owner}."
            )
        statement.objective = Stated(value)
        statement.maximize = maximize
        statement.changed()


class Phase(Declarer):
    """A stretch of time in which states follow one set of dynamics. `Multiphase.phase` makes one.

    Attributes:
        name: Its name in the solution.
        time: The time on the whole model's clock.
        start: The time at which the phase starts.
        duration: The symbol of how long it lasts.
    """

    def __init__(self, statement: Statement, stated: PhaseStatement) -> None:
        self._statement = statement
        self._stated = stated
        self._elapsed = statement.symbols(stated, [stated.clock])
        self.name = stated.name
        self.start = statement.symbols(stated, ["start"]) if stated.number else ca.SX(0)
        self.time = self.start + self._elapsed
        self.duration = statement.symbols(stated, ["duration"])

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
        """Declare a quantity with a differential equation, which `dynamics` gives.

        Args:
            name: Its name in `dynamics` and in the solution.
            size: The number of entries of a vector. Default: a scalar.
            bounds: (lower, upper) at all times, with None for no bound. Either may hold parameters.
            guess: A number, a vector, a Python function of time, or an expression of `time`, as a `line`.
            initial: Its value at the start. None, for all entries or for one, leaves it free.
            final: Its value at the end, given in the same way.

        Returns:
            Its CasADi symbol.
        """
        return self._declare("state", name, size, bounds, guess, initial, final)

    def control(self, name: str, size: int | None = None, *, bounds: Any = None, guess: Any = None) -> ca.SX:
        """Declare a function of time that the solver chooses. It may jump.

        Args:
            name: Its name in the solution.
            size: The number of entries of a vector. Default: a scalar.
            bounds: (lower, upper) at all times, with None for no bound. Either may hold parameters.
            guess: A number, a vector, a Python function of time, or an expression of `time`, as a `line`.

        Returns:
            Its CasADi symbol.
        """
        return self._declare("control", name, size, bounds, guess)

    def algebraic(
        self, name: str, size: int | None = None, *, bounds: Any = None, guess: Any = None
    ) -> ca.SX:
        """Declare an algebraic variable: a function of time that `equations` determine.

        The arguments are those of `control`.

        Returns:
            Its CasADi symbol.
        """
        symbol = self._declare("algebraic variable", name, size, bounds, guess)
        self._stated.algebraics += (name,)
        return symbol

    def variable(self, name: str, size: int | None = None, *, bounds: Any = None, guess: Any = None) -> ca.SX:
        """Declare an unknown that is constant in time, such as a design parameter.

        Args:
            name: Its name in the solution.
            size: The number of entries of a vector. Default: a scalar.
            bounds: (lower, upper), with None for no bound. Either may hold parameters.
            guess: A number, or one for each entry.

        Returns:
            Its CasADi symbol.
        """
        return self._declare("variable", name, size, bounds, guess)

    def line(self, first: Any, last: Any) -> ca.SX:
        """The function of time that runs straight from one value to another, as for a `guess`.

        Args:
            first: Its value at the start: a number, a vector or an expression.
            last: Its value at the end.

        Returns:
            A CasADi expression of `time` and `duration`.
        """
        scope = self._statement.scope
        first, last = scope.expression(first, "the line's start"), scope.expression(last, "the line's end")
        if first.shape != last.shape and not (first.is_scalar() or last.is_scalar()):
            raise mistake(f"the line runs from size {first.numel()} to size {last.numel()}. Make them equal.")
        return first + (last - first) * self._elapsed / self.duration

    def dynamics(self, rates: Mapping[str, Any] | None = None, /, **named: Any) -> None:
        """Give the states' derivatives with respect to time, as in `dynamics(x=v, v=u)`.

        A later call adds the derivatives of other states, and replaces those that it names again.

        Args:
            rates: The derivatives in a dict by state, for names that are no Python identifiers.
            **named: The derivatives as keywords. Each is an expression of the time, states, controls,
                variables and parameters.
        """
        states = self._stated.states
        if not isinstance(rates, Mapping | None):
            raise mistake("dynamics takes each derivative under its state's name, as in dynamics(x=v).")
        self._statement.changed()
        for name, rate in {**(rates or {}), **named}.items():
            if not isinstance(name, str) or name not in states:
                raise mistake(f"dynamics names '{name}', which is no state. {suggest(str(name), states)}")
            what = f"the derivative of '{name}'"
            expression = read_sized(self._statement.scope, rate, states[name].shape, what)
            self._stated.rates[name] = self._instant(expression, what)

    def equations(self, relation: Any, name: str | None = None) -> None:
        """State equations that determine the algebraic variables at all times. A later call adds more.

        Args:
            relation: One or several comparisons by `==`, or expressions that are to be zero.
            name: Its name in the check and in `duals`, and for `remove`.
        """
        stated = self._stated
        scope = self._statement.scope
        what = "the equation" if name is None else f"equation '{name}'"
        name = name_constraint(name, stated.path | stated.ends, "equation")
        if not isinstance(relation, bool | np.bool_):
            entries = scope.expression(relation, what).elements()
            relation = [entry if entry.op() in COMPARISONS else entry == 0 for entry in entries]
        equation = read_constraint(scope, relation, None, what)
        if (equation.lower != equation.upper).any():
            raise mistake(f"{what} is an inequality. Use ==, or state it by subject_to.")
        residual = self._instant(equation.body - equation.lower, what).expression
        zero = np.zeros(equation.lower.size)
        stated.path[name] = replace(equation, body=residual, lower=zero, upper=zero)
        stated.algebraic_equations += (name,)
        self._statement.changed()

    def integral(self, expression: Any) -> ca.SX:
        """The integral of an expression over the duration, for the objective or a constraint.

        Args:
            expression: The integrand. It may hold the time, states, controls, variables and parameters.

        Returns:
            A CasADi symbol of the same shape, which does not vary with time.
        """
        statement = self._statement
        integrand = self._instant(statement.scope.expression(expression, "the integrand"), "the integrand")
        name = f"integral #{len(self._stated.integrands) + 1}"
        symbol = statement.declare(self._stated, name, integrand.expression.shape, "total")
        self._stated.integrands[name] = integrand
        return symbol

    def at_start(self, expression: Any) -> ca.SX:
        """The value of an expression at the initial time, as an expression that does not vary with time."""
        return self._at("start", expression)

    def at_end(self, expression: Any) -> ca.SX:
        """The value of an expression at the final time, as an expression that does not vary with time."""
        return self._at("end", expression)

    def subject_to(self, relation: Any, name: str | None = None, *, bounds: Any = None) -> None:
        """Add a constraint. One that varies with time is a path constraint, and holds at all times.

        Args:
            relation: A comparison by <=, >= or ==, or a list of them; with `bounds`, an expression.
            name: Its key in `duals`, and for `remove`. Default: `constraint 1`, and so on.
            bounds: A pair (lower, upper) within which the expression must lie.
        """
        stated = self._stated
        what = "the constraint" if name is None else f"constraint '{name}'"
        name = name_constraint(name, stated.path | stated.ends)
        constraint = read_constraint(self._statement.scope, relation, bounds, what)
        group = stated.path if self._statement.varies(constraint.body, stated, what) else stated.ends
        group[name] = constraint
        self._statement.changed()

    def remove(self, name: str) -> None:
        """Drop the constraint of this name."""
        stated = self._stated
        require_constraint(name, stated.path | stated.ends)
        group = stated.path if name in stated.path else stated.ends
        del group[name]
        stated.algebraic_equations = tuple(kept for kept in stated.algebraic_equations if kept != name)
        self._statement.changed()

    def __getitem__(self, name: str) -> ca.SX:
        """The symbol of anything that was declared by name, or else `time` or `duration`."""
        if not isinstance(name, str) or name not in self:
            raise mistake(f"the model has no symbol {name!r}. {suggest(str(name), self._names())}")
        if name in self._stated.quantities:
            return self._statement.scope.symbol(self._stated.prefix + name)
        if name in ("time", "duration"):
            return ca.SX(getattr(self, name))
        return self._statement.scope.symbol(name)

    def __contains__(self, name: object) -> bool:
        return name in self._names()

    def __repr__(self) -> str:
        return f"Phase '{self.name}' of '{self._statement.name}'"

    def _names(self) -> list[str]:
        statement = self._statement
        return [*self._stated.quantities, *statement.variables, *statement.parameters, "time", "duration"]

    def _declare(self, kind: str, name: str, size: Any, bounds: Any, guess: Any, *ends: Any) -> ca.SX:
        statement = self._statement
        stated = self._stated
        what = f"{kind} '{name}'"
        shape = read_shape(size, what)
        limits = read_limits(statement.scope, shape, what, bounds, *ends)
        quantity = Quantity(shape, limits, self._read_guess(guess, shape, what), user_line())
        read_name(name, self._names())
        if kind == "variable":
            symbol = statement.declare(stated, name, shape, "constant")
            stated.variables[name] = quantity
        else:
            symbol = statement.declare_curve(stated, name, shape)
            (stated.states if kind == "state" else stated.controls)[name] = quantity
        return symbol

    def _read_guess(self, guess: Any, shape: Shape, what: str) -> Any:
        """The guess at even times, with the phase starting and lasting as it is guessed to."""
        stated = self._stated
        guess = substitute_in_guess(guess, self.duration, stated.duration.guess)
        if stated.number:
            guess = substitute_in_guess(guess, self.start, stated.start_guess)
        elapsed = stated.duration.guess * even(GUESS_SAMPLES)
        return read_guess(self._elapsed, guess, shape, what, elapsed, stated.start_guess)

    def _instant(self, expression: ca.SX, what: str) -> Stated:
        """An expression of this phase's present, and of constants that are known before it is flown."""
        self._statement.varies(expression, self._stated, what)
        if any(self._statement.find(expression, "total")):
            raise mistake(
                f"{what} holds an end value or an integral. "
                "Use a `variable` in its place, and make the two equal by subject_to."
            )
        return Stated(expression)

    def _at(self, end: End, expression: Any) -> ca.SX:
        statement = self._statement
        what = f"the value at the {end}"
        value = statement.scope.expression(expression, what)
        statement.varies(value, self._stated, what)
        return ca.substitute(value, statement.running(self._stated), statement.running(self._stated, end))


def name_constraint(name: str | None, taken: Collection[str], stem: str = "constraint") -> str:
    """The user's name for a constraint, or else a numbered one."""
    if isinstance(name, ca.SX):
        raise mistake("give one relation and then its name. Put several relations in a list.")
    if name is not None:
        return read_name(name, taken)
    numbered = (f"{stem} {number}" for number in range(len(taken) + 1, 2 * len(taken) + 2))
    return next(each for each in numbered if each not in taken)
