"""Finds the arcs of controls that enter the model linearly, and so jump between bounds and singular values."""

from dataclasses import dataclass
from itertools import groupby

import casadi as ca
import numpy as np

from orbitbench.modeling.control.blocks import once
from orbitbench.modeling.control.mesh import Mesh, Mode
from orbitbench.modeling.control.piecewise import merged
from orbitbench.modeling.control.problem import ControlProblem, Equations, Index, Mask
from orbitbench.modeling.control.trajectory import Trajectory
from orbitbench.modeling.program import Vector

NEAR = 0.01  # of the range between the bounds
SHORTEST = 1e-5  # of the duration
MAX_ARCS = 200


@dataclass(frozen=True)
class Arc:
    mode: Mode
    start: float
    end: float


@once
def _linear(e: Equations) -> Mask:
    slopes = e.point_slopes[: e.nx + e.nq, e.nx : e.nx + e.nu]
    driving = e.depends[: e.nx + e.nq, e.nx : e.nx + e.nu].any(axis=0)
    return driving & np.array([not ca.depends_on(slopes[:, j], e.u[j]) for j in range(e.nu)], bool)


def switching(problem: ControlProblem) -> Index:
    """The controls that can switch: linear in the rates and integrands, bounded, and tied by no equation."""
    e, (lower, upper) = problem.equations, problem.control_bounds
    equations = problem.path_bounds[0] == problem.path_bounds[1]
    tied = e.depends[e.nx + e.nq :, e.nx : e.nx + e.nu][equations].any(axis=0)
    return np.flatnonzero(_linear(e) & np.isfinite(upper - lower) & (lower < upper) & ~tied)


def structured(trajectory: Trajectory, order: int, *, per_arc: int) -> Mesh | None:
    """A mesh with the arcs that a trajectory shows, or None if it has those already, or shows no switch."""
    problem, mesh = trajectory.problem, trajectory.grid
    arcs = {int(j): _arcs(trajectory, j) for j in switching(problem)}
    arcs = {j: found for j, found in arcs.items() if len(found) > 1 or mesh.modes[0, j] != Mode.FREE}
    if all(
        [arc.mode for arc in found] == [m for m, _ in groupby(mesh.modes[:, j])] for j, found in arcs.items()
    ):
        return None
    switches = merged(
        np.array([0.0, 1.0]), np.array([arc.end for found in arcs.values() for arc in found]), 1e-6
    )
    if switches.size > MAX_ARCS:
        return None
    points = _points(mesh, switches, per_arc)
    middles = (points[1:] + points[:-1]) / 2
    modes = np.zeros((middles.size, problem.equations.nu), np.intp)
    for j, found in arcs.items():
        modes[:, j] = np.array([arc.mode for arc in found])[
            np.searchsorted([arc.end for arc in found], middles)
        ]
    return Mesh(points, np.maximum(mesh.orders[mesh.containing(middles)], order), modes)


def _points(mesh: Mesh, switches: Vector, per_arc: int) -> Vector:
    """Each arc is divided about as finely as the mesh was there."""
    counted = np.interp(switches, mesh.points, np.arange(mesh.size + 1))
    inner = [
        np.linspace(start, end, max(per_arc, int(np.ceil(end - start - 0.25))) + 1)[1:-1]
        for start, end in zip(counted, counted[1:], strict=False)
    ]
    return merged(switches, np.interp(np.concatenate(inner), np.arange(mesh.size + 1), mesh.points))


