"""Checks an answer by flying its controls. A residual is relative to the magnitude of what it measures."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from math import inf, prod
from typing import NamedTuple

import numpy as np

from orbitbench.modeling.control.numerics.magnitudes import Magnitudes, excess, measure
from orbitbench.modeling.control.numerics.stability import find_restarts
from orbitbench.modeling.control.phases import borrow, measure_phases
from orbitbench.modeling.control.problem import (
    ControlProblem,
    Equations,
    Index,
    Points,
    PointValues,
    places,
    split,
)
from orbitbench.modeling.declaring.symbols import Shape
from orbitbench.modeling.program import Vector
from orbitbench.problems.check import Check, Residual
from orbitbench.user_models.control.algebraics import (
    HigherIndexError,
    measure_algebraics,
    require_index_one,
    solve_algebraics,
)
from orbitbench.user_models.control.instance import ControlInstance
from orbitbench.user_models.control.links import (
    MisfitError,
    measure_links,
    name_errors,
    separate_phases,
    with_borrowed,
)
from orbitbench.user_models.control.simulation import Course, FlightError, Simulation
from orbitbench.user_models.control.solution import ControlAnswer, ControlSolution
from orbitbench.user_models.control.stationarity import assess_phases

ROUNDING = 1e-12  # of the duration: by so much a list of times may miss its end


def check(instance: ControlInstance, solution: ControlAnswer) -> Check:
    """Fly the controls in one go, or in pieces if that fails and the dynamics are unstable.

    Returns:
        The residuals and the flown objective. If all pass, also whether the maximum principle holds.
    """
    problems = instance.phases
    try:
        solutions = separate_phases(instance.statement, solution)
        for problem, own in zip(problems, solutions, strict=True):
            for misfit in _find_misfits(problem, own):
                raise MisfitError(f"in the phase '{own.name}', {misfit}" if own.name else misfit)
    except MisfitError as misfit:
        return Check([Residual("form", inf, 0)], note=f"The solution does not fit the model: {misfit}.")
    with np.errstate(all="ignore"):
        listed = with_borrowed(problems, list(map(_listed_points, problems, solutions)))
        no_restarts = [np.empty(0, int)] * len(problems)
        whole = _check_flight(instance, solutions, listed, no_restarts)
        if whole.passed:
            return whole
        restarts = list(map(_choose_restarts, problems, solutions, listed))
        pieces = 1 + sum(map(len, restarts))
        if pieces == 1:
            return whole
        note = (
            f"The dynamics are unstable, so the flight was made in {pieces} pieces, each from the "
            "solution's own state. Their mismatches, added up, are the residual 'states'."
        )
        piecewise = _check_flight(instance, solutions, listed, restarts)
        return replace(piecewise, note=piecewise.note or note)


def _find_misfits(problem: ControlProblem, solution: ControlSolution) -> Iterator[str]:
    """Each way in which the solution's names, shapes or times are not the model's."""
    equations = problem.equations
    time = solution.time

    def spans(times: Vector) -> bool:
        return bool(times[0] == 0 and abs(times[-1] - solution.duration) <= ROUNDING * solution.duration)

    if time.ndim != 1 or time.size < 2 or (np.diff(time) <= 0).any() or not spans(time):
        yield "`time` should increase from 0 to the duration"
    algebraics = {name: equations.controls[name] for name in equations.algebraics}
    controls = {name: shape for name, shape in equations.controls.items() if name not in algebraics}
    listings = [
        ("states", equations.states, time.shape),
        ("controls", controls, time.shape),
        ("algebraics", algebraics, time.shape),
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


class FlownPhase(NamedTuple):
    """The flight of one phase.

    Attributes:
        listed: The solution's own states at its times.
        points: The flight's samples, with the algebraic variables as the checker has solved for them.
        claimed: The controls at those samples, with the algebraic variables as the solution has them.
    """

    course: Course
    flight: Simulation
    listed: Vector
    points: Points
    claimed: Vector


def _fly(course: Course, stated: Points, tolerance: float) -> FlownPhase:
    """Fly one phase from its given start, or else its linked one, or else the solution's."""
    problem = course.problem
    equations = problem.equations
    listed, k = stated.x, stated.k
    expected = measure(problem, stated)
    start = listed[0].copy()
    if equations.linked_states.size:
        start[equations.linked_states] = problem.linked_starts(k)
    start = np.where(np.isnan(problem.initial), start, problem.initial)
    scales = np.append(expected.x, expected.k[equations.parts.q])
    flight = course.fly(np.vstack([start, listed[1:]]), k, scales, tolerance)
    sampled, claimed = course.samples()
    t, x = flight.time[sampled], flight.states[sampled]
    u = solve_algebraics(problem, Points(t, x, claimed, k))
    k = np.concatenate([k[equations.parts.chosen], x[0], u[0], x[-1], u[-1], flight.integrals])
    return FlownPhase(course, flight, listed, Points(t, x, u, k), claimed)


def _measure_errors(phase: FlownPhase, values: PointValues, sizes: Magnitudes) -> dict[str, Vector]:
    """The relative errors of one phase, by the names of their residuals."""
    problem, solution = phase.course.problem, phase.course.solution
    equations = problem.equations
    sizes_by_name = split(equations.states, sizes.x) | split(equations.controls, sizes.u)
    return {
        "states": _measure_misses(equations, solution, phase.listed, phase.flight) / sizes.x,
        **_measure_breaches(problem, phase.points, values, sizes),
        **measure_algebraics(problem, phase.points, phase.claimed, sizes),
        **measure_links(problem, phase.listed[0], phase.points.k, sizes),
        "listed values": _measure_disagreement(solution, sizes_by_name),
    }


