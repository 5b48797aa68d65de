"""Open-loop wheel torques, as part of a solution."""

from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import model_validator

from orbitbench.problems.schema import Array, Keys

MAX_PIECES = 20_000
MAX_ORDER = 32
INSTANT = 1e-9  # of the whole duration: a shorter phase would not advance the times
PEAK_SAMPLES = 65  # twice the greatest order


class TorqueHistory(Keys):
    """One polynomial an axis between each two of `time_s`, laid out as for `scipy.interpolate.PPoly`.

    `coefficients[k, i]` holds the three axes on piece i, highest power of the time since its start first.
    With one k these are plain constant torques in N m.
    """

    time_s: Array
    coefficients: Array

    @model_validator(mode="after")
    def _fits(self) -> Self:
        times, shape = self.time_s, self.coefficients.shape
        if times.ndim != 1 or times.size < 2 or times[0] != 0 or (np.diff(times) <= 0).any():
            raise ValueError("should have two or more `time_s` that start at 0 and increase")
        if shape[1:] != (times.size - 1, 3) or not shape[0]:
            raise ValueError(f"should have `coefficients` of shape (order, {times.size - 1}, 3), not {shape}")
        if shape[1] > MAX_PIECES or shape[0] > MAX_ORDER:
            raise ValueError(f"may have at most {MAX_PIECES} pieces of order {MAX_ORDER}")
        return self

    @classmethod
    def of_phases(cls, *phases: tuple[Any, float]) -> Self:
        """Join `PPoly`s on [0, 1] end to end, each stretched to its duration. An instant is left out."""
        duration = sum(span for _, span in phases)
        phases = tuple((polynomial, span) for polynomial, span in phases if span > INSTANT * duration)
        order = max(len(polynomial.c) for polynomial, _ in phases)
        times, parts = [np.zeros(1)], []
        for polynomial, span in phases:
            times.append(times[-1][-1] + span * polynomial.x[1:])
            padded = np.pad(polynomial.c, ((order - len(polynomial.c), 0), (0, 0), (0, 0)))
            parts.append(padded / span ** np.arange(order)[::-1, None, None])
        return cls(time_s=np.concatenate(times), coefficients=np.concatenate(parts, axis=1))

    @property
    def end_s(self) -> float:
        return float(self.time_s[-1])

    def on_piece(self, piece: int, time_s: Any) -> NDArray[np.float64]:
        """The torque by one piece's polynomial, with the axis first."""
        elapsed = np.asarray(time_s) - self.time_s[piece]
        return np.polynomial.polynomial.polyval(elapsed, self.coefficients[::-1, piece])

    def peak_n_m(self) -> float:
        """The largest torque on any axis, over `PEAK_SAMPLES` points of each piece."""
        grids = np.linspace(self.time_s[:-1], self.time_s[1:], PEAK_SAMPLES, axis=1)
        return float(np.max([np.abs(self.on_piece(piece, grid)).max() for piece, grid in enumerate(grids)]))
