"""States and controls as functions of time: a guess, or the answer of a transcription."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from orbitbench.modeling.control.numerics.magnitudes import Magnitudes, finite
from orbitbench.modeling.control.numerics.mesh import Mesh
from orbitbench.modeling.control.numerics.multipliers import Multipliers
from orbitbench.modeling.control.numerics.nodes import chebyshev, power_basis
from orbitbench.modeling.control.numerics.piecewise import Piecewise
from orbitbench.modeling.control.phases import measure_phases
from orbitbench.modeling.control.problem import Points, Prepared, Track, split
from orbitbench.modeling.declaring.symbols import join
from orbitbench.modeling.errors import suggest
from orbitbench.modeling.outcome import Outcome
from orbitbench.modeling.program import Vector
from orbitbench.modeling.strategies.record import StartRecord

if TYPE_CHECKING:
    from scipy.interpolate import PPoly

# An angle whose samples in each piece keep this share of a turn from its bounds stays within them.
ANGLE_SAMPLES = 33
ANGLE_CLEARANCE = 1e-3
SHARE_TERMS = 12  # of a control that follows a moving bound: no law has more


@dataclass(frozen=True, eq=False)
class Guess:
    """Where a solver can start.

    Attributes:
        k: The constants.
        x: The states over the fraction of the duration.
        u: The controls over the same.
        scales: Typical sizes, as powers of two.
        multipliers: Those of an earlier answer, if it has any.
        scheme: The name of the class that transcribed an earlier answer.
        grid: The mesh of an earlier answer.
        signature: That of the equations which it fits.
    """

    k: Vector
    x: Piecewise
    u: Piecewise
    scales: Magnitudes
    multipliers: Multipliers | None
    scheme: str
    grid: Mesh | None
    signature: tuple[Any, ...]

    @property
    def duration(self) -> float:
        return float(self.k[0])


@dataclass(frozen=True, eq=False)
class Trajectory(Guess):
    """A solver's answer in one phase, which no checker has seen. `outcome.status` says how the method ended.

    `trajectory[name]` is a state or a control at each of `time`, or the value of a variable. Costates, the
    Hamiltonian and duals belong to the model's own objective, and are None if the solver gives none.

    Attributes:
        law: The controls as they are to be flown: `u`, unless the step `repair` has changed them.
        problem: As it was transcribed.
        fractions: Of the duration, at the states' nodes.
        state_values: At those nodes, with a row a node.
        increments: What each interval adds to the integrals.
        outcome: The solver's account of the program that it was given, with the history in the model's units.
    """

    grid: Mesh
    law: Piecewise
    problem: Prepared
    fractions: Vector
    state_values: Vector
    increments: Vector
    outcome: Outcome

    @property
    def succeeded(self) -> bool:
        return self.outcome.status == "success"

    @property
    def start(self) -> float:
        """A trajectory is on its phase's own clock."""
        return 0.0

    def as_start(self) -> StartRecord:
        """Its entry among a run's starts, if it is a model's only phase."""
        return Trajectories((self,)).as_start()

    def as_guess(self) -> Guess:
        """Only what a warm start needs, which holds no program."""
        return Guess(*(getattr(self, field.name) for field in fields(Guess)))

    @cached_property
    def points(self) -> Points:
        """The times, states and controls at the nodes, and the constants."""
        return Points(self.time, self.state_values, self.law(self.fractions), self.k)

    def sample(self, u: Piecewise, positions: Vector) -> tuple[Vector, Vector, Vector]:
        """Times, states and these controls at the same positions in each of their pieces, a row a point."""
        times = ((u.points[:-1, None] + u.widths[:, None] * positions) * self.duration).ravel()
        states = self.x.cut(u.points).everywhere(positions)
        controls = u.everywhere(positions)
        return times, states.reshape(times.size, -1), controls.reshape(times.size, controls.shape[2])

    @cached_property
    def _stated_law(self) -> Piecewise:
        """The law in the terms of the user's model: no shares, angles within their bounds, vectors whole."""
        return _wrap_angles(_expand_shares(self), self.problem).multiply_columns(
            self.problem.equations.sized_by
        )

    @cached_property
    def objective(self) -> float:
        """This phase's share of it."""
        return self.problem.goals(self.k).objective

    @property
    def cost(self) -> float:
        """That share as it is minimized."""
        return self.problem.equations.sign * self.objective

    @cached_property
    def time(self) -> Vector:
        return self.fractions * self.duration

    @property
    def mesh(self) -> Vector:
        """The times that bound the intervals."""
        return self.grid.points * self.duration

    @property
    def switches(self) -> Vector:
        """The located times at which a control reaches or leaves a bound."""
        return self.grid.arc_points[1:-1] * self.duration

    @cached_property
    def states(self) -> dict[str, Vector]:
        return split(self.problem.equations.states, self.state_values)

    @cached_property
    def controls(self) -> dict[str, Vector]:
        """With the algebraic variables, and any controls that presolve has added."""
        return split(self.problem.equations.controls, self._stated_law(self.fractions))

    @cached_property
    def variables(self) -> dict[str, Vector]:
        return split(self.problem.equations.variables, self.k[1:])

    def __getitem__(self, name: str) -> Any:
        named = {
            "time": self.time,
            "duration": self.duration,
            **self.states,
            **self.controls,
            **self.variables,
        }
        if name not in named:
            raise KeyError(f"The model has no '{name}'. {suggest(name, named)}")
        return np.asarray(named[name])[()]

    @property
    def curve_names(self) -> list[str]:
        """The states and controls that `at` knows."""
        return [*self.problem.equations.states, *self.problem.equations.controls]

    @property
    def solver_bound(self) -> None:
        """A bound on one mesh is none on the problem."""

    def at(self, name: str, time: ArrayLike) -> Vector:
        """A state or a control at any times."""
        return self.polynomial(name)(time)

    def polynomial(self, name: str) -> PPoly:
        """A state or a control, exactly, as a function of time. A control may jump at the breakpoints."""
        from scipy.interpolate import PPoly  # slow to import

        return PPoly(*self.pieces(name))

    def pieces(self, name: str) -> tuple[Vector, Vector]:
        """The coefficients and breakpoints of `polynomial`."""
        equations = self.problem.equations
        if name not in equations.states and name not in equations.controls:
            known = [*equations.states, *equations.controls]
            raise KeyError(f"The model has no state or control '{name}'. {suggest(name, known)}")
        is_state = name in equations.states
        curve = self.x if is_state else self._stated_law
        shapes = equations.states if is_state else equations.controls
        powers = (curve.widths * self.duration) ** np.arange(curve.terms)[:, None]
        rising = split(shapes, curve.coefficients / powers[..., None])[name]
        return rising[::-1], curve.points * self.duration

    @cached_property
    def costates(self) -> dict[str, Vector] | None:
        """At each of `time`, the derivative of the optimal objective by each state."""
        if self.multipliers is None:
            return None
        return split(self.problem.equations.states, self.problem.equations.sign * self.multipliers.costates)

    @cached_property
    def hamiltonian(self) -> Vector | None:
        """At each of `time`: costates times rates, plus the integrands as the Lagrangian weighs them."""
        if self.multipliers is None:
            return None
        values = self.problem.values(*self.points)
        of_cost = values.hamiltonian(self.multipliers.costates, self.multipliers.integrals)
        return self.problem.equations.sign * of_cost

    @cached_property
    def duals(self) -> dict[str, Vector] | None:
        """The derivative of the optimal objective by each right-hand side, moved at all times at once."""
        if self.multipliers is None:
            return None
        equations, tracks = self.problem.equations, self.multipliers.tracks
        totals = np.array([tracks[Track("path", row)].values.sum() for row in range(equations.path.numel())])
        for moved in self.problem.moved:
            holders = [moved.track]
            if moved.track.kind == "x":  # shooting has rows for some of a state's bounds
                holders += [Track("between", moved.track.number), Track("flown", moved.track.number)]
            on_bounds = join(tracks[track].values for track in holders if track in tracks)
            is_on_upper = on_bounds < 0
            totals[moved.row] += on_bounds[is_on_upper == moved.side].sum() / moved.slope
        for j, share in equations.shares.items():
            at, on_bounds = tracks[Track("u", j)]
            slopes = self.problem.path_slopes(at * self.duration, self.x(at), self.u(at), self.k)
            for row, is_on_bound in zip(share.rows, (on_bounds > 0, on_bounds < 0), strict=True):
                if row is not None:
                    totals[row] += (on_bounds / slopes[:, row, equations.nx + j])[is_on_bound].sum()
        for row, end in equations.held_at_start.items():
            totals[row] = -self.multipliers.goals[1 + end]
        totals[list(equations.rows_without_duals)] = np.nan
        of_path = split(equations.path_constraints, equations.sign * totals)
        return {
            **{name: dual for name, dual in of_path.items() if not np.isnan(dual).any()},
            **split(equations.end_constraints, -self.problem.equations.sign * self.multipliers.goals[1:]),
        }


