"""Finds the arcs of controls that enter linearly, and so jump between bounds and singular values."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from operator import attrgetter

import numpy as np

from orbitbench.modeling.control.numerics.mesh import Mesh, Mode
from orbitbench.modeling.control.numerics.piecewise import merge_points
from orbitbench.modeling.control.problem import Index, Mask, Track
from orbitbench.modeling.control.trajectory import Trajectory
from orbitbench.modeling.declaring.symbols import join
from orbitbench.modeling.program import Vector

NEAR = 0.002  # of the range between the bounds: a control so near one is at it
FULL_USE = 0.1  # of that range: for a control that varies by less, `NEAR` shrinks in proportion
LEAST_NEAR = 1e-4  # of `NEAR`
SHORTEST = 1e-6  # of the duration: a shorter arc is dropped
BRIEF = 1e-3  # of the duration: an arc gains about its length squared, so a briefer one may be needless
ALIKE = 10  # arcs up to so many times as long as the briefest are taken out along with it
UNMOVED = 10 * SHORTEST  # a switch so near a mesh point lies on it
ROUNDING = 1e-12  # of the duration
MAX_ARCS = 500
LEAST_SINGULAR = 3  # intervals: a shorter run between the bounds hides a switch
STEPS_PER_INTERVAL = 4  # one interval with a polynomial does the work of so many steps
SPARE = 0.1  # of an interval, by which an arc may be longer before it gets one more

# A control is idle if it has no effect at so many points of an arc, moved by up to this share of its size.
IDLE_SAMPLES = 7
IDLE_PROBE = 0.1


@dataclass(frozen=True)
class Arc:
    """A stretch on which one control keeps its mode, in fractions of the duration."""

    mode: Mode
    start: float
    end: float


def mesh_with_arcs(trajectory: Trajectory, coarse: Mesh) -> Mesh | None:
    """A mesh with the arcs that a trajectory shows, or None if it has those already.

    Stepped controls give way to polynomials, on a mesh about as fine as `coarse`.
    """
    mesh = trajectory.grid
    arcs = {int(j): _find_arcs(trajectory, j) for j in trajectory.problem.switching}
    if not mesh.stepped.any() and all(_has_arcs(mesh, j, found) for j, found in arcs.items()):
        return None
    ends = np.array([arc.end for found in arcs.values() for arc in found])
    branches = np.flatnonzero(mesh.branches).tolist()
    crossings = np.unique([0.0, *join(map(mesh.crossings, branches)), 1.0])
    switches = merge_points(crossings, ends, SHORTEST)
    if switches.size > MAX_ARCS:
        return None
    kept = mesh.release(trajectory.problem.switching).modes[0]
    if mesh.stepped.any():
        parts = max(1, mesh.size // (STEPS_PER_INTERVAL * coarse.size))
        mesh = coarse.divide(np.full(coarse.size, parts), coarse.orders)
    found = mesh.cut(_arc_mesh_points(mesh, switches), mesh.orders)
    middles = found.points[:-1] + found.widths / 2
    modes = np.tile(kept, (found.size, 1))
    modes[:, branches] = trajectory.grid.modes[trajectory.grid.containing(middles)][:, branches]
    for j, own in arcs.items():
        modes[:, j] = np.array([arc.mode for arc in own])[np.searchsorted([arc.end for arc in own], middles)]
    return _hold_idle_controls(trajectory, replace(found, modes=modes))


def meshes_without_brief_arcs(meshes: Sequence[Mesh]) -> list[Mesh] | None:
    """The meshes in which the briefest arcs have given way to their neighbors; None if no arc is brief."""
    briefest = min(np.diff(mesh.arc_points).min() for mesh in meshes)
    if briefest >= BRIEF:
        return None
    return [_without_arcs(mesh, np.diff(mesh.arc_points) < min(ALIKE * briefest, BRIEF)) for mesh in meshes]


def _without_arcs(mesh: Mesh, is_dropped: Mask) -> Mesh:
    kept = ~is_dropped[mesh.arc]
    points = np.concatenate([[0.0], mesh.points[:-1][kept][1:], [1.0]])
    return Mesh(points, mesh.orders[kept], mesh.modes[kept], mesh.resting[kept])


def _has_arcs(mesh: Mesh, j: int, arcs: list[Arc]) -> bool:
    """Whether the mesh has these arcs, with no whole interval on the wrong side of a switch."""
    changes = np.flatnonzero(np.diff(mesh.modes[:, j])) + 1
    if [arc.mode for arc in arcs] != list(mesh.modes[[0, *changes], j]):
        return False
    ends = np.array([arc.end for arc in arcs[:-1]])
    moved = abs(ends - mesh.points[changes]) > UNMOVED
    return not (moved & ((ends <= mesh.points[changes - 1]) | (ends >= mesh.points[changes + 1]))).any()


def _arc_mesh_points(mesh: Mesh, switches: Vector) -> Vector:
    """Each arc is divided about as finely as the mesh was there."""
    numbers = np.arange(mesh.size + 1)
    inner = [
        np.linspace(start, end, max(1, int(np.ceil(end - start - SPARE))) + 1)[1:-1]
        for start, end in pairwise(np.interp(switches, mesh.points, numbers))
    ]
    return merge_points(switches, np.interp(np.concatenate(inner), numbers, mesh.points))


def _find_arcs(trajectory: Trajectory, j: int) -> list[Arc]:
    """Runs of values at a bound are arcs, and so are long runs between them. Short ones hide switches."""
    mesh = trajectory.grid
    lower, upper = trajectory.problem.control_bounds[:, j]
    level = (trajectory.u.means()[:, j] - lower) / (upper - lower)
    near = NEAR * min(1.0, np.ptp(level) / FULL_USE + LEAST_NEAR)
    modes = np.select([level <= near, level >= 1 - near], [Mode.LOWER, Mode.UPPER], Mode.SINGULAR)
    arcs: list[Arc] = []
    for first, last in pairwise([*np.flatnonzero(np.diff(modes, prepend=-1)), modes.size]):
        start = mesh.points[first]
        end = mesh.points[last]
        was_singular = (mesh.modes[first:last, j] == Mode.SINGULAR).all()
        if modes[first] != Mode.SINGULAR or last - first >= LEAST_SINGULAR or was_singular:
            arcs += _arcs_of_run(Mode(modes[first]), modes, level, mesh.points, first, last)
        else:
            before = modes[max(first - 1, 0)]
            after = modes[min(last, modes.size - 1)]
            time_at_upper = level[first:last] @ mesh.widths[first:last]
            arcs += _arcs_of_passage(Mode(before), Mode(after), start, end, time_at_upper)
    return _join_arcs(arcs)


def _join_arcs(arcs: list[Arc]) -> list[Arc]:
    """Drop the arcs that are too short, and join neighbors of one mode."""
    lasting = (arc for arc in arcs if arc.end - arc.start > SHORTEST)
    runs = [list(run) for _, run in groupby(lasting, attrgetter("mode"))]
    if len(runs) == 1 and runs[0][0].mode != Mode.SINGULAR:
        return [Arc(Mode.FREE, 0.0, 1.0)]  # its bound holds it well enough
    ends = [run[-1].end for run in runs[:-1]]
    return [Arc(run[0].mode, *span) for run, span in zip(runs, pairwise([0.0, *ends, 1.0]), strict=True)]


def _arcs_of_run(mode: Mode, modes: Index, level: Vector, points: Vector, first: int, last: int) -> list[Arc]:
    """One arc. A singular one gives up what its neighbors' bounds explain of its outer intervals."""
    start = points[first]
    end = points[last]
    if mode != Mode.SINGULAR or last - first < LEAST_SINGULAR:
        return [Arc(mode, start, end)]

    def held(outer: int, inward: int) -> float:
        bound = modes[outer - inward] == Mode.UPPER
        inner = level[outer + inward]
        return np.clip((level[outer] - inner) / (bound - inner), 0, 1) * (points[outer + 1] - points[outer])

    entry = start + held(first, 1) if first else start
    leave = end - held(last - 1, -1) if last < modes.size else end
    before = Mode(modes[first - 1])
    after = Mode(modes[last % modes.size])
    return [Arc(before, start, entry), Arc(mode, entry, leave), Arc(after, leave, end)]