def _fly_phases(
    instance: ControlInstance, solutions: list[ControlSolution], listed: list[Points], restarts: list[Index]
) -> list[FlownPhase]:
    """Fly one phase after another, each with the constants that the earlier flights have given."""
    problems = instance.phases
    flown: list[FlownPhase] = []
    constants = [points.k for points in listed]
    for number, problem in enumerate(problems):
        require_index_one(problem, listed[number])
        k = constants[number].copy()
        k[problem.equations.borrowed_constants] = borrow(problems, constants, number)
        course = Course(problem, solutions[number], restarts[number])
        flown.append(_fly(course, listed[number]._replace(k=k), instance.tolerance))
        constants[number] = flown[-1].points.k
    return flown


def _check_flight(
    instance: ControlInstance, solutions: list[ControlSolution], listed: list[Points], restarts: list[Index]
) -> Check:
    """The residuals of a flight that takes the solution's own state at the listed times `restarts`."""
    problems = instance.phases
    try:
        flown = _fly_phases(instance, solutions, listed, restarts)
    except HigherIndexError as error:
        name = "the algebraic variables' error (a singular Jacobian, so a higher index)"
        return Check([Residual(name, inf, instance.tolerance)], note=str(error))
    except FlightError:
        note = "The controls cannot be flown: the dynamics cannot be integrated where the states go."
        return Check([Residual("states", inf, instance.tolerance)], note=note)

    points = with_borrowed(problems, [phase.points for phase in flown])
    flown = [phase._replace(points=own) for phase, own in zip(flown, points, strict=True)]
    sizes = measure_phases(problems, points)
    values = [problem.values(*own) for problem, own in zip(problems, points, strict=True)]
    errors = name_errors(instance.statement, list(map(_measure_errors, flown, values, sizes)))
    residuals = [
        Residual(name, float(error.max()), instance.tolerance) for name, error in errors.items() if error.size
    ]
    objective = sum(problem.goals(own.k).objective for problem, own in zip(problems, points, strict=True))
    if not np.isfinite(objective):
        note = "The objective is not a finite number."
        return Check([*residuals, Residual("objective", inf, 0)], note=note)
    found = Check(residuals, objective=float(objective))
    if not found.passed:
        return found
    finding = assess_phases([phase.course for phase in flown], points, values, sizes)
    return replace(found, is_stationary=finding.holds, shortfall=finding.shortfall)


def _measure_misses(
    equations: Equations, solution: ControlSolution, listed: Vector, flight: Simulation
) -> Vector:
    """How far each state is from the flight: at the listed times, along its polynomial, and at restarts."""
    at_listed = flight.states[np.searchsorted(flight.time, solution.time.clip(0, solution.duration))]
    misses = np.maximum(abs(at_listed - listed).max(axis=0), flight.jumps)
    for name, entries in places(equations.states).items():
        if name in solution.polynomials:
            curve = solution.at(name, flight.time).reshape(flight.time.size, -1)
            misses[entries] = np.maximum(misses[entries], abs(curve - flight.states[:, entries]).max(axis=0))
    return misses


def _measure_breaches(
    problem: ControlProblem, points: Points, values: PointValues, sizes: Magnitudes
) -> dict[str, Vector]:
    """The relative excess over each limit, by the name of its residual."""
    equations = problem.equations
    x, u, k = points.x, points.u, points.k
    chosen = equations.parts.chosen
    path = excess(values.path, problem.path_bounds).max(axis=0) / sizes.path
    ends = excess(problem.goals(k).ends, problem.end_bounds) / sizes.goals[1:]
    named_path = split(equations.path_constraints, path)
    named_ends = split(equations.end_constraints, ends)
    return {
        "final state": (abs(x[-1] - problem.final) / sizes.x)[~np.isnan(problem.final)],
        "state bounds": _measure_excess(x, problem.state_bounds, sizes.x),
        "control bounds": _measure_excess(u, problem.control_bounds, sizes.u),
        "duration and variable bounds": excess(k[chosen], problem.chosen_bounds) / sizes.k[chosen],
        **{f"path constraint '{name}'": error for name, error in named_path.items()},
        **{f"end constraint '{name}'": error for name, error in named_ends.items()},
    }


def _measure_excess(values: Vector, bounds: Vector, sizes: Vector) -> Vector:
    """At each point, the relative excess of those entries that have a bound."""
    has_bound = np.isfinite(bounds).any(axis=0)
    return (excess(values, bounds) / sizes)[:, has_bound]


def _measure_disagreement(solution: ControlSolution, sizes: Mapping[str, Vector]) -> Vector:
    """For each polynomial, its greatest relative distance from the values listed at `time`."""
    listed = solution.curves
    return np.array(
        [
            (abs(solution.at(name, solution.time) - listed[name]) / sizes[name]).max()
            for name in solution.polynomials
        ]
    )


def _choose_restarts(problem: ControlProblem, solution: ControlSolution, listed: Points) -> Index:
    """The places among the solution's times at which a flight of unstable dynamics starts afresh."""
    mesh = solution.time if solution.mesh is None else np.sort(solution.mesh, axis=None)
    return find_restarts(problem, listed, mesh)
