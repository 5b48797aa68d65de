"""Checks an answer by flying its controls. A residual is relative to the magnitude of what it measures."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from math import inf, prod

import casadi as ca
import numpy as np

from orbitbench.modeling.control.numerics.magnitudes import Magnitudes, excess, measure
from orbitbench.modeling.control.numerics.stability import find_restarts
from orbitbench.modeling.control.problem import ControlProblem, Equations, Index, Points, per_equations, split
from orbitbench.modeling.declaring.symbols import Shape
from orbitbench.modeling.program import Vector
from orbitbench.problems.check import Check, Residual
from orbitbench.user_models.control.instance import ControlInstance
from orbitbench.user_models.control.maximum_principle.arcs import Arc, ArcModel, EndModel, Ends, Symbols
from orbitbench.user_models.control.maximum_principle.assessment import assess
from orbitbench.user_models.control.simulation import Course, FlightError, Simulation
from orbitbench.user_models.control.solution import ControlSolution

ROUNDING = 1e-12  # of the duration


def check(instance: ControlInstance, solution: ControlSolution) -> Check:
    """Fly the controls in one go, or in pieces if that fails and the dynamics are unstable."""
    problem = instance.statement
    if misfit := next(_misfits(problem, solution), None):
        return Check([Residual("form", inf, 0)], note=f"The solution does not fit the model: {misfit}.")
    with np.errstate(all="ignore"):
        whole = _check_flight(instance, solution, np.empty(0, int))
        if whole.passed or not (fresh := _restarts(problem, solution)).size:
            return whole
        note = (
            f"The dynamics are unstable, so the flight was made in {fresh.size + 1} pieces, each from the "
            "solution's own state. Their mismatches, added up, are the residual 'states'."
        )
        piecewise = _check_flight(instance, solution, fresh)
        return replace(piecewise, note=piecewise.note or note)


def _misfits(problem: ControlProblem, solution: ControlSolution) -> Iterator[str]:
    """Each way in which the solution's names, shapes or times are not the model's."""
    equations = problem.equations
    time = solution.time

    def spans(times: Vector) -> bool:
        return bool(times[0] == 0 and abs(times[-1] - solution.duration) <= ROUNDING * solution.duration)

    if time.ndim != 1 or time.size < 2 or (np.diff(time) <= 0).any() or not spans(time):
        yield "`time` should increase from 0 to the duration"
    listings = [
        ("states", equations.states, time.shape),
        ("controls", equations.controls, time.shape),
        ("variables", equations.variables, ()),
    ]
    if solution.costates is not None:
        listings.append(("costates", equations.states, time.shape))
    for field, shapes, rows in listings:
        needed = {name: rows + shape for name, shape in shapes.items()}
        if {name: values.shape for name, values in getattr(solution, field).items()} != needed:
            yield f"`{field}` should have the names and shapes {needed}"
    if solution.hamiltonian is not None and solution.hamiltonian.shape != time.shape:
        yield "`hamiltonian` should have one value for each time"
    for name in equations.controls.keys() - solution.polynomials.keys():
        yield f"`polynomials` lacks the control '{name}'"
    for name, polynomial in solution.polynomials.items():
        if polynomial.coefficients.shape[2:] != {**equations.states, **equations.controls}.get(name):
            yield f"the polynomial '{name}' is of no state or control of that size"
        if not spans(polynomial.breakpoints):
            yield f"the polynomial '{name}' should run from 0 to the duration"


def _listed_points(problem: ControlProblem, solution: ControlSolution) -> Points:
    """The states and controls at the listed times, and the constants k with no integrals yet."""
    equations, time = problem.equations, solution.time

    def table(shapes: Mapping[str, Shape], named: Mapping[str, Vector], rows: int) -> Vector:
        parts = [np.reshape(named[name], (rows, prod(shape))) for name, shape in shapes.items()]
        return np.hstack([np.empty((rows, 0)), *parts])

    controls = {name: solution.at(name, time) for name in equations.controls}
    x = table(equations.states, solution.states, time.size)
    u = table(equations.controls, controls, time.size)
    chosen = np.append(solution.duration, table(equations.variables, solution.variables, 1))
    return Points(time, x, u, np.concatenate([chosen, x[0], u[0], x[-1], u[-1], np.zeros(equations.nq)]))


def _check_flight(instance: ControlInstance, solution: ControlSolution, fresh: Index) -> Check:
    """The residuals of a flight that restarts from the solution's own state at the listed times `fresh`."""
    problem = instance.statement
    equations = instance.statement.equations
    stated = _listed_points(problem, solution)
    listed, k = stated.x, stated.k
    expected = measure(problem, stated)
    start = np.where(np.isnan(problem.initial), listed[0], problem.initial)
    course = Course(problem, solution, fresh)
    scales = np.append(expected.x, expected.k[equations.parts.q])
    try:
        flight = course.fly(np.vstack([start, listed[1:]]), k, scales, instance.tolerance)
    except FlightError:
        note = "The controls cannot be flown: the dynamics cannot be integrated where the states go."
        return Check([Residual("states", inf, instance.tolerance)], note=note)
    places, u = course.samples()
    x = flight.states[places]
    k = np.concatenate([k[equations.parts.chosen], x[0], u[0], x[-1], u[-1], flight.integrals])
    points = Points(flight.time[places], x, u, k)
    sizes = measure(problem, points)
    sizes_by_name = split(equations.states, sizes.x) | split(equations.controls, sizes.u)
    errors = {
        "states": _misses(equations, solution, listed, flight) / sizes.x,
        **_breaches(problem, points, sizes),
        "listed values": _disagreement(solution, sizes_by_name),
    }
    residuals = [
        Residual(name, float(error.max()), instance.tolerance) for name, error in errors.items() if error.size
    ]
    if not np.isfinite(objective := problem.goals(k).objective):
        return Check(
            [*residuals, Residual("objective", inf, 0)], note="The objective is not a finite number."
        )
    found = Check(residuals, objective=float(objective))
    if not found.passed:
        return found
    finding = assess([_as_arc(course, points, sizes)], _as_ends(problem, k, sizes))
    return replace(found, is_stationary=finding.holds, shortfall=finding.shortfall)


