"""From a statement to the standard form: one `ControlProblem` for each phase.

Every constraint and every term of the objective goes to one phase, the latest whose symbols it holds. That
phase borrows what it needs of the others' constants.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from orbitbench.modeling.control.declaring.links import find_starts
from orbitbench.modeling.control.declaring.quantities import Quantity, read_limits
from orbitbench.modeling.control.declaring.statement import PhaseStatement, Stated, Statement
from orbitbench.modeling.control.numerics.batch import Batch
from orbitbench.modeling.control.problem import (
    BORROWED,
    GUESS_SAMPLES,
    ControlProblem,
    Equations,
    Source,
    link_name,
    shared_name,
)
from orbitbench.modeling.declaring.comparison import Constraint, refuse_nan
from orbitbench.modeling.declaring.mistakes import mistake
from orbitbench.modeling.declaring.symbols import column, join, parameter_values
from orbitbench.modeling.program import Vector

PROBE = 0.37  # a value for every symbol at which no usual function is singular
ROUNDING = 1e-12  # by which an end value may lie outside its bounds, relative to itself
STAND_IN = "elapsed"  # the state of a phase that declares none


class _Phase(NamedTuple):
    """A phase with its share of the model's variables and constraints, and what is built from it."""

    stated: PhaseStatement
    equations: Equations
    evaluate_limits: Batch


def standard_form(statement: Statement, overrides: Mapping[str, Any] | None) -> tuple[ControlProblem, ...]:
    """The phases with these parameter values, or an `InputError` for what the model lacks."""
    if statement.built is None:
        statement.built = _build(statement)
    values = parameter_values(statement.parameters, overrides)
    return tuple(_with_numbers(phase, values) for phase in statement.built)


def _build(statement: Statement) -> list[_Phase]:
    _require_complete(statement)
    if any(phase.prefix for phase in statement.phases):
        statement = _distribute_to_phases(statement)
    objectives = _split_objective(statement)
    equations = [_equations(statement, phase, objectives[phase.number]) for phase in statement.phases]
    for phase, own in zip(statement.phases, equations, strict=True):
        _refuse_nan(statement, phase, own)
        _require_index_one(phase, own)
    if any(phase.prefix for phase in statement.phases):
        equations = _borrow(statement, equations)
    return [
        _Phase(phase, own, Batch([own.p], own.limits))
        for phase, own in zip(statement.phases, equations, strict=True)
    ]


def _require_complete(statement: Statement) -> None:
    if not statement.phases:
        raise mistake(f"model '{statement.name}' has no phase. Declare one with `phase`.", statement.place)
    if not any(phase.states for phase in statement.phases):
        raise mistake(f"model '{statement.name}' has no state. Declare one with `state`.", statement.place)
    for phase in statement.phases:
        for name, state in phase.states.items():
            if name not in phase.rates:
                message = f"state '{phase.prefix}{name}' has no dynamics. Give them by dynamics({name}=...)."
                raise mistake(message, state.place)
    if statement.objective is None:
        message = f"model '{statement.name}' has no objective. Call minimize or maximize."
        raise mistake(message, statement.place)


def _distribute_to_phases(statement: Statement) -> Statement:
    """A copy in which the phases hold the model's variables, its constraints and its links."""
    statement = statement.copy()
    statement.phases[0].variables |= statement.variables
    for name, constraint in statement.ends.items():
        statement.phases[_latest_phase(statement, constraint.body)].ends[shared_name(name)] = constraint
    for number, starts in find_starts(statement).items():
        phase = statement.phases[number]
        for name, start in starts.items():
            gap = statement.symbols(phase, [name], end="start") - start.expression
            zero = np.zeros(gap.numel())
            phase.ends[link_name(name)] = Constraint(gap, zero, zero, phase.states[name].shape, start.place)
    for phase in statement.phases:
        if not phase.states:
            statement.declare_curve(phase, STAND_IN, ())
            limits = read_limits(statement.scope, (), STAND_IN, None, 0.0)
            guess = np.linspace(0, phase.duration.guess, GUESS_SAMPLES)[:, None]
            phase.states[STAND_IN] = Quantity((), limits, guess, phase.place)
            phase.rates[STAND_IN] = Stated(ca.SX(1), phase.place)
    return statement


def _latest_phase(statement: Statement, expression: ca.SX) -> int:
    """The last phase whose symbols an expression holds. The model's duration counts as the last's."""
    if ca.depends_on(expression, statement.scope.symbols["duration"]):
        return len(statement.phases) - 1
    return max((phase.number for _, phase in statement.find(expression, "total", "constant")), default=0)