def _arcs(trajectory: Trajectory, j: int) -> list[Arc]:
    """Runs of nodes at a bound are arcs, and so are long runs between the bounds. Short ones are switches."""
    mesh, (fractions, values) = trajectory.grid, trajectory.control_values[j]
    lower, upper = trajectory.problem.control_bounds[:, j]
    level = (values - lower) / (upper - lower)
    edges = _edges(mesh, fractions)
    near = NEAR * min(1.0, 10 * np.ptp(level))
    modes = np.select([level <= near, level >= 1 - near], [Mode.LOWER, Mode.UPPER], Mode.SINGULAR)
    modes = _steadied(modes, _undecided(trajectory, j))
    starts = np.flatnonzero(np.diff(modes, prepend=-1))
    arcs: list[Arc] = []
    for first, last in zip(starts, np.append(starts[1:], modes.size), strict=True):
        start, end = edges[first], edges[last]
        known = (mesh.modes[mesh.containing(np.array([(start + end) / 2])), j] == Mode.SINGULAR).all()
        if (
            modes[first] != Mode.SINGULAR
            or last - first > 3
            or (known and last - first > 1 and np.ptp(level[first:last]) < 0.3)
        ):
            arcs.append(Arc(Mode(modes[first]), start, end))
            continue
        before, after = modes[max(first - 1, 0)], modes[min(last, modes.size - 1)]
        high = level[first:last] @ np.diff(edges[first : last + 1])
        arcs.extend(_passage(before, after, start, end, high))
    lasting = [arc for arc in arcs if arc.end - arc.start > SHORTEST]
    runs = [list(run) for _, run in groupby(lasting, key=lambda arc: arc.mode)]
    ends = [run[-1].end for run in runs[:-1]]
    return [Arc(run[0].mode, a, b) for run, a, b in zip(runs, [0.0, *ends], [*ends, 1.0], strict=True)]


def _edges(mesh: Mesh, fractions: Vector) -> Vector:
    """The stretch of time that each node stands for. None reaches across a switch."""
    edges = np.concatenate([[0.0], (fractions[1:] + fractions[:-1]) / 2, [1.0]])
    switches = mesh.arc_points[1:-1]
    edges[np.searchsorted(fractions, switches - 1e-13) + 1] = switches
    return edges


def _undecided(trajectory: Trajectory, j: int) -> Mask:
    """The nodes at which the switching function is too small to hold the control at a bound."""
    fractions, _ = trajectory.control_values[j]
    if trajectory.multipliers is None:
        return np.zeros(fractions.size, bool)
    density = abs(trajectory.multipliers.tracks["u", j][1]) / np.diff(
        _edges(trajectory.grid, fractions)
    ).clip(1e-12)
    free = np.isin(
        trajectory.grid.modes[trajectory.grid.containing(fractions - 1e-13), j], (Mode.FREE, Mode.SINGULAR)
    )
    return (density < 2e-3 * density.max()) & free


def _steadied(modes: Index, undecided: Mask) -> Index:
    """A singular control rings, and may touch its bounds. Brief undecided touches belong to the singular arc."""
    modes = modes.copy()
    starts = np.flatnonzero(np.diff(modes, prepend=-1))
    for first, last in zip(starts, np.append(starts[1:], modes.size), strict=True):
        if last - first <= 2 and undecided[first:last].all():
            modes[first:last] = Mode.SINGULAR
    return modes


def _passage(before: int, after: int, start: float, end: float, high: float) -> list[Arc]:
    """Arcs at the bounds that give the same impulse as a brief run between them: `high` is its time at the upper."""
    other = {Mode.LOWER: Mode.UPPER, Mode.UPPER: Mode.LOWER}
    if before == after == Mode.SINGULAR:
        return [Arc(Mode.SINGULAR, start, end)]
    first = other[Mode(after)] if before == Mode.SINGULAR else Mode(before)
    stay = high if first == Mode.UPPER else end - start - high
    if after != first:
        return [Arc(first, start, start + stay), Arc(other[first], start + stay, end)]
    leave, back = start + stay / 2, end - stay / 2
    return [Arc(first, start, leave), Arc(other[first], leave, back), Arc(first, back, end)]


def forgone(trajectory: Trajectory) -> float:
    """What the objective would gain, to first order, if held controls went where the switching function says."""
    if trajectory.multipliers is None:
        return 0.0
    mesh, gain = trajectory.grid, 0.0
    for j in switching(trajectory.problem):
        fractions, slopes = trajectory.multipliers.tracks["u", j]
        inner = abs(fractions[:, None] - mesh.arc_points[1:-1]).min(axis=1, initial=1.0) > 1e-12
        modes = mesh.modes[mesh.containing(fractions), j]
        wrong = np.select([modes == Mode.LOWER, modes == Mode.UPPER], [-slopes, slopes], 0.0)
        gain += wrong[inner].clip(0).sum() * np.ptp(trajectory.problem.control_bounds[:, j])
    return float(gain)
