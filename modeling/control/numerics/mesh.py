"""The intervals of a transcription, and what is known of each control in them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from orbitbench.modeling.control.problem import Index, Mask
from orbitbench.modeling.program import Vector

GRADING = 3.0  # the ratio of neighboring intervals toward a boundary layer
NARROWEST_LAYER = 1e-9  # of the duration
SLIVER = 0.1  # of an interval: a mesh point so near a crossing gives way to it


class Mode(IntEnum):
    """How a control is posed in an interval."""

    FREE = 0  # a polynomial of the full degree
    LOWER = 1  # held at that bound
    UPPER = 2
    SINGULAR = 3  # continuous and of a lower degree: between its bounds though it enters linearly, or unruly
    STEPPED = 4  # one constant; a control is so in every interval or in none
    IDLE = 5  # without effect, as a direction is while the thrust is off, and so held
    TRUE = 6  # the control stands for a comparison in the dynamics, which holds here
    FALSE = 7


class Branching(NamedTuple):
    """Whether a comparison holds at the start, and the fractions of the duration at which that changes."""

    starts_true: bool
    crossings: Vector


@dataclass(frozen=True, eq=False)
class Mesh:
    """`points` are fractions of the duration. `modes` has a row an interval and a column a control.

    `orders` counts an interval's collocation points or Runge-Kutta steps, and `resting` holds the values of
    idle controls. An arc is a run of intervals with the same modes. The switches between arcs are unknowns,
    and an arc's intervals stretch with it.
    """

    points: Vector
    orders: Index
    modes: Index
    resting: Vector

    @classmethod
    def through(cls, points: Vector, order: int, modes: Index) -> Self:
        """One arc, with the same order in every interval."""
        table = np.tile(modes, (points.size - 1, 1))
        return cls(points, np.full(len(table), order), table, np.zeros(table.shape))

    @classmethod
    def graded(cls, intervals: int, order: int, modes: Index, layers: Vector) -> Self:
        """Even, but for a few intervals that shrink toward the start and the end, down to these widths."""
        levels = np.log(1 / intervals / layers.clip(NARROWEST_LAYER, 1)) / np.log(GRADING)
        first, last = (GRADING ** -np.arange(1, level) / intervals for level in levels)
        points = np.sort(np.concatenate([np.linspace(0, 1, intervals + 1), first, 1 - last]))
        return cls.through(points, order, modes)

    @cached_property
    def size(self) -> int:
        return self.orders.size

    @cached_property
    def widths(self) -> Vector:
        return self.points[1:] - self.points[:-1]

    @cached_property
    def stepped(self) -> Mask:
        """Whether each control is one constant in each interval."""
        return self.modes[0] == Mode.STEPPED

    @cached_property
    def branches(self) -> Mask:
        """Whether each control stands for a comparison in the dynamics."""
        return self.modes[0] >= Mode.TRUE

    @cached_property
    def held(self) -> Mask:
        """Whether each control is held at a bound, in each interval."""
        return (self.modes == Mode.LOWER) | (self.modes == Mode.UPPER)

    @cached_property
    def opens(self) -> Mask:
        """Whether each interval is the first of an arc."""
        return np.append(True, (self.modes[1:] != self.modes[:-1]).any(axis=1))

    @cached_property
    def continues(self) -> Mask:
        """Whether each interval's controls can all go on from where those of the one before ended."""
        return ~self.opens & ~self.stepped.any()

    @cached_property
    def arc(self) -> Index:
        """The number of each interval's arc."""
        return np.cumsum(self.opens) - 1

    @cached_property
    def arc_points(self) -> Vector:
        """The fractions of the duration that bound the arcs."""
        return np.append(self.points[:-1][self.opens], 1.0)

    @cached_property
    def start_shares(self) -> Vector:
        """Where each interval starts, as a fraction of its arc."""
        return (self.points[:-1] - self.arc_points[self.arc]) / np.diff(self.arc_points)[self.arc]

    @cached_property
    def width_shares(self) -> Vector:
        """The width of each interval, as a fraction of its arc."""
        return self.widths / np.diff(self.arc_points)[self.arc]

    def fraction(self, interval: Index, position: Vector) -> Vector:
        """The fractions of the duration at these positions, from 0 to 1, in these intervals."""
        return self.points[interval] + position * self.widths[interval]

    def containing(self, fractions: Vector) -> Index:
        """The interval of each fraction. A mesh point belongs to the one that it starts."""
        return self.points[1:-1].searchsorted(fractions, side="right")

    def move_switches(self, arc_points: Vector) -> "Mesh":
        """The same mesh with its switches moved."""
        return replace(self, points=np.interp(self.points, self.arc_points, arc_points))

    def cut(self, points: Vector, orders: Index) -> "Mesh":
        """The same arcs in other intervals. `orders` are by the present intervals."""
        parent = self.containing((points[1:] + points[:-1]) / 2)
        return Mesh(points, orders[parent], self.modes[parent], self.resting[parent])

    def divide(self, parts: Index, orders: Index) -> "Mesh":
        """Each interval in so many equal parts."""
        parent = np.repeat(np.arange(self.size), parts)
        position = (np.arange(parent.size) - (np.cumsum(parts) - parts)[parent]) / parts[parent]
        return self.cut(np.append(self.fraction(parent, position), 1.0), orders)

    def branch(self, branchings: Mapping[int, Branching]) -> "Mesh":
        """The mesh with a point at each crossing, and with these controls true or false between those."""
        if not branchings:
            return self
        crossings = np.concatenate([branching.crossings for branching in branchings.values()])
        distances = abs(self.points[1:-1, None] - crossings).min(axis=1, initial=1.0)
        kept = self.points[1:-1][distances > SLIVER * self.widths[1:]]
        mesh = self.cut(np.unique([0.0, *kept, *crossings, 1.0]), self.orders)
        middles = mesh.points[:-1] + mesh.widths / 2
        for j, (starts_true, own) in branchings.items():
            has_turned = own.searchsorted(middles) % 2 == 1
            mesh.modes[:, j] = np.where(has_turned != starts_true, Mode.TRUE, Mode.FALSE)
        return mesh

    def crossings(self, j: int) -> Vector:
        """The fractions of the duration at which a control changes its mode."""
        return self.points[1:-1][np.diff(self.modes[:, j]) != 0]

    def release(self, stepped: Index) -> "Mesh":
        """The same intervals with these controls stepped, and no others held but the branches."""
        modes = np.where((self.modes == Mode.SINGULAR).all(axis=0) | self.branches, self.modes, Mode.FREE)
        modes[:, stepped] = Mode.STEPPED
        return replace(self, modes=modes)

    def lower_degree(self, controls: Mask) -> "Mesh":
        """With these controls posed as singular ones wherever they were free."""
        return replace(self, modes=np.where(controls & (self.modes == Mode.FREE), Mode.SINGULAR, self.modes))
