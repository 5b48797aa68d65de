"""The intervals of a transcription, and what is known of each control in them."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Self

import numpy as np

from orbitbench.modeling.control.problem import Index, Mask
from orbitbench.modeling.program import Vector


class Mode(IntEnum):
    """A control that switches is held at a bound, or is singular between them. Any other is free."""

    FREE = 0
    LOWER = 1
    UPPER = 2
    SINGULAR = 3


@dataclass(frozen=True, eq=False)
class Mesh:
    """`points` are fractions of the duration, and `modes` has a row an interval and a column a control.

    `orders` counts an interval's collocation points or Runge-Kutta steps. An arc is a run of intervals with the
    same modes; the switches between arcs are unknowns, and an arc's intervals stretch with it.
    """

    points: Vector
    orders: Index
    modes: Index

    @classmethod
    def even(cls, intervals: int, order: int, controls: int) -> Self:
        points = np.linspace(0, 1, intervals + 1)
        return cls(points, np.full(intervals, order), np.zeros((intervals, controls), np.intp))

    @cached_property
    def size(self) -> int:
        return self.orders.size

    @cached_property
    def widths(self) -> Vector:
        return np.diff(self.points)

    @cached_property
    def opens(self) -> Mask:
        """Whether each interval is the first of an arc."""
        return np.append(True, (self.modes[1:] != self.modes[:-1]).any(axis=1))

    @cached_property
    def arc(self) -> Index:
        return np.cumsum(self.opens) - 1

    @cached_property
    def arc_points(self) -> Vector:
        return np.append(self.points[:-1][self.opens], 1.0)

    @cached_property
    def shares(self) -> tuple[Vector, Vector]:
        """The start and the width of each interval, as fractions of its arc."""
        spans = np.diff(self.arc_points)[self.arc]
        return (self.points[:-1] - self.arc_points[self.arc]) / spans, self.widths / spans

    def fraction(self, interval: Index, position: Vector) -> Vector:
        return self.points[interval] + position * self.widths[interval]

    def containing(self, fractions: Vector) -> Index:
        return (np.searchsorted(self.points, fractions, side="right") - 1).clip(0, self.size - 1)

    def stretched(self, arc_points: Vector) -> "Mesh":
        """The same mesh with its switches moved."""
        return Mesh(np.interp(self.points, self.arc_points, arc_points), self.orders, self.modes)

    def released(self) -> "Mesh":
        """The same intervals with every control free."""
        return Mesh(self.points, self.orders, np.zeros_like(self.modes))
