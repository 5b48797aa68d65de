"""The answer to a user's optimal control problem, by the model's own names."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, PositiveFloat, PrivateAttr, model_validator

from orbitbench.modeling.control.phased_values import PhasedValues
from orbitbench.modeling.control.phases import PhasedProblem
from orbitbench.modeling.control.problem import Equations
from orbitbench.modeling.control.trajectory import Guess, Trajectory
from orbitbench.modeling.errors import suggest
from orbitbench.modeling.program import Vector
from orbitbench.problems.mistakes import validate
from orbitbench.problems.schema import Array, Keys, Solution

if TYPE_CHECKING:
    from scipy.interpolate import PPoly

MAX_TERMS = 24  # of a polynomial: a repaired direction times its size has no more
ROUNDING = 1e-14  # of a time


class Polynomial(Keys):
    """A piecewise polynomial of time, in the layout of `scipy.interpolate.PPoly`.

    Attributes:
        breakpoints: The ends of the pieces.
        coefficients: By falling power of the time since a piece began, by piece, and for a vector by entry.
    """

    breakpoints: Array
    coefficients: Array

    @model_validator(mode="after")
    def _require_whole_pieces(self) -> Self:
        points, shape = self.breakpoints, self.coefficients.shape
        if points.ndim != 1 or points.size < 2 or (points[1:] <= points[:-1]).any():
            raise ValueError("breakpoints should be two or more increasing times")
        if len(shape) not in (2, 3) or shape[1] != points.size - 1 or not 1 <= shape[0] <= MAX_TERMS:
            raise ValueError(f"coefficients should have 1 to {MAX_TERMS} rows, and a column for each piece")
        return self

    def piece_before(self, time: Vector) -> Any:
        """The number of the piece that holds each time. At a breakpoint it is the piece that ends there."""
        return self.breakpoints[1:-1].searchsorted(time * (1 - ROUNDING))

    def shift(self, by: float) -> "Polynomial":
        """The same curve so much later, without any piece that rounding has left no width."""
        points = self.breakpoints + by
        has_width = np.diff(points) > 0
        return Polynomial(
            breakpoints=points[np.append(True, has_width)], coefficients=self.coefficients[:, has_width]
        )

    def __call__(self, time: ArrayLike, piece: Any = None) -> Vector:
        """The values at these times. At a jump, that before it, unless each time's `piece` is given."""
        times = np.asarray(time, float)
        piece = self.piece_before(times) if piece is None else piece
        elapsed = times - self.breakpoints[piece]
        if self.coefficients.ndim == 3:
            elapsed = elapsed[..., None]
        value = self.coefficients[0].take(piece, axis=0)
        for row in self.coefficients[1:]:
            value *= elapsed
            value += row.take(piece, axis=0)
        return value


class ControlAnswer(Solution):
    """The solution of a model of one phase, or of several."""

    solver_bound: ClassVar[None] = None  # a bound on one mesh is none on the problem

    @classmethod
    def from_data(cls, data: Mapping[str, Any], folder: Path | None = None) -> Any:
        is_phased = isinstance(data, Mapping) and "phases" in data
        return validate(PhasedSolution if is_phased else ControlSolution, data, folder)


