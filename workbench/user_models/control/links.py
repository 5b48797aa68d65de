"""What the checker does between phases: it takes a solution apart, and measures the links."""

from collections.abc import Sequence

import numpy as np
from pydantic import ValidationError

from orbitbench.modeling.control.numerics.magnitudes import Magnitudes
from orbitbench.modeling.control.phases import PhasedProblem, lend
from orbitbench.modeling.control.problem import (
    BORROWED,
    ControlProblem,
    Points,
    link_name,
    shared_name,
    split,
)
from orbitbench.modeling.program import Vector
from orbitbench.user_models.control.solution import ControlAnswer, ControlSolution, PhasedSolution

ROUNDING = 1e-13  # of a time on the whole model's clock


class MisfitError(Exception):
    """A solution's names, shapes or times are not the model's. The text says how, as a clause."""


def separate_phases(
    problem: ControlProblem | PhasedProblem, solution: ControlAnswer
) -> list[ControlSolution]:
    """Each phase's solution on its own clock, with the variables of its standard form.

    The constants that a phase borrows are left at zero: the checker takes them from its own flight.
    """
    if isinstance(problem, ControlProblem):
        if not isinstance(solution, ControlSolution) or solution.start:
            raise MisfitError("it should have one phase, which starts at 0")
        return [solution]
    if not isinstance(solution, PhasedSolution) or [phase.name for phase in solution.phases] != problem.names:
        raise MisfitError(f"`phases` should be {problem.names}")
    if solution.variables.keys() != problem.statement.variables.keys():
        raise MisfitError(f"`variables` should have the names {list(problem.statement.variables)}")

    separate = []
    now = 0.0
    for number, (own, phase) in enumerate(zip(problem.phases, solution.phases, strict=True)):
        if abs(phase.start - now) > ROUNDING * now:
            raise MisfitError(
                f"the phase '{phase.name}' should start at {now!r}, where the one before it ends"
            )
        now += phase.duration
        variables = phase.variables | (solution.variables if number == 0 else {})
        if own.equations.borrowed:
            variables[BORROWED] = np.zeros(len(own.equations.borrowed))
        separate.append(_on_own_clock(phase).model_copy(update={"variables": variables}))
    if abs(solution.duration - now) > ROUNDING * now:
        raise MisfitError("`duration` should be the sum of those of the phases")
    return separate


def _on_own_clock(phase: ControlSolution) -> ControlSolution:
    """The phase from time 0 to the very duration, which the whole model's clock has rounded."""
    rounding = ROUNDING * (phase.start + phase.duration)
    try:
        shifted = phase.starting_at(0.0)
    except ValidationError:
        raise MisfitError(
            f"the polynomials of the phase '{phase.name}' should run over its duration"
        ) from None

    def end_at_duration(times: Vector) -> Vector:
        is_rounded = times.size > 1 and abs(times[-1] - phase.duration) <= rounding
        return np.append(times[:-1], phase.duration) if is_rounded else times

    polynomials = {
        name: polynomial.model_copy(update={"breakpoints": end_at_duration(polynomial.breakpoints)})
        for name, polynomial in shifted.polynomials.items()
    }
    return shifted.model_copy(update={"time": end_at_duration(shifted.time), "polynomials": polynomials})


def with_borrowed(problems: Sequence[ControlProblem], points: Sequence[Points]) -> list[Points]:
    """The points of each phase, with the constants that it borrows taken from those of the others."""
    constants = lend(problems, [each.k for each in points])
    return [each._replace(k=k) for each, k in zip(points, constants, strict=True)]


def measure_links(problem: ControlProblem, first: Vector, k: Vector, sizes: Magnitudes) -> dict[str, Vector]:
    """How far the solution's `first` states are from where the links put them, by the flown constants k."""
    equations = problem.equations
    linked = equations.linked_states
    if not linked.size:
        return {}
    gaps = np.zeros(equations.nx)
    gaps[linked] = np.fmin(abs(first[linked] - problem.linked_starts(k)), np.inf) / sizes.x[linked]
    by_name = split(equations.states, gaps)
    return {
        f"link of '{name}'": gap
        for name, gap in by_name.items()
        if link_name(name) in equations.end_constraints
    }


def name_errors(
    problem: ControlProblem | PhasedProblem, errors: list[dict[str, Vector]]
) -> dict[str, Vector]:
    """The errors of all phases by the names of their residuals. One that belongs to a phase says so."""
    if isinstance(problem, ControlProblem):
        return errors[0]
    shared = {
        f"end constraint '{shared_name(name)}'": f"constraint '{name}'" for name in problem.statement.ends
    }
    named = {}
    for phase, own in zip(problem.phases, errors, strict=True):
        links = {f"end constraint '{link_name(name)}'" for name in phase.equations.states}  # measured apart
        for name, error in own.items():
            if name not in links:
                named[shared.get(name, f"{phase.equations.name}: {name}")] = error
    return named
