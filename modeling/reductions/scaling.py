"""Automatic scaling: a program in units where its variables, rows and objective are of moderate size."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from orbitbench.modeling.kkt.sizes import LARGE, SMALL, magnitude
from orbitbench.modeling.kkt.slopes import Slopes
from orbitbench.modeling.kkt.units import LARGEST_EXPONENT, natural_units
from orbitbench.modeling.outcome import Outcome
from orbitbench.modeling.program import Program, Symbolic, Vector

STEEP = 100.0  # what larger slopes are brought down to
LEAST_COST = 1e-4  # a hundred times what solvers take for zero
GREATEST_COST = 1e12  # well under what they take for infinity
ALIKE = 4  # units that differ by no more than this power of two give much the same run


@dataclass(frozen=True, eq=False)
class Units:
    """The units of a program's x, g and f, as powers of two."""

    x: Vector
    g: Vector
    f: float

    @cached_property
    def is_none(self) -> bool:
        return bool((self._units == 1).all())

    @cached_property
    def is_ordinary(self) -> bool:
        """Whether solvers cope without these units."""
        return bool(((self._units >= SMALL) & (self._units <= LARGE)).all())

    def resembles(self, other: "Units") -> bool:
        return bool(np.abs(np.log2(self._units / other._units)).max() <= ALIKE)

    @cached_property
    def _units(self) -> Vector:
        return np.concatenate([self.x, self.g, [self.f]])

    def convert(self, program: Program) -> Program:
        """The bounds and guesses in these units, of a program whose body is in them already."""
        duals, bound_duals = program.dual_guess, program.bound_dual_guess
        return replace(
            program,
            objective_unit=program.objective_unit * self.f,
            variable_units=program.variable_units * self.x,
            row_units=program.row_units * self.g,
            lower=program.lower / self.x,
            upper=program.upper / self.x,
            guess=program.guess / self.x,
            constraint_lower=program.constraint_lower / self.g,
            constraint_upper=program.constraint_upper / self.g,
            dual_guess=None if duals is None else duals * self.g / self.f,
            bound_dual_guess=None if bound_duals is None else bound_duals * self.x / self.f,
        )

    def restore(self, outcome: Outcome, program: Program) -> Outcome:
        """The outcome of the scaled program, as one of the program itself."""
        if self.is_none:
            return outcome
        factors = {
            "x": self.x,
            "front": self.x,
            "multipliers": self.f / self.g,
            "bound_multipliers": self.f / self.x,
            "bound": self.f,
        }
        given = {name: getattr(outcome, name) for name in factors}
        restored = {name: value * factors[name] for name, value in given.items() if value is not None}
        return replace(
            outcome, program=program, history=[self.f * value for value in outcome.history], **restored
        )


@dataclass(frozen=True, eq=False)
class Scaling(Units):
    """Units for a program whose `body` is in its model's own. A transcription builds its body in units."""

    body: Symbolic

    @classmethod
    def at(cls, program: Program, point: Vector, sizes: Vector | None = None) -> "Scaling":
        """The units that the slopes around a point suggest, for variables of these sizes or of their own."""
        with np.errstate(all="ignore"):
            here = Slopes(program, point, sizes)
            around = (here,) if here.is_linear else (here, *here.neighbors)
            x = np.where(program.integer, 1.0, _unit(here.sizes, 1.0))
            spans = np.where(x == 1, 1.0, here.sizes)
            terms = _median([slopes.steepness for slopes in around]) * spans[here.columns]
            rows = np.zeros(here.g.size)
            np.maximum.at(rows, here.rows, terms)
            g = _unit(np.maximum(rows, np.minimum(here.by_row(terms), 1)), STEEP)  # a long mean is not small
            if program.has_integers:  # a smaller big-M row would loosen what it enforces
                g = np.minimum(g, 1.0)
            costs = _median([magnitude(slopes.gradient) for slopes in around]) * spans
            f = _keeping_small_costs(float(_unit(costs.max(), STEEP)), program, costs)
        return cls(x, g, f, program.symbolic)

    @classmethod
    def natural(cls, program: Program) -> "Scaling":
        """The units that the program's data suggest, which are the same whatever it was typed in."""
        units = natural_units(program)
        x = power_of_two(units.x)
        with np.errstate(all="ignore"):
            costs = magnitude(Slopes(program, program.guess).gradient) * x
        f = _keeping_small_costs(float(power_of_two(units.f)), program, costs)
        return cls(x, power_of_two(units.g), f, program.symbolic)

    @classmethod
    def none(cls, program: Program) -> "Scaling":
        return cls(np.ones(program.lower.size), np.ones(program.constraint_lower.size), 1.0, program.symbolic)

    @cached_property
    def _scaled_body(self) -> Symbolic:
        return self.body.in_units(self.x, self.g, self.f)

    def apply(self, program: Program) -> Program:
        """The program in these units."""
        return program if self.is_none else self.convert(replace(program, body=self._scaled_body))


def power_of_two(sizes: ArrayLike) -> Vector:
    """The nearest one, so that scaling by it rounds nothing."""
    return 2.0 ** np.log2(sizes).round().clip(-LARGEST_EXPONENT, LARGEST_EXPONENT)


def _unit(sizes: Vector, large: float) -> Vector:
    """What brings small sizes to 1, and large ones to `large`."""
    units = np.where(sizes > LARGE, sizes / large, np.where((sizes > 0) & (sizes < SMALL), sizes, 1.0))
    return power_of_two(units)


def _keeping_small_costs(unit: float, program: Program, costs: Vector) -> float:
    """The objective's unit, lowered until solvers see each cost. Beside a penalty, the small ones decide."""
    if program.body.objectives != 1 or program.symbolic.bent[0] or not costs.any():
        return unit
    visible = max(costs[costs > 0].min() / LEAST_COST, costs.max() / GREATEST_COST)
    return min(unit, float(power_of_two(visible)))


def _median(slopes: list[Vector]) -> Vector:
    """Of one or three, so that a slope that vanishes or soars at one point misleads nobody."""
    if len(slopes) == 1:
        return slopes[0]
    first, second, third = slopes
    return np.maximum(np.minimum(first, second), np.minimum(np.maximum(first, second), third))