def _split_objective(statement: Statement) -> list[ca.SX]:
    """Each phase's share of the objective."""
    assert statement.objective is not None
    if len(statement.phases) == 1:
        return [statement.objective.expression]
    shares = [ca.SX(0) for _ in statement.phases]
    for term in _terms(statement.objective.expression):
        shares[_latest_phase(statement, term)] += term
    return shares


def _terms(total: ca.SX) -> Iterator[ca.SX]:
    """The terms of a sum, with any number that multiplies several of them multiplied out."""
    pending = [(1.0, total)]
    while pending:
        factor, node = pending.pop()
        if node.is_op(ca.OP_ADD) or node.is_op(ca.OP_SUB):
            sign = 1 if node.is_op(ca.OP_ADD) else -1
            pending += [(sign * factor, node.dep(1)), (factor, node.dep(0))]
        elif node.is_op(ca.OP_NEG) or node.is_op(ca.OP_TWICE):
            pending.append((factor * (-1 if node.is_op(ca.OP_NEG) else 2), node.dep(0)))
        elif node.is_op(ca.OP_MUL) and node.dep(0).is_constant():
            pending.append((factor * float(node.dep(0)), node.dep(1)))
        elif node.is_op(ca.OP_MUL) and node.dep(1).is_constant():
            pending.append((factor * float(node.dep(1)), node.dep(0)))
        elif node.is_op(ca.OP_DIV) and node.dep(1).is_constant():
            pending.append((factor / float(node.dep(1)), node.dep(0)))
        else:
            yield factor * node


def _equations(statement: Statement, phase: PhaseStatement, objective: ca.SX) -> Equations:
    """Those of one phase, whose constants are as yet only its own."""

    def shapes(group: Mapping[str, Any]) -> dict[str, tuple[int, ...]]:
        return {name: part.shape for name, part in group.items()}

    symbols = statement.scope.symbols
    variables = (
        symbols[name if name in statement.variables else phase.prefix + name] for name in phase.variables
    )
    return Equations(
        phase.name,
        states=shapes(phase.states),
        controls=shapes(phase.controls),
        variables=shapes(phase.variables),
        parameters=shapes(statement.parameters),
        path_constraints=shapes(phase.path),
        end_constraints=shapes(phase.ends),
        t=statement.symbols(phase, [phase.clock]),
        x=statement.symbols(phase, phase.states),
        u=statement.symbols(phase, phase.controls),
        k=column([statement.symbols(phase, ["duration"]), *variables, statement.totals(phase)]),
        p=column(parameter.symbol for parameter in statement.parameters.values()),
        rates=column(phase.rates[name].expression for name in phase.states),
        integrands=column(integrand.expression for integrand in phase.integrands.values()),
        path=column(constraint.body for constraint in phase.path.values()),
        ends=column(constraint.body for constraint in phase.ends.values()),
        limits=ca.vertcat(*(quantity.limits for quantity in phase.quantities.values())),
        objective=objective,
        maximize=statement.maximize,
        algebraics=phase.algebraics,
        algebraic_equations=phase.algebraic_equations,
    )


def _borrow(statement: Statement, phases: list[Equations]) -> list[Equations]:
    """The equations with the other phases' constants that they hold among their own."""
    sources = _find_sources(statement, phases)
    lent: list[set[Source]] = [set() for _ in phases]
    borrowers = []
    for own in phases:
        held = ca.symvar(ca.vertcat(own.rates, own.integrands, own.path, own.ends, own.objective))
        known = set(map(ca.SX.element_hash, own.k.elements()))
        foreign = [
            each for each in held if each.element_hash() in sources and each.element_hash() not in known
        ]
        borrowed = tuple(sources[symbol.element_hash()] for symbol in foreign)
        for summands in borrowed:
            for source in summands:
                lent[source.phase].add(source)
        if foreign:
            last = own.parts.chosen.stop
            k = column([own.k[:last, 0], *foreign, own.k[last:, 0]])
            own = replace(own, k=k, variables={**own.variables, BORROWED: (len(foreign),)}, borrowed=borrowed)
        borrowers.append(own)
    return [replace(own, lent=tuple(sorted(read))) for own, read in zip(borrowers, lent, strict=True)]


