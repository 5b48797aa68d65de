"""Finds the arcs of controls that enter linearly, and so jump between bounds and singular values."""

from dataclasses import dataclass, replace
from itertools import groupby, pairwise

import numpy as np

from orbitbench.modeling.control.numerics.mesh import Mesh, Mode
from orbitbench.modeling.control.numerics.piecewise import merged
from orbitbench.modeling.control.problem import Index
from orbitbench.modeling.control.trajectory import Trajectory
from orbitbench.modeling.program import Vector

NEAR = 0.002  # of the range between the bounds
SHORTEST = 1e-6  # of the duration
MAX_ARCS = 500


@dataclass(frozen=True)
class Arc:
    mode: Mode
    start: float
    end: float


def mesh_with_arcs(trajectory: Trajectory, opening: Mesh) -> Mesh | None:
    """A mesh with the arcs that a trajectory shows, or None if it has those already.

    Stepped controls give way to polynomials, on a mesh about as fine as `opening`.
    """
    mesh = trajectory.grid
    arcs = {int(j): _arcs(trajectory, j) for j in trajectory.problem.switching}
    if not mesh.stepped.any() and all(_matches(mesh, j, found) for j, found in arcs.items()):
        return None
    switches = merged(
        np.array([0.0, 1.0]), np.array([arc.end for found in arcs.values() for arc in found]), SHORTEST
    )
    if switches.size > MAX_ARCS:
        return None
    kept = mesh.release(trajectory.problem.switching).modes[0]
    if mesh.stepped.any():
        mesh = opening.divide(np.full(opening.size, max(1, mesh.size // (4 * opening.size))), opening.orders)
    found = mesh.cut(_points(mesh, switches), mesh.orders)
    middles, modes = found.points[:-1] + found.widths / 2, np.tile(kept, (found.size, 1))
    for j, own in arcs.items():
        modes[:, j] = np.array([arc.mode for arc in own])[np.searchsorted([arc.end for arc in own], middles)]
    return _with_idle(trajectory, replace(found, modes=modes))


def _matches(mesh: Mesh, j: int, arcs: list[Arc]) -> bool:
    """Whether the mesh has these arcs, with no whole interval on the wrong side of a switch."""
    changes = np.flatnonzero(np.diff(mesh.modes[:, j])) + 1
    if [arc.mode for arc in arcs] != list(mesh.modes[[0, *changes], j]):
        return False
    ends = np.array([arc.end for arc in arcs[:-1]])
    moved = abs(ends - mesh.points[changes]) > 10 * SHORTEST
    return not (moved & ((ends <= mesh.points[changes - 1]) | (ends >= mesh.points[changes + 1]))).any()


def _points(mesh: Mesh, switches: Vector) -> Vector:
    """Each arc is divided about as finely as the mesh was there."""
    numbers = np.arange(mesh.size + 1)
    inner = [
        np.linspace(start, end, max(1, int(np.ceil(end - start - 0.1))) + 1)[1:-1]
        for start, end in pairwise(np.interp(switches, mesh.points, numbers))
    ]
    return merged(switches, np.interp(np.concatenate(inner), numbers, mesh.points))


def _arcs(trajectory: Trajectory, j: int) -> list[Arc]:
    """Runs of values at a bound are arcs, and so are long runs between them. Short ones hide switches."""
    mesh, (lower, upper) = trajectory.grid, trajectory.problem.control_bounds[:, j]
    level = (trajectory.u.means()[:, j] - lower) / (upper - lower)
    near = NEAR * min(1.0, 10 * np.ptp(level) + 1e-4)
    modes = np.select([level <= near, level >= 1 - near], [Mode.LOWER, Mode.UPPER], Mode.SINGULAR)
    arcs: list[Arc] = []
    for first, last in pairwise([*np.flatnonzero(np.diff(modes, prepend=-1)), modes.size]):
        start, end = mesh.points[first], mesh.points[last]
        if (
            modes[first] != Mode.SINGULAR
            or last - first > 2
            or (mesh.modes[first:last, j] == Mode.SINGULAR).all()
        ):
            arcs += _run(Mode(modes[first]), modes, level, mesh.points, first, last)
        else:
            before, after = modes[max(first - 1, 0)], modes[min(last, modes.size - 1)]
            arcs += _passage(
                Mode(before), Mode(after), start, end, level[first:last] @ mesh.widths[first:last]
            )
    runs = [
        list(run) for _, run in groupby((a for a in arcs if a.end - a.start > SHORTEST), lambda arc: arc.mode)
    ]
    if len(runs) == 1 and runs[0][0].mode != Mode.SINGULAR:
        return [Arc(Mode.FREE, 0.0, 1.0)]  # its bound holds it well enough
    ends = [run[-1].end for run in runs[:-1]]
    return [Arc(run[0].mode, *span) for run, span in zip(runs, pairwise([0.0, *ends, 1.0]), strict=True)]


def _run(mode: Mode, modes: Index, level: Vector, points: Vector, first: int, last: int) -> list[Arc]:
    """One arc. A singular one gives up what its neighbors' bounds explain of its outer intervals."""
    start, end = points[first], points[last]
    if mode != Mode.SINGULAR or last - first < 3:
        return [Arc(mode, start, end)]

    def held(outer: int, inward: int) -> float:
        bound, inner = modes[outer - inward] == Mode.UPPER, level[outer + inward]
        return np.clip((level[outer] - inner) / (bound - inner), 0, 1) * (points[outer + 1] - points[outer])

    entry = start + held(first, 1) if first else start
    leave = end - held(last - 1, -1) if last < modes.size else end
    before, after = Mode(modes[first - 1]), Mode(modes[last % modes.size])
    return [Arc(before, start, entry), Arc(mode, entry, leave), Arc(after, leave, end)]


def _passage(before: Mode, after: Mode, start: float, end: float, high: float) -> list[Arc]:
    """Arcs at the bounds with the impulse of a brief run between them: `high` of it at the upper one."""
    other = {Mode.LOWER: Mode.UPPER, Mode.UPPER: Mode.LOWER}
    if before == after == Mode.SINGULAR:
        return [Arc(Mode.SINGULAR, start, end)]
    first = other[after] if before == Mode.SINGULAR else before
    stay = high if first == Mode.UPPER else end - start - high
    if after != first:
        return [Arc(first, start, start + stay), Arc(other[first], start + stay, end)]
    leave, back = start + stay / 2, end - stay / 2
    return [Arc(first, start, leave), Arc(other[first], leave, back), Arc(first, back, end)]


def _with_idle(trajectory: Trajectory, mesh: Mesh) -> Mesh:
    """Holds the controls that have no effect on an arc, where a solver could not determine them."""
    problem, e, old = trajectory.problem, trajectory.problem.equations, trajectory.grid
    on_controls = e.path_controls
    entangled = on_controls[e.depends[e.nx + e.nq :].sum(axis=1) > on_controls.sum(axis=1)].any(axis=0)
    modes, resting = mesh.modes.copy(), np.zeros(mesh.modes.shape)
    for arc, (start, end) in enumerate(pairwise(mesh.arc_points)):
        inside = mesh.arc == arc
        own = modes[inside][0]
        if not (own == Mode.FREE).any() or not mesh.held[inside].any():
            continue
        fractions = np.linspace(start, end, 7)
        # A mesh point is a node of every control, so the constraints on them hold there.
        nearest = old.points[1:][[abs(old.points[1:] - (start + end) / 2).argmin()]]
        rest = np.select(
            [own == Mode.LOWER, own == Mode.UPPER], list(problem.control_bounds), trajectory.u(nearest)[0]
        )
        varied = rest + (own == Mode.FREE) * np.outer(np.linspace(0, 0.1, 7), trajectory.scales.u)
        times, states = fractions * trajectory.duration, trajectory.x(fractions)
        idle = ~problem.slopes(times, states, varied, trajectory.k)[:, : e.nx + e.nq, e.nx : e.nx + e.nu].any(
            axis=(0, 1)
        )
        idle &= (own == Mode.FREE) & ~entangled
        idle &= ~on_controls[(on_controls & ~idle).any(axis=1)].any(axis=0)
        modes[np.ix_(inside, idle)], resting[inside] = Mode.IDLE, rest
    return replace(mesh, modes=modes, resting=resting)


def forgone_gains(trajectory: Trajectory) -> Vector:
    """By interval, the gain to first order if held controls obeyed the switching function."""
    mesh, gains = trajectory.grid, np.zeros(trajectory.grid.size)
    if trajectory.multipliers is None:
        return gains
    for j in trajectory.problem.switching:
        fractions, slopes = trajectory.multipliers.tracks["u", j]
        inner = abs(fractions[:, None] - mesh.arc_points[1:-1]).min(axis=1, initial=1.0) > 1e-12
        interval: Index = mesh.containing(fractions[inner] - 1e-12)
        signs = np.select(
            [mesh.modes[interval, j] == Mode.LOWER, mesh.modes[interval, j] == Mode.UPPER], [-1, 1]
        )
        room = np.ptp(trajectory.problem.control_bounds[:, j])
        gains += np.bincount(interval, (signs * slopes[inner]).clip(0) * room, mesh.size)
    return gains
