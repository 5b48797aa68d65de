"""All that a user has declared of one model, and its way into the standard form."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from orbitbench.modeling.control.declaring.quantities import Duration, Quantity
from orbitbench.modeling.control.numerics.batch import Batch
from orbitbench.modeling.control.problem import GUESS_SAMPLES, ControlProblem, Equations
from orbitbench.modeling.declaring.comparison import Constraint, refuse_nan
from orbitbench.modeling.declaring.mistakes import mistake, user_line
from orbitbench.modeling.declaring.symbols import Parameter, Scope, column, join, parameter_values
from orbitbench.modeling.program import Vector

PROBE = 0.37  # a value for every symbol at which no usual function is singular
ROUNDING = 1e-12  # by which an end value may lie outside its bounds, relative to itself


class _Built(NamedTuple):
    equations: Equations
    evaluate_limits: Batch


@dataclass(frozen=True, eq=False)
class Stated:
    """An expression, and the user's line that gave it."""

    expression: ca.SX
    place: str = field(default_factory=user_line)


@dataclass(eq=False)
class Statement:
    """The parts of a model by name. Whoever changes one calls `changed`."""

    name: str
    duration: Duration
    place: str = field(default_factory=user_line)
    scope: Scope = field(default_factory=Scope)
    states: dict[str, Quantity] = field(default_factory=dict)
    controls: dict[str, Quantity] = field(default_factory=dict)
    variables: dict[str, Quantity] = field(default_factory=dict)
    parameters: dict[str, Parameter] = field(default_factory=dict)
    rates: dict[str, Stated] = field(default_factory=dict)
    integrands: dict[str, Stated] = field(default_factory=dict)
    path: dict[str, Constraint] = field(default_factory=dict)
    ends: dict[str, Constraint] = field(default_factory=dict)
    objective: Stated | None = None
    maximize: bool = False
    _built: _Built | None = None
    _columns: dict[tuple[Any, ...], ca.SX] = field(default_factory=dict)

    def changed(self) -> None:
        self._built = None

    def copy(self) -> "Statement":
        """A statement that can be changed apart from this one. Both share the symbols declared so far."""
        tables: dict[str, Any] = {name: dict(part) for name, part in vars(self).items() if type(part) is dict}
        return replace(self, scope=self.scope.copy(), **tables)

    def symbols(self, *groups: Iterable[str], end: str | None = None) -> ca.SX:
        """The symbols of these groups in one column, or those of their values at the `start` or the `end`."""
        names = (name if end is None else f"{name}({end})" for group in groups for name in group)
        return column(self.scope.symbols[name] for name in names)

    def running(self, end: str | None = None) -> ca.SX:
        """The time, the states and the controls, or their values at one end."""
        key = end, len(self.states), len(self.controls)
        if key not in self._columns:
            time = ca.SX(0) if end == "start" else self.scope.symbols["duration" if end else "time"]
            self._columns[key] = ca.vertcat(time, self.symbols(self.states, self.controls, end=end))
        return self._columns[key]

    def totals(self) -> ca.SX:
        """The end values and the integrals."""
        key = "totals", len(self.states), len(self.controls), len(self.integrands)
        if key not in self._columns:
            ends = [f"{name}({end})" for end in ("start", "end") for name in self.states | self.controls]
            self._columns[key] = self.symbols(ends, self.integrands)
        return self._columns[key]

    def problem(self, overrides: Mapping[str, Any] | None) -> ControlProblem:
        """The standard form with these parameter values, or an `InputError` for what the model lacks."""
        if self._built is None:
            built = self._equations()
            self._built = _Built(built, Batch([built.p], built.limits))
        equations, limits = self._built
        values = parameter_values(self.parameters, overrides)
        table = limits(values)[0].T
        _refuse_empty(self.states | self.controls | self.variables, table)
        nx, nu = equations.nx, equations.nu
        states = table[:, :nx]
        controls = table[:, nx : nx + nu]
        variables = table[:, nx + nu :]
        initial, final = np.where(np.isinf(states[2:]), np.nan, states[2:])
        low, high, duration = self.duration
        return ControlProblem(
            equations,
            values,
            initial,
            final,
            state_bounds=states[:2],
            control_bounds=controls[:2],
            chosen_bounds=np.hstack([[[low], [high]], variables[:2]]),
            path_bounds=_bounds(self.path),
            end_bounds=_bounds(self.ends),
            state_guess=_guesses(self.states),
            control_guess=_guesses(self.controls),
            chosen_guess=np.append(duration, _guesses(self.variables)[0]),
        )

    def _equations(self) -> Equations:
        if not self.states:
            raise mistake(f"model '{self.name}' has no state. Declare one with `state`.", self.place)
        for name, state in self.states.items():
            if name not in self.rates:
                raise mistake(
                    f"state '{name}' has no dynamics. Give them by dynamics({name}=...).", state.place
                )
        if self.objective is None:
            raise mistake(f"model '{self.name}' has no objective. Call minimize or maximize.", self.place)
        self._refuse_nan(self.objective)
        quantities = self.states | self.controls | self.variables

        def shapes(group: Mapping[str, Any]) -> dict[str, tuple[int, ...]]:
            return {name: part.shape for name, part in group.items()}

        return Equations(
            self.name,
            states=shapes(self.states),
            controls=shapes(self.controls),
            variables=shapes(self.variables),
            parameters=shapes(self.parameters),
            path_constraints=shapes(self.path),
            end_constraints=shapes(self.ends),
            t=self.scope.symbols["time"],
            x=self.symbols(self.states),
            u=self.symbols(self.controls),
            k=ca.vertcat(self.symbols(["duration"], self.variables), self.totals()),
            p=self.symbols(self.parameters),
            rates=column(self.rates[name].expression for name in self.states),
            integrands=column(integrand.expression for integrand in self.integrands.values()),
            path=column(constraint.body for constraint in self.path.values()),
            ends=column(constraint.body for constraint in self.ends.values()),
            limits=ca.vertcat(*(quantity.limits for quantity in quantities.values())),
            objective=self.objective.expression,
            maximize=self.maximize,
        )

    def _refuse_nan(self, objective: Stated) -> None:
        parts = [
            ("the objective", objective),
            *((f"the derivative of '{name}'", rate) for name, rate in self.rates.items()),
            *(("the integrand", integrand) for integrand in self.integrands.values()),
            *(
                (f"constraint '{name}'", Stated(c.body, c.place))
                for name, c in (self.path | self.ends).items()
            ),
        ]
        whole = column(stated.expression for _, stated in parts)
        if not ca.Function("probe", [column(ca.symvar(whole))], [whole])(PROBE).is_regular():
            for what, stated in parts:
                refuse_nan(stated.expression, what, stated.place)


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
        if not lower <= upper or lower == np.inf or upper == -np.inf:
            raise mistake(f"the bounds of '{name}' leave no room: {lower:g} to {upper:g}.", place)
        for end, value in zip(("initial", "final"), ends, strict=True):
            slack = ROUNDING * abs(value)
            if not np.isinf(value) and not lower - slack <= value <= upper + slack:
                raise mistake(
                    f"the {end} value of '{name}', {value:g}, is outside its bounds, {lower:g} to {upper:g}. "
                    "Change one of them.",
                    place,
                )
