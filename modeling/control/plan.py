"""A user's choice of transcription and mesh, read and checked."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from orbitbench.modeling.control.numerics.mesh import Mesh, Mode
from orbitbench.modeling.control.options import (
    MAX_DEGREE,
)
from orbitbench.modeling.control.presolve.simplify import prepare
from orbitbench.modeling.control.problem import ControlProblem
from orbitbench.modeling.control.starting.first_guess import first_guess
from orbitbench.modeling.control.trajectory import Guess
from orbitbench.modeling.control.transcription.collocation import HermiteSimpson, Radau, Trapezoid
from orbitbench.modeling.control.transcription.multiple_shooting import MultipleShooting
from orbitbench.modeling.control.transcription.scheme import Scheme
from orbitbench.modeling.control.transcription.single_shooting import SingleShooting
from orbitbench.modeling.control.transcription.task import Run
from orbitbench.modeling.errors import InputError, suggest
from orbitbench.modeling.outcome import Solve
from orbitbench.modeling.program import Vector

SCHEMES: dict[str, type[Scheme]] = {
    "radau": Radau,
    "hermite-simpson": HermiteSimpson,
    "trapezoid": Trapezoid,
    "multiple-shooting": MultipleShooting,
    "single-shooting": SingleShooting,
}
Intervals = int | Sequence[float] | Vector


@dataclass(frozen=True)
class Plan:
    """The user's options."""

    transcription: str
    intervals: Intervals | None
    degree: int | None
    tolerance: float

    def set_up(self, problem: ControlProblem, guess: Guess, solve: Solve) -> tuple[Run, Guess]:
        if self.transcription not in SCHEMES:
            cure = suggest(str(self.transcription), SCHEMES)
            raise InputError(f"Unknown transcription '{self.transcription}'. {cure}")
        require_count("degree", self.degree, MAX_DEGREE)
        scheme, fixed = SCHEMES[self.transcription], None
        order = self.degree if self.degree and scheme is Radau else scheme.first_order
        if self.intervals is not None:
            fixed = Mesh.through(
                _points(self.intervals, scheme.most_given), order, np.full(problem.equations.nu, Mode.FREE)
            )
        with np.errstate(all="ignore"):
            prepared = prepare(problem, guess)
        run = Run(prepared, scheme, solve, self.tolerance, order, fixed)
        narrowed = any(moved.track[0] == "u" for moved in prepared.moved)
        return run, first_guess(prepared) if narrowed else guess


def _points(intervals: Intervals, most: int) -> Vector:
    if np.ndim(intervals) == 0:
        require_count("intervals", intervals, most)
        return np.linspace(0, 1, int(np.asarray(intervals)) + 1)
    points = np.array(intervals, float).ravel()
    require_count("intervals", points.size - 1, most)
    if points[0] != 0 or abs(points[-1] - 1) > 1e-12 or not (np.diff(points) > 1e-12).all():
        raise InputError(
            "intervals: should be a count, or fractions of the duration that increase from 0 to 1."
        )
    return np.append(points[:-1], 1.0)


def require_count(name: str, count: Any, most: int) -> None:
    if count is not None and not (isinstance(count, Integral) and 1 <= int(count) <= most):
        raise InputError(f"{name}: should be a whole number from 1 to {most:,}, not {count!r}.")
