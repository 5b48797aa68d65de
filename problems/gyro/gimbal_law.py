"""A gimbal law: alpha and beta as cubics between samples of their values and rates."""

from functools import cached_property
from typing import Any

import numpy as np

from orbitbench.problems.mechanics.vectors import Floats


class GimbalLaw:
    """Takes degrees and gives radians, alpha in the first row. A repeated time is a jump.

    Piece k runs from sample k to sample k + 1.
    """

    def __init__(self, time_s: Floats, angles_deg: Any, rates_deg_s: Any) -> None:
        self.time_s = time_s
        self.angles = np.radians(angles_deg)
        self.rates = np.radians(rates_deg_s)
        self.lengths = np.diff(time_s)
        self.pieces = np.flatnonzero(self.lengths > 0)
        self.jumps = np.flatnonzero(self.lengths == 0)

    @cached_property
    def coefficients(self) -> Floats:
        """By power of the time since the piece began, then gimbal, then piece."""
        h = np.where(self.lengths > 0, self.lengths, np.inf)
        slope = np.diff(self.angles) / h
        left, right = self.rates[:, :-1], self.rates[:, 1:]
        square = (3 * slope - 2 * left - right) / h
        cube = (left + right - 2 * slope) / h / h
        return np.array([self.angles[:, :-1], left, square, cube])

    def at(self, piece: Any, elapsed: Any) -> tuple[Floats, Floats, Floats]:
        """Angles, rates and accelerations, for arrays of pieces and of times since they began."""
        a, b, c, d = self.coefficients[:, :, piece]
        t = elapsed
        return a + t * (b + t * (c + t * d)), b + t * (2 * c + 3 * t * d), 2 * c + 6 * t * d

    def accelerations(self) -> Floats:
        """At each sample: of the piece that it begins, or else of the one that it ends."""
        values = np.zeros_like(self.angles)
        values[:, self.pieces + 1] = self.at(self.pieces, self.lengths[self.pieces])[2]
        values[:, self.pieces] = self.at(self.pieces, 0.0)[2]
        return values

    def peak_rate(self) -> float:
        """The greatest rate of either gimbal, between the samples too."""
        _, _, c, d = self.coefficients
        vertex = np.clip(np.divide(-c, 3 * d, out=np.zeros_like(c), where=d != 0), 0, self.lengths)
        between = self.at(np.arange(self.lengths.size), vertex)[1]
        return float(np.abs(np.hstack([self.rates, between])).max())
