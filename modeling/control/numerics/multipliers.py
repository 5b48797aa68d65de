"""A solution's multipliers as functions of time, so that they outlive its mesh."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from orbitbench.modeling.control.numerics.piecewise import Piecewise
from orbitbench.modeling.control.problem import Track
from orbitbench.modeling.program import Vector


class TrackMultipliers(NamedTuple):
    """The fractions of the duration at which a quantity was bounded, and the multipliers there."""

    fractions: Vector
    values: Vector


@dataclass(frozen=True, eq=False)
class Multipliers:
    """Derivatives of the minimized objective, in the model's units.

    Attributes:
        fractions: Of the duration, at the states' nodes.
        costates: A row for each of those.
        tracks: The multipliers of each bounded quantity that varies with time.
        goals: The weights of the objective and the end constraints in the Lagrangian.
        integrals: The weights of the integrands.
        chosen: The multipliers of the bounds on the duration and the variables.
    """

    fractions: Vector
    costates: Vector
    tracks: Mapping[Track, TrackMultipliers]
    goals: Vector
    integrals: Vector
    chosen: Vector

    def costates_at(self, fractions: Vector) -> Vector:
        """The costates at these fractions of the duration, interpolated linearly, with a row for each."""
        return Piecewise.linear(self.fractions, self.costates)(fractions)

    def spread(self, track: Track, fractions: Vector) -> Vector:
        """A track's multipliers moved to other times. Their sum is kept, since some are impulses."""
        if track not in self.tracks or not fractions.size or not self.tracks[track].fractions.size:
            return np.zeros(fractions.size)
        old, values = self.tracks[track]
        return np.diff(np.interp(_cells(fractions), _cells(old), np.append(0, np.cumsum(values))))


def _cells(fractions: Vector) -> Vector:
    """The edges of the stretches of time that are nearest to each fraction."""
    return np.concatenate([[0.0], (fractions[1:] + fractions[:-1]) / 2, [1.0]])
