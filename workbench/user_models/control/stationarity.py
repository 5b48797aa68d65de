"""Hands the flown phases to the test of the maximum principle, as arcs with one vector of constants."""

from collections.abc import Mapping, Sequence
from itertools import chain, compress
from math import inf, prod
from typing import NamedTuple

import casadi as ca
import numpy as np

from orbitbench.modeling.control.numerics.magnitudes import Magnitudes
from orbitbench.modeling.control.problem import (
    ControlProblem,
    Equations,
    Index,
    Points,
    PointValues,
    per_equations,
)
from orbitbench.modeling.declaring.symbols import Shape
from orbitbench.modeling.program import Vector
from orbitbench.user_models.control.maximum_principle.arcs import Arc, ArcModel, EndModel, Ends, Symbols
from orbitbench.user_models.control.maximum_principle.assessment import Finding, assess
from orbitbench.user_models.control.simulation import Course


class _Models(NamedTuple):
    """`places` has for each phase where its constants lie among all. Those that it borrows have no place."""

    arcs: list[ArcModel]
    ends: EndModel
    places: list[Index]


def assess_phases(
    courses: Sequence[Course],
    points: Sequence[Points],
    values: Sequence[PointValues],
    sizes: Sequence[Magnitudes],
) -> Finding:
    """Test the principle on a feasible flight, from each phase's samples, values there and magnitudes."""
    problems = [course.problem for course in courses]
    models = _build_models(*(problem.equations for problem in problems))
    ends = _as_ends(problems, models, points, sizes)
    arcs = [
        _as_arc(course, models, number, points[number]._replace(k=ends.k), values[number], sizes[number])
        for number, course in enumerate(courses)
    ]
    return assess(arcs, ends)


def _as_ends(
    problems: Sequence[ControlProblem], models: _Models, points: Sequence[Points], sizes: Sequence[Magnitudes]
) -> Ends:
    """The constants that the phases own, end to end, and all end conditions."""
    is_own = np.concatenate(models.places) >= 0
    names = []
    for problem in problems:
        owner = f" in '{problem.equations.name}'" if len(problems) > 1 else ""
        names += [name + owner for name in _name_constants(problem.equations)]
    return Ends(
        models.ends,
        problems[0].parameters,
        k=np.concatenate([each.k for each in points])[is_own],
        bounds=np.hstack([_bound_constants(problem) for problem in problems])[:, is_own],
        sizes=np.concatenate([each.k for each in sizes])[is_own],
        names=list(compress(names, is_own)),
        condition_bounds=np.hstack([problem.end_bounds for problem in problems]),
        condition_sizes=np.concatenate([each.goals[1:] for each in sizes]),
    )


def _as_arc(
    course: Course, models: _Models, number: int, points: Points, values: PointValues, sizes: Magnitudes
) -> Arc:
    """One phase as an arc. The `points` have the constants of all phases."""
    problem = course.problem
    parts, places = problem.equations.parts, models.places[number]

    def controls_at(times: Vector) -> Vector:
        columns = [polynomial(times).reshape(times.size, -1) for polynomial in course.polynomials]
        return np.hstack([np.empty((times.size, 0)), *columns])

    return Arc(
        models.arcs[number],
        problem.parameters,
        points,
        np.hstack(values),
        controls_at,
        course.terms,
        duration=int(places[0]),
        initial=places[parts.x0],
        final=places[parts.xf],
        integrals=places[parts.q],
        state_bounds=problem.state_bounds,
        control_bounds=problem.control_bounds,
        path_bounds=problem.path_bounds,
        control_sizes=sizes.u,
        path_sizes=sizes.path,
        name=problem.equations.name if len(models.arcs) > 1 else "",
    )


def _bound_constants(problem: ControlProblem) -> Vector:
    """The bounds of one phase's k. Those of a given end state are equal."""
    initial, final = (
        np.where(np.isnan(given), problem.state_bounds, given) for given in (problem.initial, problem.final)
    )
    integrals = np.tile([[-inf], [inf]], problem.equations.nq)
    controls = problem.control_bounds
    return np.hstack([problem.chosen_bounds, initial, controls, final, controls, integrals])


def _name_constants(equations: Equations) -> list[str]:
    """What a message calls each entry of one phase's k."""

    def entries(shapes: Mapping[str, Shape], where: str = "") -> list[str]:
        return [f"'{name}'{where}" for name, shape in shapes.items() for _ in range(prod(shape))]

    curves = {**equations.states, **equations.controls}
    ends = entries(curves, " at the start") + entries(curves, " at the end")
    return ["the duration", *entries(equations.variables), *ends, *["an integral"] * equations.nq]


@per_equations
def _build_models(first: Equations, /, *later: Equations) -> _Models:
    """The equations of all phases, rewritten in one vector k of the constants that they own."""
    phases = [first, *later]
    places, own_symbols = [], []
    count = 0
    for equations in phases:
        is_own = np.ones(equations.k.numel(), bool)
        is_own[equations.borrowed_constants] = False
        places.append(np.where(is_own, count + is_own.cumsum() - 1, -1))
        own_symbols.append(equations.k[np.flatnonzero(is_own).tolist(), 0])
        count += int(is_own.sum())
    k = ca.vcat(own_symbols)

    arcs, costs, conditions = [], [], []
    for equations, own in zip(phases, places, strict=True):
        outputs, goals = equations.pointwise, equations.goals
        lenders = [
            [int(places[each.phase][phases[each.phase].locate(each)]) for each in summands]
            for summands in equations.borrowed
        ]
        if lenders:  # what a phase borrows is written in its owners' constants
            borrowed = equations.k[equations.borrowed_constants, 0]
            sums = ca.vcat([ca.sum1(k[summands, 0]) for summands in lenders])
            outputs, goals = ca.substitute([outputs, goals], [borrowed], [sums])
        known = sorted({*own[own >= 0].tolist(), *chain.from_iterable(lenders)})
        symbols = Symbols(equations.t, equations.x, equations.u, k[known, 0], equations.p)
        arcs.append(ArcModel(symbols, outputs, np.array(known)))
        costs.append(goals[0])
        conditions.append(goals[1:, 0])
    cost = first.sign * ca.sum1(ca.vcat(costs))
    return _Models(arcs, EndModel(k, first.p, ca.vertcat(cost, *conditions)), places)
