"""Unit burns to choose from: points on the ellipses of influence."""

import numpy as np

from orbitbench.formulations.correction.impulses import Impulses
from orbitbench.formulations.correction.plant import Plant
from orbitbench.problems.correction.system import System
from orbitbench.problems.mechanics.vectors import Floats

# Each zoom narrows a peak 16 times. After four, the gain is within some 1e-13 of the peak's.
ZOOMS = 4
ZOOM_CELLS = 32


def sample_ellipses(plant: Plant, points: int, directions: int) -> Impulses:
    """At each of `points` even times, every ray, or `directions` unit burns that move the parameters."""
    system = plant.system
    times = system.grid(points)
    if system.rays:
        units = np.tile(system.directions, (len(times), 1, 1))
    else:
        rank = min(len(plant.basis) or 1, system.width)
        optimal_plane = np.linalg.svd(plant.response(times)[:, :, : system.width]).Vh[:, :rank]
        units = np.zeros((len(times), directions if rank > 1 else 2, 3))
        units[:, :, : system.width] = _spread_directions(rank, directions) @ optimal_plane
    return Impulses(times.repeat(units.shape[1]), units.reshape(-1, 3))


def burns_at_peaks(system: System, multipliers: Floats, most: int) -> Impulses:
    """Unit burns at the `most` highest peaks of the primer: where a plane of this normal touches the hull."""
    knots = system.knots
    gains = system.gain(multipliers @ system.response(knots))
    padded = np.pad(gains, 1, constant_values=-1)
    tops_before = (gains >= padded[:-2]) | np.isin(knots, system.open_s[:, 0])
    tops_after = (gains >= padded[2:]) | np.isin(knots, system.open_s[:, 1])
    peaks = np.flatnonzero(tops_before & tops_after)
    peaks = peaks[np.argsort(-gains[peaks])[:most]]
    rows, span = np.arange(len(peaks)), system.span_around(knots[peaks])
    low = knots[np.maximum(peaks - 1, 0)].clip(*span)
    high = knots[np.minimum(peaks + 1, len(knots) - 1)].clip(*span)
    for _ in range(ZOOMS):
        times = np.linspace(low, high, ZOOM_CELLS + 1, axis=1)
        best = system.gain(multipliers @ system.response(times)).argmax(axis=1)
        low = times[rows, np.maximum(best - 1, 0)]
        high = times[rows, np.minimum(best + 1, ZOOM_CELLS)]
    peak_times = times[rows, best]
    return Impulses(peak_times, system.heading(multipliers @ system.response(peak_times)))


def _spread_directions(dimensions: int, count: int) -> Floats:
    """Both ends of a line, points around a circle, or Fibonacci's points on a sphere."""
    steps = np.arange(count)
    if dimensions == 1:
        return np.array([[1.0], [-1.0]])
    if dimensions == 2:
        angle = 2 * np.pi * steps / count
        return np.column_stack([np.cos(angle), np.sin(angle)])
    angle = np.pi * (3 - np.sqrt(5)) * steps
    height = 1 - (2 * steps + 1) / count
    radius = np.sqrt(1 - height**2)
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle), height])
