"""An optimal control problem as a user declares it."""

from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np

from orbitbench.modeling.comparison import Constraint, read_constraint, refuse_nan
from orbitbench.modeling.control.declarations import (
    Quantity,
    read_duration,
    read_guess,
    read_limits,
    read_shape,
    read_sized,
)
from orbitbench.modeling.control.options import TOLERANCE
from orbitbench.modeling.control.problem import GUESS_SAMPLES, ControlProblem, Equations
from orbitbench.modeling.errors import suggest
from orbitbench.modeling.mistakes import mistake, user_line
from orbitbench.modeling.program import Vector
from orbitbench.modeling.symbols import (
    Parameter,
    Scope,
    column,
    declare_parameter,
    join,
    parameter_values,
    read_name,
    read_numbers,
)


class OptimalControl:
    """States that follow their dynamics from time 0 to `duration`, under controls that are to be chosen.

    `duration` is a number, or the pair (least, greatest) of a free one. `tolerance` is the relative error that
    the checker allows in an answer.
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
        if not 1e-10 <= self.tolerance <= 0.1:
            raise mistake(f"the tolerance should lie between 1e-10 and 0.1, not {self.tolerance:g}.")
        self._duration = read_duration(duration, duration_guess)
        self._scope = Scope()
        self.time = self._scope.declare("time")
        self.duration = self._scope.declare("duration")
        self._states: dict[str, Quantity] = {}
        self._controls: dict[str, Quantity] = {}
        self._variables: dict[str, Quantity] = {}
        self._parameters: dict[str, Parameter] = {}
        self._rates: dict[str, tuple[ca.SX, str]] = {}
        self._integrals: list[tuple[ca.SX, ca.SX, str]] = []
        self._path: dict[str, Constraint] = {}
        self._ends: dict[str, Constraint] = {}
        self._objective: tuple[ca.SX, bool, str] | None = None
        self._place = user_line()
        self._built: tuple[Equations, ca.Function] | None = None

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
        """A quantity with a differential equation. An end, or an entry of one, that is None is free."""
        return self._declare(self._states, f"state '{name}'", name, size, bounds, guess, initial, final)

    def control(self, name: str, size: int | None = None, *, bounds: Any = None, guess: Any = None) -> ca.SX:
        """A function of time to choose. It may jump."""
        return self._declare(self._controls, f"control '{name}'", name, size, bounds, guess)

    def variable(self, name: str, size: int | None = None, *, bounds: Any = None, guess: Any = None) -> ca.SX:
        """A constant to choose."""
        return self._declare(self._variables, f"variable '{name}'", name, size, bounds, guess)

    def parameter(self, name: str, value: Any = None, *, size: Any = None) -> ca.SX:
        """A constant that `overrides` can change with no rebuilding. Bounds and end values may hold it."""
        parameter = self._parameters[name] = declare_parameter(self._scope, name, value, size)
        self._built = None
        return ca.SX(parameter.symbol)

    def dynamics(self, rates: Mapping[str, Any] | None = None, /, **named: Any) -> None:
        """The derivative of states by time, under their names. A later call adds to an earlier one."""
        if not isinstance(rates, Mapping | None):
            raise mistake("dynamics takes each derivative under its state's name, as in dynamics(x=v).")
        for name, rate in {**(rates or {}), **named}.items():
            if name not in self._states:
                raise mistake(
                    f"dynamics names '{name}', which is no state. {suggest(str(name), self._states)}"
                )
            what = f"the derivative of '{name}'"
            entries = read_sized(self._scope, rate, self._states[name].shape, what)
            self._rates[name] = self._instant(entries, what), user_line()
        self._built = None

    def integral(self, expression: Any) -> ca.SX:
        """The integral of an expression over the whole duration."""
        integrand = self._instant(self._scope.expression(expression, "the integrand"), "the integrand")
        symbol = self._scope.declare(f"integral({len(self._integrals) + 1})", integrand.shape)
        self._integrals.append((ca.vec(symbol), ca.vec(integrand), user_line()))
        self._built = None
        return symbol

    def at_start(self, expression: Any) -> ca.SX:
        """The value of an expression at time 0."""
        return self._at("start", ca.SX(0), expression)

    def at_end(self, expression: Any) -> ca.SX:
        """The value of an expression at the final time."""
        return self._at("end", self.duration, expression)

    def subject_to(self, relation: Any, name: str | None = None, *, bounds: Any = None) -> None:
        """Require a comparison, or an expression within `bounds`, at all times if it varies with time."""
        what = "the constraint" if name is None else f"constraint '{name}'"
        taken = self._path | self._ends
        free = (f"constraint {number}" for number in range(len(taken) + 1, 2 * len(taken) + 2))
        name = next(n for n in free if n not in taken) if name is None else read_name(name, taken)
        constraint = read_constraint(self._scope, relation, bounds, what)
        (self._path if self._varies(constraint.body) else self._ends)[name] = constraint
        self._built = None

    def minimize(self, objective: Any) -> None:
        """Set the objective, in place of any earlier one: of end values, integrals, variables and duration."""
        self._set_objective(objective, maximize=False)

    def maximize(self, objective: Any) -> None:
        """As `minimize`, for the greatest value."""
        self._set_objective(objective, maximize=True)

    def problem(self, overrides: Mapping[str, Any] | None = None) -> ControlProblem:
        """The standard form, with these parameter values. All share their equations until the model changes."""
        equations, limits = self._built = self._built or self._build()
        values = parameter_values(self._parameters, overrides)
        states, controls, variables = (table.full().T for table in limits(values))
        quantities = self._states | self._controls | self._variables
        _refuse_empty(quantities, np.hstack([states, controls, variables]))
        initial, final = np.where(np.isinf(states[2:]), np.nan, states[2:])
        low, high, duration = self._duration
        return ControlProblem(
            equations,
            values,
            initial,
            final,
            state_bounds=states[:2],
            control_bounds=controls[:2],
            chosen_bounds=np.hstack([[[low], [high]], variables[:2]]),
            path_bounds=_bounds(self._path),
            end_bounds=_bounds(self._ends),
            state_guess=_guesses(self._states),
            control_guess=_guesses(self._controls),
            chosen_guess=np.append(duration, _guesses(self._variables)[0]),
        )

    def _declare(
        self,
        group: dict[str, Quantity],
        what: str,
        name: str,
        size: Any,
        bounds: Any,
        guess: Any,
        initial: Any = None,
        final: Any = None,
    ) -> ca.SX:
        shape = read_shape(size, what)
        limits = read_limits(self._scope, shape, what, bounds, initial, final)
        table = read_guess(self._scope, guess, shape, what, np.linspace(0, self._duration[2], GUESS_SAMPLES))
        symbol = self._scope.declare(name, shape)
        if group is not self._variables:
            self._scope.declare(f"{name}(start)", shape)
            self._scope.declare(f"{name}(end)", shape)
        group[name] = Quantity(ca.SX(symbol), shape, limits, table, user_line())
        self._built = None
        return symbol

    def _symbols(self, *groups: Mapping[str, Any], end: str | None = None) -> ca.SX:
        names = (name if end is None else f"{name}({end})" for group in groups for name in group)
        return column(self._scope.symbols[name] for name in names)

    def _running(self) -> ca.SX:
        return ca.vertcat(self.time, self._symbols(self._states, self._controls))

    def _totals(self) -> ca.SX:
        ends = (self._symbols(self._states, self._controls, end=end) for end in ("start", "end"))
        return column([*ends, *(symbol for symbol, _, _ in self._integrals)])

    def _varies(self, expression: ca.SX) -> bool:
        return bool(ca.depends_on(expression, self._running()))

    def _instant(self, expression: ca.SX, what: str) -> ca.SX:
        if ca.depends_on(expression, self._totals()):
            raise mistake(
                f"{what} holds an end value or an integral. "
                "Use a `variable` in its place, and make the two equal by subject_to."
            )
        return expression

    def _at(self, end: str, time: ca.SX, expression: Any) -> ca.SX:
        values = ca.vertcat(time, self._symbols(self._states, self._controls, end=end))
        return ca.substitute(
            self._scope.expression(expression, f"the value at the {end}"), self._running(), values
        )

    def _set_objective(self, objective: Any, *, maximize: bool) -> None:
        value = self._scope.expression(objective, "the objective")
        if value.numel() != 1:
            raise mistake(
                f"the objective has size {value.size1()}x{value.size2()}, but should be one value. "
                "Sum it, as by casadi.sum1 or casadi.sumsqr."
            )
        if self._varies(value):
            raise mistake(
                "the objective varies with time. Wrap it in the model's integral, at_end or at_start."
            )
        self._objective, self._built = (value, maximize, user_line()), None

    def _build(self) -> tuple[Equations, ca.Function]:
        if not self._states:
            raise mistake(f"model '{self.name}' has no state. Declare one with `state`.", self._place)
        for name, state in self._states.items():
            if name not in self._rates:
                raise mistake(
                    f"state '{name}' has no dynamics. Give them by dynamics({name}=...).", state.place
                )
        if self._objective is None:
            raise mistake(f"model '{self.name}' has no objective. Call minimize or maximize.", self._place)
        self._refuse_nan(self._objective[0], self._objective[2])
        groups = self._states, self._controls, self._variables
        named: tuple[Mapping[str, Any], ...] = (*groups, self._parameters, self._path, self._ends)
        states, controls, variables, parameters, path, ends = (
            {name: part.shape for name, part in group.items()} for group in named
        )
        equations = Equations(
            self.name,
            states,
            controls,
            variables,
            parameters,
            path,
            ends,
            t=self.time,
            x=self._symbols(self._states),
            u=self._symbols(self._controls),
            k=ca.vertcat(self.duration, self._symbols(self._variables), self._totals()),
            p=self._symbols(self._parameters),
            rates=column(self._rates[name][0] for name in self._states),
            integrands=column(integrand for _, integrand, _ in self._integrals),
            path=column(constraint.body for constraint in self._path.values()),
            ends=column(constraint.body for constraint in self._ends.values()),
            objective=self._objective[0],
            maximize=self._objective[1],
        )
        limits = [ca.vertcat(ca.SX(0, 4), *(part.limits for part in group.values())) for group in groups]
        return equations, ca.Function("limits", [equations.p], limits)

    def _refuse_nan(self, objective: ca.SX, place: str) -> None:
        parts = [
            (objective, "the objective", place),
            *((rate, f"the derivative of '{name}'", line) for name, (rate, line) in self._rates.items()),
            *((integrand, "the integrand", line) for _, integrand, line in self._integrals),
            *((c.body, f"constraint '{name}'", c.place) for name, c in (self._path | self._ends).items()),
        ]
        whole = column(expression for expression, _, _ in parts)
        if not ca.Function("probe", [column(ca.symvar(whole))], [whole])(0.37).is_regular():
            for part in parts:
                refuse_nan(*part)


def _bounds(constraints: Mapping[str, Constraint]) -> Vector:
    return np.array(
        [join(c.lower for c in constraints.values()), join(c.upper for c in constraints.values())]
    )


def _guesses(quantities: Mapping[str, Quantity]) -> Vector:
    return np.hstack([np.empty((GUESS_SAMPLES, 0)), *(quantity.guess for quantity in quantities.values())])


def _refuse_empty(quantities: Mapping[str, Quantity], limits: Vector) -> None:
    owners = [name for name, quantity in quantities.items() for _ in range(quantity.guess.shape[1])]
    for name, (lower, upper, *ends) in zip(owners, limits.T, strict=True):
        place = quantities[name].place
        if not lower <= upper:
            raise mistake(f"the bounds of '{name}' leave no room: {lower:g} to {upper:g}.", place)
        for end, value in zip(("initial", "final"), ends, strict=True):
            slack = 1e-12 * abs(value)
            if not np.isinf(value) and not lower - slack <= value <= upper + slack:
                raise mistake(
                    f"the {end} value of '{name}', {value:g}, is outside its bounds, {lower:g} to {upper:g}. "
                    "Change one of them.",
                    place,
                )
