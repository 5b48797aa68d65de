"""A Pyomo model as a `Program`, and the way back for values and duals."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.core import Constraint, Suffix, Var
from pyomo.core.staleflag import StaleFlagManager

from orbitbench.modeling.declaring.symbols import Shape, slices, uneven_guess
from orbitbench.modeling.errors import InputError
from orbitbench.modeling.expressions.tape import pick
from orbitbench.modeling.interop.pyomo.components import (
    active_objectives,
    override_parameters,
    refuse_unknown,
)
from orbitbench.modeling.interop.pyomo.expressions import Recorder, Term, Untranslatable
from orbitbench.modeling.interop.pyomo.logic import copy_values, has_logic, with_logic_as_rows
from orbitbench.modeling.named.layout import Layout, Parts, label_of
from orbitbench.modeling.named.named_program import NamedProgram
from orbitbench.modeling.program import DeclaredGuess, Program, Symbolic, Vector

Groups = dict[str, list[Any]]  # the entries of each component, by its full name
NEARLY_WHOLE = 1e-6  # an integer that is loaded back is rounded if it is this near
CONSTANT_ROW_TOLERANCE = 1e-9  # by which a constraint with no free variable may miss and still hold


@dataclass(frozen=True, eq=False)
class Translation:
    """The program, with the Pyomo objects behind its free variables and its rows."""

    model: Any
    program: Program
    variables: Groups
    constraints: Groups

    @property
    def named(self) -> NamedProgram:
        """The program under the names and indices of the model's components."""
        layout = Layout(_parts(self.variables), _parts(self.constraints), Parts())
        return NamedProgram(self.model.name, self.program, layout, self.load)

    def load(self, x: Vector, duals: Vector | None, bound_duals: Vector | None) -> None:
        """Put the point into the model, and the duals into its `dual` and `rc` suffixes if it has them."""
        is_whole = self.program.integer & (abs(x - x.round()) <= NEARLY_WHOLE)
        values = np.where(is_whole, x.round(), x).tolist()
        StaleFlagManager.mark_all_as_stale()
        for variable, value in zip(_flat(self.variables), values, strict=True):
            variable.set_value(value + 0.0, skip_validation=True)
        StaleFlagManager.mark_all_as_stale(delayed=True)
        self._fill("dual", self.constraints, duals)
        self._fill("rc", self.variables, bound_duals)

    def _fill(self, name: str, groups: Groups, values: Vector | None) -> None:
        suffix = self.model.component(name)
        if isinstance(suffix, Suffix) and suffix.import_enabled():
            suffix.clear()
            if values is not None:
                suffix.update(zip(_flat(groups), values.tolist(), strict=True))


class _Row(NamedTuple):
    node: int
    lower: float
    upper: float


def from_pyomo(model: Any, overrides: Mapping[str, Any] | None = None) -> NamedProgram:
    """The standard form of a model. `overrides` are values for its mutable parameters."""
    if not has_logic(model):
        return translate(model, overrides).named
    twin = with_logic_as_rows(model)
    translation = translate(twin, overrides)

    def load(x: Vector, duals: Vector | None, bound_duals: Vector | None) -> None:
        translation.load(x, duals, bound_duals)
        copy_values(twin, model)

    return replace(translation.named, load_back=load)


def translate(model: Any, overrides: Mapping[str, Any] | None = None) -> Translation:
    """The active part of a model as it now stands. `overrides` are values for its mutable parameters."""
    refuse_unknown(model)
    with PauseGC(), override_parameters(model, overrides or {}):
        recorder = Recorder()
        objectives, constraints = active_objectives(model), _active_constraints(model)
        costs = [recorder.node(_record(recorder, objective, objective.expr)) for objective in objectives]
        costs = costs or [recorder.node(0.0)]
        rows = [_row(recorder, constraint) for constraint in _flat(constraints)]
        variables = _free_variables(model, recorder)
        lower, upper, guess, integer = _columns(list(_flat(variables)))
        x = ca.SX.sym("x", lower.size)
        nodes = recorder.tape.build([recorder.node(recorder.known[id(v)]) for v in _flat(variables)], x)
    maximize = bool(objectives) and not objectives[0].is_minimizing()
    f, g = pick(nodes, costs), pick(nodes, [row.node for row in rows])
    program = Program(
        Symbolic(x, ca.SX(0, 1), -f if maximize else f, g),
        lower,
        upper,
        guess.adjusted,
        integer,
        np.array([row.lower for row in rows], float),
        np.array([row.upper for row in rows], float),
        variables=slices((name, len(entries)) for name, entries in variables.items()),
        constraints=slices((name, len(entries)) for name, entries in constraints.items()),
        maximize=maximize,
        declared=guess,
    )
    return Translation(model, program, variables, constraints)


