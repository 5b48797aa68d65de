"""A user's choice of transcription and mesh, read and checked."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, Self

import numpy as np

from orbitbench.modeling.control.options import MAX_DEGREE, MAX_STARTS
from orbitbench.modeling.control.transcription.collocation import HermiteSimpson, Radau, Trapezoid
from orbitbench.modeling.control.transcription.multiple_shooting import MultipleShooting
from orbitbench.modeling.control.transcription.scheme import Scheme
from orbitbench.modeling.control.transcription.single_shooting import SingleShooting
from orbitbench.modeling.errors import InputError, suggest
from orbitbench.modeling.program import Vector

SCHEMES: dict[str, type[Scheme]] = {
    "radau": Radau,
    "hermite-simpson": HermiteSimpson,
    "trapezoid": Trapezoid,
    "multiple-shooting": MultipleShooting,
    "single-shooting": SingleShooting,
}
ROUNDING = 1e-12  # fractions of the duration that lie closer are one and the same
Intervals = int | Sequence[float] | Vector


@dataclass(frozen=True, eq=False)
class Plan:
    """How the user wants a problem solved.

    Attributes:
        scheme: The transcription.
        order: The collocation points or Runge-Kutta steps in each interval of the first mesh.
        fixed_points: The user's own mesh in fractions of the duration, which no step changes; or None.
        tolerance: The relative error that refinement aims at.
        starts: How many starts are asked for. None leaves it to the step `starts`.
        is_stepped: Whether every control is constant in each interval of the fixed mesh.
    """

    scheme: type[Scheme]
    order: int
    fixed_points: Vector | None
    tolerance: float
    starts: int | None
    is_stepped: bool = False

    @classmethod
    def read(
        cls,
        transcription: str,
        intervals: Intervals | None,
        degree: int | None,
        tolerance: float,
        starts: int | None,
    ) -> Self:
        """The plan for the options of `solve_control`, or an `InputError` with the cure."""
        if transcription not in SCHEMES:
            cure = suggest(str(transcription), SCHEMES)
            raise InputError(f"Unknown transcription '{transcription}'. {cure}")
        _require_count("degree", degree, MAX_DEGREE)
        _require_count("starts", starts, MAX_STARTS)
        scheme = SCHEMES[transcription]
        order = degree if degree and scheme is Radau else scheme.first_order
        points = None if intervals is None else _read_points(intervals, scheme.most_given)
        return cls(scheme, order, points, tolerance, starts)

    @property
    def is_fixed(self) -> bool:
        return self.fixed_points is not None

    def with_steps(self) -> Self:
        """The same with stepped controls, on the user's mesh or else on the transcription's own for steps."""
        even = np.linspace(0, 1, self.scheme.stepped_intervals + 1)
        return replace(self, fixed_points=self.fixed_points if self.is_fixed else even, is_stepped=True)


def _read_points(intervals: Intervals, most: int) -> Vector:
    if np.ndim(intervals) == 0:
        _require_count("intervals", intervals, most)
        return np.linspace(0, 1, int(np.asarray(intervals)) + 1)
    points = np.array(intervals, float).ravel()
    _require_count("intervals", points.size - 1, most)
    if points[0] != 0 or abs(points[-1] - 1) > ROUNDING or not (np.diff(points) > ROUNDING).all():
        raise InputError(
            "intervals: should be a count, or fractions of the duration that increase from 0 to 1."
        )
    return np.append(points[:-1], 1.0)


def _require_count(name: str, count: Any, most: int) -> None:
    if count is not None and not (isinstance(count, Integral) and 1 <= int(count) <= most):
        raise InputError(f"{name}: should be a whole number from 1 to {most:,}, not {count!r}.")