class ControlSolution(ControlAnswer):
    """The solution in one phase, from the time `start` on.

    `solution[name]` is a state, a control or an algebraic variable at each of `time`, a variable, or one of
    these fields. An array over time has a row for each of `time`.

    Attributes:
        name: The phase's, in a model of several.
        start: The time at which the phase begins.
        duration: The phase's length.
        time: The times at which the curves are listed, from the start to the end.
        states: Their values by name; likewise `controls` and `algebraics`.
        variables: The unknowns that do not vary with time.
        polynomials: Each state and control as a function of time. The checker flies those of the controls.
        mesh: The ends of the transcription's intervals.
        switches: The located times at which a control reaches or leaves a bound, or the dynamics jump.
        costates: By the names of the states. None if the solver gave no multipliers.
        hamiltonian: Its values, from those costates.
        duals: By the names of the path and end constraints.
    """

    name: str = ""
    start: float = 0.0
    duration: PositiveFloat
    time: Array
    states: dict[str, Array]
    controls: dict[str, Array]
    algebraics: dict[str, Array] = Field(default_factory=dict)
    variables: dict[str, Array] = Field(default_factory=dict)
    polynomials: dict[str, Polynomial]
    mesh: Array | None = None
    switches: Array | None = None
    costates: dict[str, Array] | None = None
    hamiltonian: Array | None = None
    duals: dict[str, Array] | None = None
    _guess: Guess | None = PrivateAttr(None)

    @classmethod
    def of(cls, trajectory: Trajectory, equations: Equations) -> Self:
        """The parts that these equations name: presolve may have added controls and constraints."""
        polynomials = {}
        for name in [*equations.states, *equations.controls]:
            coefficients, breakpoints = trajectory.pieces(name)
            polynomials[name] = Polynomial(coefficients=coefficients, breakpoints=breakpoints)
        curves = {name: trajectory.controls[name] for name in equations.controls}
        hamiltonian, duals = trajectory.hamiltonian, trajectory.duals
        constraints = [*equations.path_constraints, *equations.end_constraints]
        solution = cls(
            duration=trajectory.duration,
            time=trajectory.time,
            states=trajectory.states,
            controls={name: each for name, each in curves.items() if name not in equations.algebraics},
            algebraics={name: curves[name] for name in equations.algebraics},
            variables=trajectory.variables,
            polynomials=polynomials,
            mesh=trajectory.mesh,
            switches=trajectory.switches,
            costates=trajectory.costates,
            hamiltonian=hamiltonian if hamiltonian is not None and np.isfinite(hamiltonian).all() else None,
            duals=duals and {name: duals[name] for name in constraints if name in duals},
        )
        solution._guess = trajectory.as_guess()
        return solution

    @model_validator(mode="after")
    def _convert_scalars(self) -> Self:
        _unwrap_scalars(self.variables, self.duals or {})
        return self

    @model_validator(mode="after")
    def _require_table(self) -> Self:
        listed = self.curves.values()
        if self.time.ndim != 1 or any(values.ndim not in (1, 2) for values in listed):
            raise ValueError("time should be a list of numbers, and each state and control a list of values")
        return self

    def __getitem__(self, key: str) -> Any:
        named = {**dict(self), **self.curves, **self.variables}
        if key not in named:
            raise KeyError(f"The solution has no '{key}'. {suggest(str(key), named)}")
        return named[key]

    @property
    def curves(self) -> dict[str, Vector]:
        """The states, the controls and the algebraic variables, at each of `time`."""
        return self.states | self.controls | self.algebraics

    @property
    def curve_names(self) -> list[str]:
        """The states and controls that `at` knows."""
        return list(self.polynomials)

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
        """A row for each of `time`, with a column for each entry of a state or a control."""
        columns = {"time": self.time}
        for name, values in self.curves.items():
            if values.ndim == 1:
                columns[name] = values
            else:
                columns |= {f"{name}[{entry}]": column for entry, column in enumerate(values.T)}
        return [
            dict(zip(columns, map(float, row), strict=True)) for row in zip(*columns.values(), strict=False)
        ]

    def as_guess(self) -> Guess | None:
        """What a warm start can use besides the values: the mesh and multipliers. A file has lost them."""
        return self._guess

    def starting_at(self, start: float) -> Self:
        """The same solution on a clock by which it starts at this time."""
        if start == self.start:
            return self
        by = start - self.start
        times = {
            name: each + by
            for name in ("time", "mesh", "switches")
            if (each := getattr(self, name)) is not None
        }
        polynomials = {name: polynomial.shift(by) for name, polynomial in self.polynomials.items()}
        return self.model_copy(update={"start": start, "polynomials": polynomials, **times})


class PhasedSolution(ControlAnswer):
    """The solution of a model of several phases.

    `solution[name]` is the solution in that phase, one of the model's variables, or one of these fields.

    Attributes:
        duration: Of all phases together.
        phases: In their order, on one clock that starts at 0.
        variables: The model's own. Those of a phase are in its solution.
        duals: The model's constraints by their names, those of a phase as `PHASE.NAME`, and links as
            `PHASE.STATE(start)`.
    """

    duration: PositiveFloat
    phases: Annotated[list[ControlSolution], Field(min_length=1)]
    variables: dict[str, Array] = Field(default_factory=dict)
    duals: dict[str, Array] | None = None

    @classmethod
    def of(cls, values: PhasedValues, problem: PhasedProblem) -> Self:
        """Each phase with what the user declared in it, on the whole model's clock."""
        phases = []
        for phase, own, stated in zip(values.phases, problem.phases, problem.statement.phases, strict=True):
            solution = ControlSolution.of(phase.trajectory, own.equations)
            duals = solution.duals
            declared = {
                "name": stated.name,
                "variables": {name: solution.variables[name] for name in stated.variables},
                "duals": duals and {name: duals[name] for name in stated.path | stated.ends if name in duals},
            }
            phases.append(solution.model_copy(update=declared).starting_at(phase.start))
        return cls(duration=values.duration, phases=phases, variables=values.variables, duals=values.duals)

    @model_validator(mode="after")
    def _convert_scalars(self) -> Self:
        _unwrap_scalars(self.variables, self.duals or {})
        return self

    def __getitem__(self, key: str) -> Any:
        named = {**dict(self), **self.variables, **{phase.name: phase for phase in self.phases}}
        if key not in named:
            raise KeyError(f"The solution has no phase or variable '{key}'. {suggest(str(key), named)}")
        return named[key]

    def rows(self) -> list[dict[str, Any]]:
        """The rows of one phase after another, with None where a phase lacks a column."""
        rows = [{"phase": phase.name} | row for phase in self.phases for row in phase.rows()]
        blank = dict.fromkeys(column for row in rows for column in row)
        return [blank | row for row in rows]


def _unwrap_scalars(*tables: dict[str, Any]) -> None:
    """Make each scalar variable or dual a float, in place of an array of no dimensions."""
    for named in tables:
        named.update({name: np.asarray(value)[()] for name, value in named.items()})
