"""Checks an answer by flying its controls. Every residual is relative to the magnitude of what it measures."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from math import inf, prod

import numpy as np

from orbitbench.modeling.control.magnitudes import excess, measure
from orbitbench.modeling.control.problem import ControlProblem, Index, split
from orbitbench.modeling.program import Vector
from orbitbench.modeling.symbols import Shape
from orbitbench.problems.check import Check, Residual
from orbitbench.user_models.control.flight import Course, FlightError
from orbitbench.user_models.control.instance import ControlInstance
from orbitbench.user_models.control.solution import ControlSolution

MAX_GROWTH = 1000


def check(instance: ControlInstance, solution: ControlSolution) -> Check:
    problem = instance.statement
    if misfit := next(_misfits(problem, solution), None):
        return Check([Residual("form", inf, 0)], note=f"The solution does not fit the model: {misfit}.")
    with np.errstate(all="ignore"):
        whole = _check_flight(instance, solution, np.empty(0, int))
        if whole.passed or not (restarts := _restarts(problem, solution)).size:
            return whole
        note = (
            f"The dynamics are unstable, so the flight was made in {restarts.size + 1} pieces, each from the "
            "solution's own state. Their mismatches, added up, are the residual 'states'."
        )
        piecewise = _check_flight(instance, solution, restarts)
        return replace(piecewise, note=piecewise.note or note)


def _misfits(problem: ControlProblem, solution: ControlSolution) -> Iterator[str]:
    e, time = problem.equations, solution.time

    def spans(times: Vector) -> bool:
        return bool(times[0] == 0 and abs(times[-1] - solution.duration) <= 1e-12 * solution.duration)

    if time.ndim != 1 or time.size < 2 or (np.diff(time) <= 0).any() or not spans(time):
        yield "`time` should increase from 0 to the duration"
    listings = [
        ("states", e.states, time.shape),
        ("controls", e.controls, time.shape),
        ("variables", e.variables, ()),
    ]
    if solution.costates is not None:
        listings.append(("costates", e.states, time.shape))
    for field, shapes, rows in listings:
        needed = {name: rows + shape for name, shape in shapes.items()}
        if {name: values.shape for name, values in getattr(solution, field).items()} != needed:
            yield f"`{field}` should have the names and shapes {needed}"
    if solution.hamiltonian is not None and solution.hamiltonian.shape != time.shape:
        yield "`hamiltonian` should have one value for each time"
    for name in e.controls.keys() - solution.polynomials.keys():
        yield f"`polynomials` lacks the control '{name}'"
    for name, polynomial in solution.polynomials.items():
        if polynomial.coefficients.shape[2:] != {**e.states, **e.controls}.get(name):
            yield f"the polynomial '{name}' is of no state or control of that size"
        if not spans(polynomial.breakpoints):
            yield f"the polynomial '{name}' should run from 0 to the duration"


def _listed(problem: ControlProblem, solution: ControlSolution) -> tuple[Vector, Vector, Vector]:
    """The states and controls at the listed times, and the constants k with no integrals yet."""
    e = problem.equations

    def table(shapes: Mapping[str, Shape], named: Mapping[str, Vector], rows: int) -> Vector:
        return np.hstack(
            [np.empty((rows, 0)), *(np.reshape(named[n], (rows, prod(s))) for n, s in shapes.items())]
        )

    x = table(e.states, solution.states, solution.time.size)
    u = table(e.controls, {name: solution.at(name, solution.time) for name in e.controls}, solution.time.size)
    chosen = np.append(solution.duration, table(e.variables, solution.variables, 1))
    return x, u, np.concatenate([chosen, x[0], u[0], x[-1], u[-1], np.zeros(e.nq)])


def _check_flight(instance: ControlInstance, solution: ControlSolution, restarts: Index) -> Check:
    problem, e = instance.statement, instance.statement.equations
    listed, steering, k = _listed(problem, solution)
    expected = measure(problem, solution.time, listed, steering, k)
    start = np.where(np.isnan(problem.initial), listed[0], problem.initial)
    course = Course(problem, solution, restarts)
    try:
        scales = np.append(expected.x, expected.k[e.parts["q"]])
        flight = course.fly(np.vstack([start, listed[1:]]), k, scales, instance.tolerance)
    except FlightError:
        note = "The controls cannot be flown: the states leave the range in which the dynamics can be integrated."
        return Check([Residual("states", inf, instance.tolerance)], note=note)
    places, u = course.samples()
    t, x = flight.time[places], flight.states[places]
    k = np.concatenate([k[e.parts["chosen"]], x[0], u[0], x[-1], u[-1], flight.integrals])
    at_listed = flight.states[np.searchsorted(flight.time, solution.time.clip(0, solution.duration))]
    sizes = measure(problem, solution.time, at_listed, steering, k)
    goals = problem.goals(k)[0]
    path = excess(problem.values(t, x, u, k)[2], problem.path_bounds).max(axis=0) / sizes.path
    ends = excess(goals[1:], problem.end_bounds) / sizes.goals[1:]
    chosen = e.parts["chosen"]
    errors = {
        "states": np.maximum(abs(at_listed - listed).max(axis=0), flight.jumps) / sizes.x,
        "final state": (abs(x[-1] - problem.final) / sizes.x)[~np.isnan(problem.final)],
        "state bounds": (excess(x, problem.state_bounds) / sizes.x)[:, _bounded(problem.state_bounds)],
        "control bounds": (excess(u, problem.control_bounds) / sizes.u)[:, _bounded(problem.control_bounds)],
        "duration and variable bounds": excess(k[chosen], problem.chosen_bounds) / sizes.k[chosen],
        **{f"path constraint '{name}'": error for name, error in split(e.path_constraints, path).items()},
        **{f"end constraint '{name}'": error for name, error in split(e.end_constraints, ends).items()},
        "listed values": _disagreement(solution, split(e.states, sizes.x) | split(e.controls, sizes.u)),
    }
    residuals = [
        Residual(name, float(error.max()), instance.tolerance) for name, error in errors.items() if error.size
    ]
    if not np.isfinite(goals[0]):
        return Check(
            [*residuals, Residual("objective", inf, 0)], note="The objective is not a finite number."
        )
    return Check(residuals, objective=float(goals[0]))


def _bounded(bounds: Vector) -> Vector:
    return np.isfinite(bounds).any(axis=0)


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
    """The listed times by which the dynamics have magnified some error a thousandfold since the last one."""
    from scipy.linalg import expm

    x, u, k = _listed(problem, solution)
    nx, steps = x.shape[1], np.diff(solution.time)
    slopes = np.nan_to_num(problem.slopes(solution.time, x, u, k)[:, :nx, :nx], posinf=0, neginf=0)
    exponents = (slopes[1:] + slopes[:-1]) / 2 * steps[:, None, None]
    restarts, growth = [], np.eye(nx)
    for place, step in enumerate(expm(exponents.clip(-1e50, 1e50))[:-1], start=1):
        growth = step @ growth
        if not np.isfinite(growth).all() or abs(np.linalg.eigvals(growth)).max() > MAX_GROWTH:
            restarts.append(place)
            growth = np.eye(nx)
    return np.array(restarts, int)
