"""Typical sizes, by which a transcription divides its unknowns and its rows. They are powers of two."""

import numpy as np

from orbitbench.modeling.control.numerics.magnitudes import Magnitudes, Sizes, derive, finite
from orbitbench.modeling.control.problem import ControlProblem, Points
from orbitbench.modeling.program import Vector
from orbitbench.modeling.reductions.scaling import power_of_two

Scales = Magnitudes
FAR_OFF = 1e4


def infer_sizes(problem: ControlProblem, points: Points) -> Sizes:
    """The sizes of the states, the controls and the chosen constants, from a guess.

    Where the guess is zero the dynamics decide: a quantity is as large as it must be to move the states
    that it drives, or as its own rate makes it. Bounds only cap a size, since many are set loosely.
    """
    t, x, u, k = points
    e, duration = problem.equations, k[0]
    chosen = e.parts.chosen.stop
    sizes = np.concatenate([abs(x).max(axis=0), abs(u).max(axis=0), abs(k[:chosen])])
    caps = abs(np.hstack([problem.state_bounds, problem.control_bounds, problem.chosen_bounds])).max(axis=0)
    caps[caps == 0] = 1.0
    sizes[sizes < 1e-12 * np.minimum(caps, 1)] = 0.0
    drift = duration * finite(abs(problem.values(t, x, u, k)[0])).mean(axis=0)
    travel = np.maximum(drift, x.max(axis=0) - x.min(axis=0))
    slopes = duration * finite(abs(problem.slopes(t, x, u, k)[:, : e.nx, : sizes.size])).mean(axis=0)
    slopes[slopes < 1e-14 * slopes.max(axis=1, keepdims=True)] = 0.0
    while (unknown := sizes == 0).any():
        needed = np.where(unknown[: e.nx], 0.0, np.maximum(sizes[: e.nx], travel))[:, None]
        with np.errstate(divide="ignore", invalid="ignore"):
            found = np.where((needed > 0) & (slopes > 0), needed / slopes, np.inf).min(axis=0)
        found[np.isinf(found)] = 0.0
        if not found[unknown].any():
            found[: e.nx] = np.maximum(drift, slopes @ sizes) / np.maximum(slopes.diagonal(), 1)
        if not found[unknown].any():
            last = np.flatnonzero(unknown)
            last = last[last >= e.nx] if (last >= e.nx).any() else last
            found[last] = np.where(np.isfinite(caps), caps, 1.0)[last]
        sizes[unknown] = np.minimum(found, caps)[unknown]
    return Sizes(*np.split(sizes, [e.nx, e.nx + e.nu]))


def first_scales(problem: ControlProblem, points: Points, sizes: Sizes) -> Scales:
    return Scales(*map(power_of_two, vars(derive(problem, points, sizes, reach=0.5)).values()))


def rescale(scales: Scales, measured: Magnitudes) -> Scales:
    """Scales that follow a solution, but only where they were far off, so that programs can be reused."""

    def follow(old: Vector, new: Vector) -> Vector:
        return np.where((new > 4 * old) | (new < old / 8), power_of_two(new), old)

    return Scales(*map(follow, vars(scales).values(), vars(measured).values()))


def are_misjudged(scales: Scales, measured: Magnitudes) -> bool:
    """Whether the objective is far smaller than it was taken to be, or an unknown far larger."""
    growth = np.concatenate([measured.x / scales.x, measured.u / scales.u])
    return bool(scales.objective > FAR_OFF * measured.objective or growth.max() > FAR_OFF)
