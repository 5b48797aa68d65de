"""The answer to a user's optimal control problem, by the model's own names."""

from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, PositiveFloat, PrivateAttr, model_validator

from orbitbench.modeling.control.problem import Equations
from orbitbench.modeling.control.trajectory import Guess, Trajectory
from orbitbench.modeling.errors import suggest
from orbitbench.modeling.program import Vector
from orbitbench.problems.schema import Array, Keys, Solution

if TYPE_CHECKING:
    from scipy.interpolate import PPoly

MAX_TERMS = 24  # of a polynomial: a repaired direction times its size has no more
ROUNDING = 1e-14  # of a time


class Polynomial(Keys):
    """As scipy.interpolate.PPoly has them: the highest power of t - breakpoint comes first."""

    breakpoints: Array
    coefficients: Array

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        points, shape = self.breakpoints, self.coefficients.shape
        if points.ndim != 1 or points.size < 2 or (points[1:] <= points[:-1]).any():
            raise ValueError("breakpoints should be two or more increasing times")
        if len(shape) not in (2, 3) or shape[1] != points.size - 1 or not 1 <= shape[0] <= MAX_TERMS:
            raise ValueError(f"coefficients should have 1 to {MAX_TERMS} rows, and a column for each piece")
        return self

    def piece_before(self, time: Vector) -> Any:
        return self.breakpoints[1:-1].searchsorted(time * (1 - ROUNDING))

    def __call__(self, time: ArrayLike, piece: Any = None) -> Vector:
        """At a jump this is the value before it, unless the `piece` of each time is given."""
        times = np.asarray(time, float)
        piece = self.piece_before(times) if piece is None else piece
        elapsed = np.reshape(
            times - self.breakpoints[piece], times.shape + (1,) * (self.coefficients.ndim - 2)
        )
        value = self.coefficients[0, piece]
        for row in self.coefficients[1:]:
            value = value * elapsed + row[piece]
        return value


class ControlSolution(Solution):
    """`solution[name]` is a state or a control at each of `time`, a variable, or one of these fields."""

    duration: PositiveFloat
    time: Array
    states: dict[str, Array]
    controls: dict[str, Array]
    variables: dict[str, Array] = Field(default_factory=dict)
    polynomials: dict[str, Polynomial]
    mesh: Array | None = None
    switches: Array | None = None
    costates: dict[str, Array] | None = None
    hamiltonian: Array | None = None
    duals: dict[str, Array] | None = None
    _start: Guess | None = PrivateAttr(None)

    @classmethod
    def of(cls, trajectory: Trajectory, equations: Equations) -> Self:
        """The parts that these equations name: presolve may have added controls and constraints."""
        pieces = {name: trajectory.pieces(name) for name in [*equations.states, *equations.controls]}
        hamiltonian, duals = trajectory.hamiltonian, trajectory.duals
        solution = cls(
            duration=trajectory.duration,
            time=trajectory.time,
            states=trajectory.states,
            controls={name: trajectory.controls[name] for name in equations.controls},
            variables=trajectory.variables,
            polynomials={name: Polynomial(coefficients=c, breakpoints=x) for name, (c, x) in pieces.items()},
            mesh=trajectory.mesh,
            switches=trajectory.switches,
            costates=trajectory.costates,
            hamiltonian=hamiltonian if hamiltonian is not None and np.isfinite(hamiltonian).all() else None,
            duals=duals
            and {name: duals[name] for name in [*equations.path_constraints, *equations.end_constraints]},
        )
        solution._start = trajectory.as_guess()
        return solution

    @model_validator(mode="after")
    def _with_scalars(self) -> Self:
        """A scalar variable or dual is a float, not an array of no dimensions."""
        for named in self.variables, self.duals or {}:
            named.update({name: value[()] for name, value in named.items()})
        return self

    @model_validator(mode="after")
    def _is_a_table(self) -> Self:
        listed = [*self.states.values(), *self.controls.values()]
        if self.time.ndim != 1 or any(values.ndim not in (1, 2) for values in listed):
            raise ValueError("time should be a list of numbers, and each state and control a list of values")
        return self

    def __getitem__(self, key: str) -> Any:
        named = {**dict(self), **self.states, **self.controls, **self.variables}
        if key not in named:
            raise KeyError(f"The solution has no '{key}'. {suggest(str(key), named)}")
        return named[key]

    @property
    def curve_names(self) -> list[str]:
        """The states and controls that `at` knows."""
        return list(self.polynomials)

    @property
    def solver_bound(self) -> None:
        """A bound on one mesh is none on the problem."""

    def at(self, name: str, time: ArrayLike) -> Vector:
        """A state or a control at any times within the duration. At a jump, the value before it."""
        return self._curve(name)(time)

    def polynomial(self, name: str) -> "PPoly":
        """A state or a control, exactly, as a function of time. A control may jump at the breakpoints."""
        from scipy.interpolate import PPoly  # slow to import

        curve = self._curve(name)
        return PPoly(curve.coefficients.copy(), curve.breakpoints.copy())

    def _curve(self, name: str) -> Polynomial:
        if name not in self.polynomials:
            cure = suggest(name, self.polynomials)
            raise KeyError(f"The solution has no state or control '{name}'. {cure}")
        return self.polynomials[name]

    def rows(self) -> list[dict[str, Any]]:
        columns = {"time": self.time}
        for name, values in (self.states | self.controls).items():
            columns |= (
                {name: values} if values.ndim == 1 else {f"{name}[{i}]": v for i, v in enumerate(values.T)}
            )
        return [
            dict(zip(columns, map(float, row), strict=True)) for row in zip(*columns.values(), strict=False)
        ]

    def as_guess(self) -> Guess | None:
        """What a warm start can use besides the values: the mesh and multipliers. A file has lost them."""
        return self._start
