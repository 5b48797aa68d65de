"""Typical sizes, by which a transcription divides its unknowns and its rows. They are powers of two."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from orbitbench.modeling.control.numerics.magnitudes import Magnitudes, Sizes, derive, finite
from orbitbench.modeling.control.phases import share_magnitudes
from orbitbench.modeling.control.problem import ControlProblem, Index, Points
from orbitbench.modeling.control.trajectory import Trajectories
from orbitbench.modeling.program import Vector
from orbitbench.modeling.reductions.scaling import power_of_two

FAR_OFF = 1e4  # a factor on a size at which a solver's tolerances lose their meaning
# A scale follows a solution once that has grown or shrunk by these factors. Too small a scale does more harm.
GROWN = 4
SHRUNK = 8
NEGLIGIBLE_SIZE = 1e-12  # of a bound or of 1: a guess so small is the rounding of zero
NEGLIGIBLE_SLOPE = 1e-14  # of the steepest in its row
BALANCED = 0.5  # of what a state gains from others: if it loses as much, it follows their level
ROUNDING = 1e-12  # of a loss: keeps the exchange regular however stiff it is
REACH = 0.5  # of each size: how far a guess may be from the solution
SCALE_RANGE = (1e-100, 1e100)


def infer_sizes(problem: ControlProblem, points: Points) -> Sizes:
    """The sizes of the states, the controls and the chosen constants, from a guess.

    Where the guess is zero the dynamics decide: a quantity is as large as it must be to move the states
    that it drives, or as its own rate makes it. Bounds only cap a size, since many are set loosely.
    """
    t, x, u, k = points
    equations = problem.equations
    nx = equations.nx
    duration = k[0]
    chosen = equations.parts.chosen.stop
    sizes = np.concatenate([abs(x).max(axis=0), abs(u).max(axis=0), abs(k[:chosen])])
    caps = abs(np.hstack([problem.state_bounds, problem.control_bounds, problem.chosen_bounds])).max(axis=0)
    caps[caps == 0] = 1.0
    sizes[sizes < NEGLIGIBLE_SIZE * np.minimum(caps, 1)] = 0.0
    drift = duration * finite(abs(problem.values(t, x, u, k).rates)).mean(axis=0)
    travel = np.maximum(drift, x.max(axis=0) - x.min(axis=0))
    slopes = duration * finite(abs(problem.slopes(t, x, u, k)[:, :nx, : sizes.size])).mean(axis=0)
    slopes[slopes < NEGLIGIBLE_SLOPE * slopes.max(axis=1, keepdims=True)] = 0.0
    blank = np.flatnonzero(sizes[:nx] == 0)
    while (unknown := sizes == 0).any():
        # Each round finds some sizes: by what they must move, else by their own rates, else by their caps.
        found = _sizes_to_move(np.where(unknown[:nx], 0.0, np.maximum(sizes[:nx], travel)), slopes)
        if not found[unknown].any():
            found[:nx] = np.maximum(drift, slopes @ sizes) / np.maximum(slopes.diagonal(), 1)
        if not found[unknown].any():
            is_state = np.arange(sizes.size) < nx
            last = unknown & ~is_state if unknown[nx:].any() else unknown  # states may yet follow the others
            found[last] = np.where(np.isfinite(caps), caps, 1.0)[last]
        sizes[unknown] = np.minimum(found, caps)[unknown]
    if blank.size > 1:
        levels = _level_off(blank, sizes, drift, slopes)
        sizes[blank] = np.maximum(sizes[blank], np.minimum(levels, caps[blank]))
    return Sizes(*np.split(sizes, [nx, nx + equations.nu]))


def _level_off(states: Index, sizes: Vector, drift: Vector, slopes: Vector) -> Vector:
    """The sizes that these states reach by exchange with one another, as cells do by diffusion; else zero.

    Taken one after another, each cell would get a fraction of its neighbor's size, and the last nothing.
    """
    among = slopes[np.ix_(states, states)]
    losses = among.diagonal()
    gains = among.sum(axis=1) - losses
    levels = np.zeros(states.size)
    is_cell = (gains > 0) & (losses >= BALANCED * gains)
    if is_cell.any():
        cells = states[is_cell]
        others = sizes.copy()
        others[cells] = 0.0
        # One implicit step over the duration, in which no cell loses less than it gains from the others.
        exchange = -slopes[np.ix_(cells, cells)]
        np.fill_diagonal(exchange, 1 + np.maximum(losses, gains)[is_cell] * (1 + ROUNDING))
        levels[is_cell] = finite(np.linalg.solve(exchange, drift[cells] + slopes[cells] @ others))
    return levels


def _sizes_to_move(distances: Vector, slopes: Vector) -> Vector:
    """For each column, the least size at which it moves a state by its distance; zero if it moves none."""
    moves = (distances[:, None] > 0) & (slopes > 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        return finite(np.where(moves, distances[:, None] / slopes, np.inf).min(axis=0))


def first_scales(problem: ControlProblem, points: Points, sizes: Sizes) -> Magnitudes:
    """The scales for a guess at these points, whose states, controls and constants have these sizes."""
    return _round(derive(problem, points, sizes, reach=REACH))


def share_scales(
    problems: Sequence[ControlProblem], points: Sequence[Points], scales: list[Magnitudes]
) -> list[Magnitudes]:
    """The first scales of several phases, made to agree on what they borrow and on the objective."""
    return [_round(each) for each in share_magnitudes(problems, points, scales, reach=REACH)]


def _round(magnitudes: Magnitudes) -> Magnitudes:
    return Magnitudes(**{name: _as_scales(part) for name, part in vars(magnitudes).items()})


def rescale(answer: Trajectories) -> Trajectories:
    """The answer with scales that follow it, but only where far off, so that programs can be reused."""

    def follow(old: Vector, new: Vector) -> Vector:
        return np.where((new > GROWN * old) | (new < old / SHRUNK), _as_scales(new), old)

    phases = []
    for phase, measured in zip(answer.phases, answer.magnitudes, strict=True):
        scales = {name: follow(old, getattr(measured, name)) for name, old in vars(phase.scales).items()}
        phases.append(replace(phase, scales=Magnitudes(**scales)))
    return Trajectories(tuple(phases))


def are_misjudged(scales: Magnitudes, measured: Magnitudes) -> bool:
    """Whether the objective is far smaller than it was taken to be, or an unknown far larger."""
    growth = np.concatenate([measured.x / scales.x, measured.u / scales.u])
    return bool(scales.objective > FAR_OFF * measured.objective or growth.max() > FAR_OFF)


def _as_scales(sizes: Vector) -> Vector:
    return power_of_two(sizes.clip(*SCALE_RANGE))