def _misses(equations: Equations, solution: ControlSolution, listed: Vector, flight: Simulation) -> Vector:
    """How far each state is from the flight: at the listed times, along its polynomial, and at restarts."""
    at_listed = flight.states[np.searchsorted(flight.time, solution.time.clip(0, solution.duration))]
    curves = [
        abs(solution.at(name, flight.time) - flown if name in solution.polynomials else 0 * flown).max(axis=0)
        for name, flown in split(equations.states, flight.states).items()
    ]
    return np.maximum.reduce([abs(at_listed - listed).max(axis=0), np.hstack(curves), flight.jumps])


def _breaches(problem: ControlProblem, points: Points, sizes: Magnitudes) -> dict[str, Vector]:
    """The relative excess over each limit, by the name of its residual."""
    equations = problem.equations
    _, x, u, k = points
    chosen = problem.equations.parts.chosen
    path = excess(problem.values(*points).path, problem.path_bounds).max(axis=0) / sizes.path
    ends = excess(problem.goals(k).ends, problem.end_bounds) / sizes.goals[1:]
    named_path = split(equations.path_constraints, path)
    named_ends = split(equations.end_constraints, ends)
    return {
        "final state": (abs(x[-1] - problem.final) / sizes.x)[~np.isnan(problem.final)],
        "state bounds": (excess(x, problem.state_bounds) / sizes.x)[:, _bounded(problem.state_bounds)],
        "control bounds": (excess(u, problem.control_bounds) / sizes.u)[:, _bounded(problem.control_bounds)],
        "duration and variable bounds": excess(k[chosen], problem.chosen_bounds) / sizes.k[chosen],
        **{f"path constraint '{name}'": error for name, error in named_path.items()},
        **{f"end constraint '{name}'": error for name, error in named_ends.items()},
    }


def _bounded(bounds: Vector) -> Index:
    return np.flatnonzero(np.isfinite(bounds).any(axis=0))


def _disagreement(solution: ControlSolution, sizes: Mapping[str, Vector]) -> Vector:
    """Between the values listed at `time` and the polynomials there."""
    listed = solution.states | solution.controls
    return np.array(
        [
            (abs(solution.at(name, solution.time) - listed[name]) / sizes[name]).max()
            for name in solution.polynomials
        ]
    )


def _restarts(problem: ControlProblem, solution: ControlSolution) -> Index:
    mesh = solution.time if solution.mesh is None else np.sort(solution.mesh, axis=None)
    return find_restarts(problem, _listed_points(problem, solution), mesh)


def _as_arc(course: Course, points: Points, sizes: Magnitudes) -> Arc:
    problem = course.problem
    parts, places = problem.equations.parts, np.arange(points.k.size)

    def controls_at(times: Vector) -> Vector:
        columns = [law(times).reshape(times.size, -1) for law in course.laws]
        return np.hstack([np.empty((times.size, 0)), *columns])

    return Arc(
        _arc_model(problem.equations),
        problem.parameters,
        points,
        controls_at,
        course.terms,
        duration=0,
        initial=places[parts.x0],
        final=places[parts.xf],
        integrals=places[parts.q],
        state_bounds=problem.state_bounds,
        control_bounds=problem.control_bounds,
        path_bounds=problem.path_bounds,
        control_sizes=sizes.u,
        path_sizes=sizes.path,
    )


def _as_ends(problem: ControlProblem, k: Vector, sizes: Magnitudes) -> Ends:
    equations = problem.equations
    initial, final = (
        np.where(np.isnan(given), problem.state_bounds, given) for given in (problem.initial, problem.final)
    )
    integrals = np.tile([[-inf], [inf]], equations.nq)
    controls = problem.control_bounds
    bounds = np.hstack([problem.chosen_bounds, initial, controls, final, controls, integrals])

    def entries(shapes: Mapping[str, Shape], where: str = "") -> list[str]:
        return [f"'{name}'{where}" for name, shape in shapes.items() for _ in range(prod(shape))]

    curves = {**equations.states, **equations.controls}
    names = ["the duration", *entries(equations.variables)]
    names += (
        entries(curves, " at the start") + entries(curves, " at the end") + ["an integral"] * equations.nq
    )
    model = _end_model(equations)
    return Ends(model, problem.parameters, k, bounds, sizes.k, names, problem.end_bounds, sizes.goals[1:])


@per_equations
def _arc_model(equations: Equations) -> ArcModel:
    symbols = Symbols(equations.t, equations.x, equations.u, equations.k, equations.p)
    return ArcModel(symbols, equations.pointwise)


@per_equations
def _end_model(equations: Equations) -> EndModel:
    return EndModel(
        equations.k, equations.p, ca.vertcat(equations.sign * equations.objective, equations.ends)
    )
