"""Restates a problem, with the same solutions, in the form that solvers handle best."""

from dataclasses import dataclass, fields, replace

import casadi as ca
import numpy as np

from orbitbench.modeling.control.numerics.magnitudes import finite
from orbitbench.modeling.control.presolve.invariants import final_bounds
from orbitbench.modeling.control.presolve.simple_bounds import MovedRow, moved_bounds
from orbitbench.modeling.control.problem import ControlProblem, Equations, Index, Mask, pattern
from orbitbench.modeling.control.trajectory import Guess
from orbitbench.modeling.control.transcription.blocks import once
from orbitbench.modeling.program import Vector

SAMPLES = 12
PERIODS = (2 * np.pi, 360.0)


@dataclass(frozen=True, eq=False)
class Prepared(ControlProblem):
    """A control with a period is an angle, and may wind past `stated_bounds` until its law is written.

    `switching` controls can jump between their bounds. `tied` ones are held by an equation along the path.
    `layers` are the widths of the boundary layers, as fractions of the duration.
    """

    stated_bounds: Vector
    periods: Vector
    moved: list[MovedRow]
    final_bounds: Vector
    switching: Index
    tied: Mask
    layers: Vector

    @property
    def partners(self) -> Mask:
        """The controls that share an inequality with a switching one, and so may jump with it."""
        rows = self.equations.path_controls
        return rows[rows[:, self.switching].any(axis=1)].any(axis=0) & ~self.tied

    def unwound(self, j: int, angles: Vector) -> Vector:
        """Without jumps of a whole turn, and centered on the stated bounds or on zero."""
        period, bounds = self.periods[j], self.stated_bounds[:, j]
        smooth = np.unwrap(angles, period=period)
        center = (
            bounds.mean()
            if np.isfinite(bounds).all()
            else np.clip(0, bounds[0] + period / 2, bounds[1] - period / 2)
        )
        return smooth - period * np.round(((smooth.min() + smooth.max()) / 2 - center) / period)


def prepare(problem: ControlProblem, guess: Guess) -> Prepared:
    """What holds at some random points is taken to hold everywhere."""
    e, random = problem.equations, np.random.default_rng(0)
    x, u, k = guess.scales.x, guess.scales.u, guess.scales.k

    def sample(count: int) -> tuple[Vector, Vector, Vector, Vector]:
        def drawn(bounds: Vector, center: Vector, spread: Vector) -> Vector:
            center = center.clip(*bounds)
            low, high = np.maximum(center - spread, bounds[0]), np.minimum(center + spread, bounds[1])
            return low + (high - low) * random.random((count, center.size))

        constants = k * random.uniform(0.5, 1, (count, k.size))
        states = drawn(problem.state_bounds, finite(problem.initial), x / 2)
        return (
            constants[:, 0] * random.random(count),
            states,
            drawn(problem.control_bounds, 0 * u, u),
            constants,
        )

    points = sample(SAMPLES)
    bounds, path_bounds, moved = moved_bounds(problem)
    state_bounds, control_bounds = bounds[:, : e.nx], bounds[:, e.nx :]
    periods = _periods(problem, control_bounds, points)
    tied = e.path_controls[path_bounds[0] == path_bounds[1]].any(axis=0)
    room = control_bounds[1] - control_bounds[0]
    switching = (
        linear_controls(e) & (room > 0) & (room < np.inf) & ~tied & ~_on_curves(problem, path_bounds, points)
    )
    stated = {field.name: getattr(problem, field.name) for field in fields(ControlProblem)}
    stated["control_bounds"] = np.where(periods > 0, [[-np.inf], [np.inf]], control_bounds)
    stated["state_bounds"], stated["path_bounds"] = state_bounds, path_bounds
    return Prepared(
        **stated,
        stated_bounds=control_bounds,
        periods=periods,
        moved=moved,
        final_bounds=final_bounds(replace(problem, state_bounds=state_bounds), x, sample),
        switching=np.flatnonzero(switching),
        tied=tied,
        layers=_layers(problem, guess),
    )


def _layers(problem: ControlProblem, guess: Guess) -> Vector:
    """The fractions of the duration in which the fastest mode dies out or grows, at the start and the end."""
    ends, nx = np.array([0.0, 1.0]), problem.equations.nx
    slopes = problem.slopes(ends * guess.duration, guess.x(ends), guess.u(ends), guess.k)[:, :nx, :nx]
    rates = abs(np.linalg.eigvals(finite(slopes)).real).max(axis=1)
    return 1 / (rates * guess.duration + 1e-9)


@once
def linear_controls(e: Equations) -> Mask:
    """The controls that enter the rates and integrands, and do so linearly."""
    rows = e.nx + e.nq
    straight = [not ca.depends_on(e.point_slopes[:rows, e.nx + j], e.u[j]) for j in range(e.nu)]
    return e.depends[:rows, e.nx : e.nx + e.nu].any(axis=0) & np.array(straight, bool)


@once
def has_linear_rates(e: Equations) -> bool:
    return not ca.depends_on(e.point_slopes[: e.nx, : e.nx + e.nu], ca.vertcat(e.x, e.u))


def _periods(problem: ControlProblem, bounds: Vector, points: tuple[Vector, ...]) -> Vector:
    """For each control that can turn a full circle, the turn that changes nothing; zero for any other."""
    e, (t, x, u, k) = problem.equations, points
    periods = np.zeros(e.nu)
    wide = bounds[1] - bounds[0] >= min(PERIODS) * (1 - 1e-12)
    for j in np.flatnonzero(wide & _maybe_angles(e)) if wide.any() else ():
        here = np.hstack(problem.values(t, x, u, k))
        sound = np.isfinite(here).all(axis=1)
        for period in PERIODS:
            if bounds[1, j] - bounds[0, j] >= period * (1 - 1e-12) and sound.sum() > 2:
                turned = np.hstack(problem.values(t, x, u + period * np.eye(e.nu)[j], k))
                if (abs(turned - here)[sound] <= 1e-11 * abs(here[sound]).max(axis=0)).all():
                    periods[j] = period
                    break
    return periods


@once
def _maybe_angles(e: Equations) -> Mask:
    used = e.depends[: e.nx + e.nq, e.nx : e.nx + e.nu].any(axis=0)
    held = pattern(e.goal_slopes).sum(axis=0) + e.depends[e.nx + e.nq :, e.nx + e.nu :].sum(axis=0) > 0
    return used & ~linear_controls(e) & ~held[e.parts["u0"]] & ~held[e.parts["uf"]]


def _on_curves(problem: ControlProblem, path_bounds: Vector, points: tuple[Vector, ...]) -> Mask:
    """The controls that turn along a rounded constraint, such as |u| <= 1, instead of jumping."""
    e, (t, x, u, k) = problem.equations, points
    curved = np.zeros(e.nu, bool)
    for j in np.flatnonzero(e.path_controls.any(axis=0) & linear_controls(e)):
        step = 0.1 * abs(u[:, j]).max() * np.eye(e.nu)[j]
        below, here, above = (problem.values(t, x, u + side * step, k)[2] for side in (-1, 0, 1))
        bend, noise = below + above - 2 * here, 1e-12 * (abs(below) + abs(above))
        curved[j] = (
            (bend > noise) & (path_bounds[1] < np.inf) | (bend < -noise) & (path_bounds[0] > -np.inf)
        ).any()
    return curved