def _find_sources(statement: Statement, phases: list[Equations]) -> dict[int, tuple[Source, ...]]:
    """For the hash of each constant that a phase can borrow, the entries of k whose sum it is."""
    sources: dict[int, tuple[Source, ...]] = {}
    durations: tuple[Source, ...] = ()
    for stated, equations in zip(statement.phases, phases, strict=True):
        entries = equations.k.elements()
        for part, place in equations.parts._asdict().items():
            for offset, symbol in enumerate(entries[place]):
                sources[symbol.element_hash()] = (Source(stated.number, part, offset),)
        if stated.number:
            sources[statement.symbols(stated, ["start"]).element_hash()] = durations
        durations += (Source(stated.number, "chosen", 0),)
    sources[statement.scope.symbols["duration"].element_hash()] = durations
    return sources


def _refuse_nan(statement: Statement, phase: PhaseStatement, equations: Equations) -> None:
    whole = ca.vertcat(equations.objective, equations.pointwise, equations.ends)
    if ca.Function("probe", [column(ca.symvar(whole))], [whole])(PROBE).is_regular():
        return
    assert statement.objective is not None
    refuse_nan(statement.objective.expression, "the objective", statement.objective.place)
    for name, rate in phase.rates.items():
        refuse_nan(rate.expression, f"the derivative of '{name}'", rate.place)
    for integrand in phase.integrands.values():
        refuse_nan(integrand.expression, "the integrand", integrand.place)
    for name, constraint in (phase.path | phase.ends).items():
        refuse_nan(constraint.body, f"constraint '{name}'", constraint.place)


def _require_index_one(phase: PhaseStatement, equations: Equations) -> None:
    """Refuse algebraic equations that cannot be solved for the algebraic variables, at any point."""
    places = [phase.controls[name].place for name in phase.algebraics]
    places += [phase.path[name].place for name in phase.algebraic_equations]
    if not places:
        return
    rows = equations.algebraic_rows.tolist()
    columns = equations.algebraic_controls.tolist()
    if len(rows) != len(columns):
        raise mistake(
            f"'{phase.name}' has {len(columns)} algebraic variable{'s' * (len(columns) != 1)} but "
            f"{len(rows)} equation{'s' * (len(rows) != 1)}, by entries. Give `equations` one for each.",
            places[-1],
        )
    slopes = ca.sparsify(ca.jacobian(equations.path[rows, 0], equations.u[columns, 0]))
    if slopes.is_constant():
        rank = np.linalg.matrix_rank(_balance(ca.evalf(slopes).full()))
    else:
        rank = ca.sprank(slopes)
    if rank < len(rows):
        raise mistake(
            f"the equations of '{phase.name}' have a singular Jacobian by the algebraic variables, so they "
            "are of a higher index than 1. Differentiate them by time until they determine each of those.",
            places[-1],
        )


def _balance(matrix: Vector) -> Vector:
    """The matrix with its rows and then its columns of unit size, so that units do not change its rank."""
    for axis in 1, 0:
        sizes = abs(matrix).max(axis=axis, keepdims=True)
        matrix = matrix / np.where(sizes > 0, sizes, 1.0)
    return matrix


def _with_numbers(phase: _Phase, parameters: Vector) -> ControlProblem:
    stated, equations = phase.stated, phase.equations
    table = phase.evaluate_limits(parameters)[0].T
    _refuse_empty_bounds(stated, table)
    bounds, ends = np.split(table, 2)
    edges = [equations.nx, equations.nx + equations.nu]
    state_bounds, control_bounds, variable_bounds = np.split(bounds, edges, axis=1)
    initial, final = np.where(np.isinf(ends), np.nan, ends)[:, : equations.nx]
    least, greatest, duration = stated.duration
    duration_bounds = [[least], [greatest]]
    borrowed = np.zeros(len(equations.borrowed))
    borrowed_bounds = [borrowed - np.inf, borrowed + np.inf]
    return ControlProblem(
        equations,
        parameters,
        initial,
        final,
        state_bounds=state_bounds,
        control_bounds=control_bounds,
        chosen_bounds=np.hstack([duration_bounds, variable_bounds, borrowed_bounds]),
        path_bounds=_bounds(stated.path),
        end_bounds=_bounds(stated.ends),
        state_guess=_guesses(stated.states),
        control_guess=_guesses(stated.controls),
        chosen_guess=np.concatenate([[duration], _guesses(stated.variables)[0], borrowed]),
    )


def _bounds(constraints: Mapping[str, Constraint]) -> Vector:
    return np.array(
        [join(c.lower for c in constraints.values()), join(c.upper for c in constraints.values())]
    )


def _guesses(quantities: Mapping[str, Quantity]) -> Vector:
    return np.hstack([np.empty((GUESS_SAMPLES, 0)), *(quantity.guess for quantity in quantities.values())])


def _refuse_empty_bounds(phase: PhaseStatement, limits: Vector) -> None:
    quantities = phase.quantities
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
