"""A plain optimization model on CasADi expressions."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import casadi as ca
import numpy as np

from orbitbench.modeling.declaring.comparison import Constraint, read_constraint, refuse_nan
from orbitbench.modeling.declaring.mistakes import mistake, user_line
from orbitbench.modeling.declaring.symbols import (
    Parameter,
    Scope,
    Shape,
    column,
    declare_parameter,
    join,
    parameter_values,
    read_bounds,
    read_name,
    read_numbers,
    read_size,
    require_constraint,
    uneven_guess,
    whole_bounds,
)
from orbitbench.modeling.expressions.choices import Choice
from orbitbench.modeling.expressions.equations import equations
from orbitbench.modeling.expressions.printing import Line, as_html, as_latex, as_text
from orbitbench.modeling.named.layout import Layout, Parts
from orbitbench.modeling.named.named_program import NamedProgram
from orbitbench.modeling.program import DeclaredGuess, Program, Symbolic, Vector


@dataclass(frozen=True, eq=False)
class Variable:
    """A declared unknown. Its `symbol` and its arrays are flat, column by column."""

    symbol: ca.SX
    shape: Shape
    lower: Vector
    upper: Vector
    guess: DeclaredGuess
    integer: Any


class Model:
    """Variables, parameters, constraints and an objective. `minimize(0)` poses a system of equations.

    Args:
        name: What results and printed equations call it.
    """

    def __init__(self, name: str = "model") -> None:
        self.name = read_name(name)
        self.variables: dict[str, Variable] = {}
        self.parameters: dict[str, Parameter] = {}
        self.constraints: dict[str, Constraint] = {}
        self._scope = Scope()
        self._objective: ca.SX | None = None
        self._maximize = False
        self._choices: tuple[Choice, ...] = ()
        self._place = self._objective_place = user_line()
        self._program: Program | None = None

    @staticmethod
    def can_hold(named: NamedProgram) -> bool:
        """Whether `from_program` takes it: scalar expressions, and parts that have shapes and no labels."""
        parts = [*named.layout.variables.values(), *named.layout.constraints.values()]
        is_scalar_graph = named.program.is_symbolic and isinstance(named.program.symbolic.x, ca.SX)
        return is_scalar_graph and all(part.labels is None for part in parts)

    @staticmethod
    def from_program(named: NamedProgram) -> "Model":
        """The model that states this program, such as one that a file or a stored result holds."""
        return _declare(named) if named.layout.parameters else _Undeclared(named)

    def variable(
        self, name: str, size: Any = None, *, bounds: Any = None, guess: Any = None, integer: Any = False
    ) -> ca.SX:
        """Declare an unknown.

        Args:
            name: Its name in solutions, and for `model[name]`.
            size: None for a scalar, n for a vector, or (rows, columns) for a matrix.
            bounds: A pair (lower, upper). Each is None, one number for all entries, or one for each.
            guess: Where solvers start. Default: zero in raw mode, and otherwise a point near zero.
            integer: Whether it takes whole values only; one flag for all entries, or one for each.

        Returns:
            Its CasADi symbol.
        """
        what = f"variable '{name}'"
        shape = read_size(size, what)
        lower, upper = read_bounds(bounds, shape, what)
        whole = read_numbers(integer, shape, f"`integer` of {what}") != 0
        lower, upper = whole_bounds(lower, upper, whole)
        if (lower > upper).any():
            raise mistake(f"the bounds of {what} hold no integer. Widen them.")
        if guess is None:
            typed, adjusted = np.zeros_like(lower), uneven_guess(lower, upper, whole, self._scope.size)
        else:
            typed = adjusted = read_numbers(guess, shape, f"the guess of {what}")
        start = DeclaredGuess(typed, adjusted.clip(lower, upper))
        symbol = self._scope.declare(name, shape)
        self.variables[name] = Variable(ca.vec(symbol), shape, lower, upper, start, whole)
        self._changed()
        return symbol

    def parameter(self, name: str, value: Any = None, *, size: Any = None) -> ca.SX:
        """Declare a constant that `overrides` can change from one solve to the next, with no rebuilding.

        Args:
            name: Its key in `overrides`, and for `model[name]`.
            value: Its value where none overrides it. With None, every run must give one.
            size: As for a variable. Default: that of the value.

        Returns:
            Its CasADi symbol.
        """
        parameter = self.parameters[name] = declare_parameter(self._scope, name, value, size)
        self._changed()
        return ca.SX(parameter.symbol)

    def subject_to(self, relation: Any, name: str | None = None, *, bounds: Any = None) -> None:
        """Add a constraint.

        Args:
            relation: A comparison by <=, >= or ==, or a list of them; with `bounds`, an expression.
            name: Its key in `duals`, and for `remove`. Default: `constraint 1`, and so on.
            bounds: A pair (lower, upper) within which the expression must lie.
        """
        if isinstance(name, ca.SX):
            raise mistake("subject_to takes one relation and its name. Put several relations in a list.")
        what = "the constraint" if name is None else f"constraint '{name}'"
        self.constraints[self._constraint_name(name)] = read_constraint(self._scope, relation, bounds, what)
        self._changed()

    def cone(self, limit: Any, vector: Any, name: str | None = None) -> None:
        """Require |vector| <= limit.

        Args:
            limit: One expression, or one for each column of `vector`.
            vector: An expression. A matrix gives one cone a column.
            name: As for `subject_to`.
        """
        limits = ca.vec(self._scope.expression(limit, "the limit of the cone"))
        vectors = self._scope.expression(vector, "the vector of the cone")
        if limits.numel() == 1 and vectors.is_row():
            vectors = vectors.T
        if limits.numel() not in (1, vectors.size2()):
            raise mistake(
                f"the cone has {limits.numel()} limits for {vectors.size2()} columns. Give one each."
            )
        self.subject_to(ca.sqrt(ca.sum1(vectors**2)).T - limits, name, bounds=(None, 0))

    def minimize(self, objective: Any, *others: Any) -> None:
        """Set the objective, in place of any earlier one.

        Args:
            objective: A scalar expression. With 0 the model is a system of constraints to satisfy.
            *others: Further objectives. The answer is then their Pareto front.
        """
        self._set_objective([objective, *others], maximize=False)

    def maximize(self, objective: Any, *others: Any) -> None:
        """As `minimize`, for the greatest value."""
        self._set_objective([objective, *others], maximize=True)

    def __getitem__(self, name: str) -> ca.SX:
        """The symbol of the variable or parameter of this name."""
        return self._scope.symbol(name)

    def __contains__(self, name: object) -> bool:
        return name in self._scope.symbols

    def copy(self) -> Self:
        """A model that can be changed apart from this one. Both share the symbols declared so far."""
        twin = copy(self)
        twin.variables = dict(self.variables)
        twin.parameters = dict(self.parameters)
        twin.constraints = dict(self.constraints)
        twin._scope = self._scope.copy()
        return twin

    def remove(self, name: str) -> None:
        """Drop the constraint of this name."""
        require_constraint(name, self.constraints)
        del self.constraints[name]
        self._changed()

    def program(self, overrides: Mapping[str, Any] | None = None) -> Program:
        """The model in the form that solvers take, as a method passes it to `solve`.

        Args:
            overrides: Values of parameters by name, in place of the declared ones.

        Returns:
            The program. Until the model changes, all of its programs share their derivatives and solvers.
        """
        values = parameter_values(self.parameters, overrides)
        if self._program is None:
            self._program = self._build(values)
        if values.tobytes() == self._program.parameters.tobytes():
            return self._program
        return self._program.at_parameters(values)

    @cached_property
    def layout(self) -> Layout:
        groups: tuple[Mapping[str, Any], ...] = (self.variables, self.constraints, self.parameters)
        return Layout(
            *(Parts.of((name, item.shape, None) for name, item in group.items()) for group in groups)
        )

    def __repr__(self) -> str:
        return as_text(self.name, self._equations())

    def _repr_html_(self) -> str:
        return as_html(self.name, self._equations())

    def _repr_latex_(self) -> str:
        return as_latex(self._equations(latex=True))

    def _equations(self, latex: bool = False) -> list[Line]:
        """Also of a model that is not finished."""
        values = (
            np.full(p.symbol.numel(), np.nan) if p.value is None else p.value
            for p in self.parameters.values()
        )
        objective = column([]) if self._objective is None else self._objective
        return equations(self._assemble(objective, join(values)), self.layout, latex=latex)

    def _changed(self) -> None:
        self._program = None
        vars(self).pop("layout", None)

    def _constraint_name(self, name: str | None) -> str:
        if name is not None:
            return read_name(name, self.constraints)
        number = len(self.constraints) + 1
        while f"constraint {number}" in self.constraints:
            number += 1
        return f"constraint {number}"

    def _set_objective(self, objectives: list[Any], *, maximize: bool) -> None:
        if len(objectives) == 1 and isinstance(objectives[0], list | tuple) and objectives[0]:
            objectives = list(objectives[0])
        parts = [self._scope.expression(objective, "the objective") for objective in objectives]
        for part in parts:
            if part.numel() != 1:
                raise mistake(
                    f"the objective has size {part.size1()}x{part.size2()}, but should be one value. "
                    "Sum it, as by casadi.sum1 or casadi.sumsqr, or give several objectives one by one."
                )
        self._objective, self._maximize, self._objective_place = column(parts), maximize, user_line()
        self._changed()

    def _build(self, values: Vector) -> Program:
        if self._objective is None:
            cure = "Call minimize or maximize; minimize(0) asks only that the constraints hold."
            raise mistake(f"model '{self.name}' has no objective. {cure}", self._place)
        if not self.variables:
            raise mistake(f"model '{self.name}' has no variable. Declare one with `variable`.", self._place)
        program = self._assemble(self._objective, values)
        self._refuse_nan(program)
        return program

    def _assemble(self, objective: ca.SX, values: Vector) -> Program:
        variables, constraints = self.variables.values(), self.constraints.values()
        guess = DeclaredGuess(
            join(v.guess.typed for v in variables), join(v.guess.adjusted for v in variables)
        )
        return Program(
            Symbolic(
                column(v.symbol for v in variables),
                column(p.symbol for p in self.parameters.values()),
                -objective if self._maximize else objective,
                column(c.body for c in constraints),
            ),
            lower=join(v.lower for v in variables),
            upper=join(v.upper for v in variables),
            guess=guess.adjusted,
            integer=join((v.integer for v in variables), bool),
            constraint_lower=join(c.lower for c in constraints),
            constraint_upper=join(c.upper for c in constraints),
            parameters=values,
            variables=self.layout.variables.slices(),
            constraints=self.layout.constraints.slices(),
            maximize=self._maximize,
            declared=guess,
            choices=self._choices,
        )

    def _refuse_nan(self, program: Program) -> None:
        objectives, rows = program.evaluate(program.guess)
        if np.isnan(objectives).any():
            refuse_nan(self._objective, "the objective", self._objective_place)
        if np.isnan(rows).any():
            for name, constraint in self.constraints.items():
                if np.isnan(rows[program.constraints[name]]).any():
                    refuse_nan(constraint.body, f"constraint '{name}'", constraint.place)


def _declare(named: NamedProgram) -> Model:
    """A model with a symbol for each of a program's parts."""
    model, program, layout = Model(named.name), named.program, named.layout
    typed_guess = program.typed_guess
    for name, part in layout.variables.items():
        place, symbol = part.place, ca.vec(model._scope.declare(name, part.shape))
        bounds = program.lower[place], program.upper[place]
        guess = DeclaredGuess(typed_guess[place], program.guess[place])
        model.variables[name] = Variable(symbol, part.shape, *bounds, guess, program.integer[place])
    for name, part in layout.parameters.items():
        model.parameter(name, program.parameters[part.place], size=part.shape or 1)
    x = column(variable.symbol for variable in model.variables.values())
    p = column(parameter.symbol for parameter in model.parameters.values())
    f, g = program.symbolic.function(x, p)
    rows = ca.vertsplit(g, [0, *(part.place.stop for part in layout.constraints.values())])
    for (name, part), body in zip(layout.constraints.items(), rows, strict=False):
        lower, upper = program.constraint_lower[part.place], program.constraint_upper[part.place]
        model.constraints[name] = Constraint(body, lower, upper, part.shape, model._place)
    model._set_objective(ca.vertsplit(program.in_sense(f)), maximize=program.maximize)
    model._choices = program.choices
    return model


class _Undeclared(Model):
    """A program's model that declares its symbols when they are first asked for. Solving needs none."""

    def __init__(self, named: NamedProgram) -> None:
        vars(self).update(name=named.name, parameters={}, layout=named.layout)
        vars(self).update(_program=named.program, _source=named)

    def __getattr__(self, name: str) -> Any:
        if name not in ("variables", "constraints", "_scope", "_objective") or "_source" not in vars(self):
            raise AttributeError(f"a Model has no attribute '{name}'")
        declared = vars(_declare(vars(self).pop("_source")))
        vars(self).update(declared | vars(self))
        return getattr(self, name)

    def copy(self) -> Self:
        if "_source" not in vars(self):
            return super().copy()
        twin = copy(self)
        twin.parameters = {}
        return twin

    def _equations(self, latex: bool = False) -> list[Line]:
        if self._program is None:
            return super()._equations(latex)
        return equations(self._program, self.layout, latex=latex)