@dataclass(frozen=True, eq=False)
class Trajectories:
    """A solver's answer in all phases, each on its own clock. They share one outcome."""

    phases: tuple[Trajectory, ...]

    @property
    def outcome(self) -> Outcome:
        return self.phases[0].outcome

    @property
    def succeeded(self) -> bool:
        return self.phases[0].succeeded

    @property
    def problems(self) -> tuple[Prepared, ...]:
        return tuple(phase.problem for phase in self.phases)

    @property
    def grids(self) -> tuple[Mesh, ...]:
        return tuple(phase.grid for phase in self.phases)

    @property
    def has_multipliers(self) -> bool:
        return all(phase.multipliers is not None for phase in self.phases)

    @property
    def has_steps(self) -> bool:
        """Whether some control is one constant in each interval."""
        return any(phase.grid.stepped.any() for phase in self.phases)

    @cached_property
    def objective(self) -> float:
        return sum(phase.objective for phase in self.phases)

    @property
    def cost(self) -> float:
        """The objective as it is minimized."""
        return sum(phase.cost for phase in self.phases)

    @cached_property
    def magnitudes(self) -> list[Magnitudes]:
        """Of each phase. That of the objective is the whole one's."""
        with np.errstate(all="ignore"):
            return measure_phases(self.problems, [phase.points for phase in self.phases])

    def as_start(self) -> StartRecord:
        """Its entry among a run's starts."""
        return StartRecord(self.outcome.status, self.objective, self.outcome.iterations)

    def with_outcome(self, outcome: Outcome) -> Trajectories:
        return Trajectories(tuple(replace(phase, outcome=outcome) for phase in self.phases))

    def without_multipliers(self) -> tuple[Trajectory, ...]:
        """As a start for a program on which those would mislead."""
        return tuple(replace(phase, multipliers=None) for phase in self.phases)


