"""Several phases as one problem: their standard form, and the constants that they borrow from each other."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from orbitbench.modeling.control.declaring.statement import Statement
from orbitbench.modeling.control.numerics.magnitudes import FLOOR, Magnitudes, Sizes, derive, measure
from orbitbench.modeling.control.problem import ControlProblem, Points
from orbitbench.modeling.program import Vector


@dataclass(frozen=True, eq=False)
class PhasedProblem:
    """The standard form of a `Multiphase`. Its objective is the sum of those of its phases.

    Attributes:
        phases: Each on its own clock, from 0. The first also holds the model's variables.
        statement: What the user declared, which nothing changes any more.
    """

    phases: tuple[ControlProblem, ...]
    statement: Statement

    @property
    def names(self) -> list[str]:
        return [phase.equations.name for phase in self.phases]


def borrow(problems: Sequence[ControlProblem], constants: Sequence[Any], number: int) -> Vector:
    """What one phase borrows, from an array like k for each phase: of values, magnitudes or errors."""
    return np.array(
        [
            sum(constants[each.phase][problems[each.phase].equations.locate(each)] for each in summands)
            for summands in problems[number].equations.borrowed
        ],
        float,
    )


def lend(problems: Sequence[ControlProblem], constants: Sequence[Vector]) -> list[Vector]:
    """The constants k of each phase, with those that it borrows taken from their owners."""
    lent = [k.copy() for k in constants]
    for number, problem in enumerate(problems):
        lent[number][problem.equations.borrowed_constants] = borrow(problems, constants, number)
    return lent


def measure_phases(problems: Sequence[ControlProblem], points: Sequence[Points]) -> list[Magnitudes]:
    """The magnitudes of each phase at these points, as `measure` defines them."""
    own = [measure(problem, each) for problem, each in zip(problems, points, strict=True)]
    return share_magnitudes(problems, points, own, reach=FLOOR)


def share_magnitudes(
    problems: Sequence[ControlProblem], points: Sequence[Points], own: list[Magnitudes], *, reach: float
) -> list[Magnitudes]:
    """Give each borrowed constant its owner's magnitude, and every phase that of the whole objective."""
    if len(problems) == 1:
        return own
    shared = []
    constants = lend(problems, [sizes.k for sizes in own])
    for problem, at, sizes, k in zip(problems, points, own, constants, strict=True):
        if problem.equations.borrowed:
            chosen = k[problem.equations.parts.chosen]
            sizes = derive(problem, at, Sizes(sizes.x, sizes.u, chosen), reach=reach)
        shared.append(sizes)
    objective_shares = [
        sizes.objective
        for problem, sizes in zip(problems, shared, strict=True)
        if not problem.equations.objective.is_zero()
    ]
    objective = sum(objective_shares) or 1.0
    return [replace(sizes, goals=np.append(objective, sizes.goals[1:])) for sizes in shared]