def _arcs_of_passage(before: Mode, after: Mode, start: float, end: float, high: float) -> list[Arc]:
    """Arcs at the bounds with the impulse of a brief run between them: `high` of it at the upper one."""
    other = {Mode.LOWER: Mode.UPPER, Mode.UPPER: Mode.LOWER}
    if before == after == Mode.SINGULAR:
        return [Arc(Mode.SINGULAR, start, end)]
    first = other[after] if before == Mode.SINGULAR else before
    stay = high if first == Mode.UPPER else end - start - high
    if after != first:
        return [Arc(first, start, start + stay), Arc(other[first], start + stay, end)]
    leave = start + stay / 2
    back = end - stay / 2
    return [Arc(first, start, leave), Arc(other[first], leave, back), Arc(first, back, end)]


def _hold_idle_controls(trajectory: Trajectory, mesh: Mesh) -> Mesh:
    """Hold the controls that have no effect on an arc, where a solver could not determine them."""
    problem = trajectory.problem
    equations = trajectory.problem.equations
    old = trajectory.grid
    on_controls = equations.path_controls
    holds_more_than_controls = equations.depends[equations.path_rows].sum(axis=1) > on_controls.sum(axis=1)
    entangled = on_controls[holds_more_than_controls].any(axis=0)
    modes = mesh.modes.copy()
    resting = np.zeros(mesh.modes.shape)
    for arc, (start, end) in enumerate(pairwise(mesh.arc_points)):
        inside = mesh.arc == arc
        own = modes[inside][0]
        if not (own == Mode.FREE).any() or not mesh.held[inside].any():
            continue
        fractions = np.linspace(start, end, IDLE_SAMPLES)
        # A mesh point is a node of every control, so the constraints on them hold there.
        nearest = old.points[1:][[abs(old.points[1:] - (start + end) / 2).argmin()]]
        rest = np.select(
            [own == Mode.LOWER, own == Mode.UPPER], list(problem.control_bounds), trajectory.u(nearest)[0]
        )
        varied = rest + (own == Mode.FREE) * np.outer(
            np.linspace(0, IDLE_PROBE, IDLE_SAMPLES), trajectory.scales.u
        )
        times = fractions * trajectory.duration
        states = trajectory.x(fractions)
        slopes = problem.slopes(times, states, varied, trajectory.k)[
            :, equations.motion_rows, equations.control_columns
        ]
        idle = ~slopes.any(axis=(0, 1))
        idle &= (own == Mode.FREE) & ~entangled
        rows_with_active = (on_controls & ~idle).any(axis=1)
        idle &= ~on_controls[rows_with_active].any(axis=0)
        modes[np.ix_(inside, idle)] = Mode.IDLE
        resting[inside] = rest
    return replace(mesh, modes=modes, resting=resting)


def forgone_gains(trajectory: Trajectory) -> Vector:
    """By interval, the gain to first order if held controls obeyed the switching function."""
    mesh = trajectory.grid
    gains = np.zeros(trajectory.grid.size)
    if trajectory.multipliers is None:
        return gains
    for j in trajectory.problem.switching:
        fractions, slopes = trajectory.multipliers.tracks[Track("u", j)]
        inner = abs(fractions[:, None] - mesh.arc_points[1:-1]).min(axis=1, initial=1.0) > ROUNDING
        interval: Index = mesh.containing(fractions[inner] - ROUNDING)
        signs = np.select(
            [mesh.modes[interval, j] == Mode.LOWER, mesh.modes[interval, j] == Mode.UPPER], [-1, 1]
        )
        room = np.ptp(trajectory.problem.control_bounds[:, j])
        gains += np.bincount(interval, (signs * slopes[inner]).clip(0) * room, mesh.size)
    return gains