def _expand_shares(trajectory: Trajectory) -> Piecewise:
    """The law with the stated control in the place of each share, as a polynomial along the states."""
    law, problem = trajectory.law, trajectory.problem
    if not (columns := list(problem.equations.shares)):
        return law
    samples = trajectory.sample(law, chebyshev(SHARE_TERMS))
    values = finite(problem.shared_controls(*samples, trajectory.k)).reshape(-1, SHARE_TERMS, len(columns))
    coefficients = np.pad(law.coefficients, [(0, SHARE_TERMS - law.terms), (0, 0), (0, 0)])
    # Fitting only the changes within a piece keeps the rounding of the high powers small.
    coefficients[..., columns] = (power_basis(chebyshev, SHARE_TERMS) @ (values - values[:, :1])).swapaxes(
        0, 1
    )
    coefficients[0][:, columns] += values[:, 0]
    return Piecewise(law.points, coefficients)


def _wrap_angles(law: Piecewise, problem: Prepared) -> Piecewise:
    """Bring each angle that has wound past its stated bounds back between them."""
    for j in np.flatnonzero(problem.periods).tolist():
        lower, upper = problem.stated_bounds[:, j]
        period = problem.periods[j]
        values = law.everywhere(np.linspace(0, 1, ANGLE_SAMPLES))[..., j]
        clearance = min(values.min() - lower, upper - values.max())
        if clearance < ANGLE_CLEARANCE * period:
            law = law.wrap(j, lower if np.isfinite(lower) else upper - period, period)
    return law