def _parts(groups: Groups) -> Parts:
    return Parts.of(_part(name, entries) for name, entries in groups.items())


def _part(name: str, entries: list[Any]) -> tuple[str, Shape, list[str] | None]:
    """A component's name, its shape, and the labels of its entries if it is indexed."""
    if not entries[0].parent_component().is_indexed():
        return name, (), None
    labels = [label_of(entry.index()) for entry in entries]
    if len(set(labels)) < len(labels):
        labels = [repr(entry.index()) for entry in entries]
    return name, (len(entries),), labels


def _flat(groups: Groups) -> Iterable[Any]:
    return chain.from_iterable(groups.values())


def _record(recorder: Recorder, component: Any, expression: Any) -> Term:
    try:
        return recorder.record(expression)
    except Untranslatable as cause:
        raise InputError(f"{component.ctype.__name__} '{component.name}' {cause}") from None


def _active_constraints(model: Any) -> Groups:
    groups: dict[Any, list[Any]] = {}
    for constraint in model.component_data_objects(Constraint, active=True):
        groups.setdefault(constraint.parent_component(), []).append(constraint)
    return {component.name: entries for component, entries in groups.items()}


def _row(recorder: Recorder, constraint: Any) -> _Row:
    try:
        low, body, high = constraint.to_bounded_expression()
    except ValueError:
        raise InputError(
            f"Constraint '{constraint.name}' has a variable in a bound of its range. Write two constraints."
        ) from None
    term = _record(recorder, constraint, body)
    lower = -np.inf if low is None else _record(recorder, constraint, low)
    upper = np.inf if high is None else lower if high is low else _record(recorder, constraint, high)
    if lower == np.inf or upper == -np.inf:
        raise InputError(f"Constraint '{constraint.name}' asks for an infinite value. Give a finite bound.")
    if isinstance(term, float):
        slack = CONSTANT_ROW_TOLERANCE * max(1, abs(term))
        if lower - slack <= term <= upper + slack:
            return _Row(recorder.node(0.0), -np.inf, 1.0)  # an equation would count against the freedom left
    return _Row(recorder.node(term), lower, upper)


def _free_variables(model: Any, recorder: Recorder) -> Groups:
    """Those that the expressions use, in the order of their declaration."""
    used, groups = dict(recorder.variables), {}
    for component in model.model().component_objects(Var, descend_into=True):
        if not component.is_reference() and (found := [v for v in component.values() if id(v) in used]):
            groups[component.name] = found
            for variable in found:
                del used[id(variable)]
    for variable in used.values():  # those of disjuncts and other special blocks
        if variable.model() is not model.model():
            raise InputError(f"Variable '{variable.name}' belongs to another model. Declare it on this one.")
        groups.setdefault(variable.parent_component().name, []).append(variable)
    if not groups:
        raise InputError(
            f"Pyomo model '{model.name}' has no free variable in an active objective or constraint. Add one."
        )
    return groups


def _columns(variables: list[Any]) -> tuple[Vector, Vector, DeclaredGuess, Any]:
    """Lower bounds, upper bounds, guesses, and which variables are integers."""
    # Asking a domain is slow, and few differ.
    one_of_each_domain = {id(v.domain): v for v in variables}
    is_whole = {}
    for key, variable in one_of_each_domain.items():
        if not (variable.is_continuous() or variable.is_integer()):
            raise InputError(
                f"The domain of variable '{variable.name}' has gaps. Use integers or an interval."
            )
        is_whole[key] = variable.is_integer()
    integer = np.array([is_whole[id(v.domain)] for v in variables], bool)
    lower, upper = np.array([_bounds(v) for v in variables], float).T.copy()
    given = np.array([v.value for v in variables], float)
    is_given = np.isfinite(given)
    adjusted = np.where(is_given, given, uneven_guess(lower, upper, integer)).clip(lower, upper)
    return lower, upper, DeclaredGuess(np.where(is_given, given, 0.0), adjusted), integer


def _bounds(variable: Any) -> tuple[float, float]:
    try:
        low, high = variable.bounds
    except ValueError:
        raise InputError(
            f"A bound of variable '{variable.name}' has no value. Give a number or None."
        ) from None
    return -np.inf if low is None else low, np.inf if high is None else high
