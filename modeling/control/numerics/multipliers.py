"""A solution's multipliers as functions of time, so that they outlive its mesh."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from orbitbench.modeling.control.numerics.piecewise import Piecewise
from orbitbench.modeling.control.problem import Track
from orbitbench.modeling.program import Vector


@dataclass(frozen=True, eq=False)
class Multipliers:
    """Derivatives of the minimized objective, in the model's units.

    `costates` has a row for each of the `fractions`. `tracks` holds the fractions at which each quantity was
    bounded, and the multipliers there. `goals` weighs the objective and the end constraints in the
    Lagrangian, `integrals` the integrands, and `chosen` is by the bounds of the constants.
    """

    fractions: Vector
    costates: Vector
    tracks: Mapping[Track, tuple[Vector, Vector]]
    goals: Vector
    integrals: Vector
    chosen: Vector

    def costates_at(self, fractions: Vector) -> Vector:
        return Piecewise.linear(self.fractions, self.costates)(fractions)

    def spread(self, track: Track, fractions: Vector) -> Vector:
        """A track's multipliers moved to other times. Their sum is kept, since some are impulses."""
        if track not in self.tracks or not fractions.size or not self.tracks[track][0].size:
            return np.zeros(fractions.size)
        old, values = self.tracks[track]
        return np.diff(np.interp(_cells(fractions), _cells(old), np.append(0, np.cumsum(values))))


def _cells(fractions: Vector) -> Vector:
    return np.concatenate([[0.0], (fractions[1:] + fractions[:-1]) / 2, [1.0]])
