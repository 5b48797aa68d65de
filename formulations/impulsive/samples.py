"""Unit burns to choose from: points on the ellipses of influence."""

import numpy as np

from orbitbench.formulations.correction.impulses import Impulses
from orbitbench.formulations.correction.plant import Plant
from orbitbench.problems.mechanics.vectors import Floats


def on_ellipses(plant: Plant, points: int, directions: int) -> Impulses:
    """At each time of a grid, every ray, or unit burns spread over the subspace of optimal correction."""
    system, times = plant.system, plant.grid(points)
    if system.rays:
        units = np.tile(np.eye(3)[: system.width], (len(times), 1, 1))
    else:
        rank = min(len(plant.basis), system.width)
        axes = np.linalg.svd(plant.response(times)[:, :, : system.width])[2][:, :rank]
        units = np.pad(_spread(rank, directions) @ axes, ((0, 0), (0, 0), (0, 3 - system.width)))
    return Impulses(times.repeat(units.shape[1]), units.reshape(-1, 3))


def touching(plant: Plant, normal: Floats) -> Impulses:
    """Where a plane with this normal touches the ellipses: the unit burns at the primer's local peaks."""
    system = plant.system
    knots, multipliers = system.knots, normal @ plant.basis
    gains = np.pad(system.gain(multipliers @ system.response(knots)), 1, constant_values=-1)
    peaks = np.flatnonzero((gains[1:-1] >= gains[:-2]) & (gains[1:-1] >= gains[2:]))
    peaks = peaks[np.argsort(-gains[peaks + 1])[: 2 * len(normal)]]
    low, high = knots[np.maximum(peaks - 1, 0)], knots[np.minimum(peaks + 1, len(knots) - 1)]
    for _ in range(4):
        times = np.linspace(low, high, 33, axis=1)
        best, rows = system.gain(multipliers @ system.response(times)).argmax(axis=1), np.arange(len(peaks))
        low, high = times[rows, np.maximum(best - 1, 0)], times[rows, np.minimum(best + 1, 32)]
    return Impulses(times[rows, best], system.heading(multipliers @ system.response(times[rows, best])))


def effects(plant: Plant, burns: Impulses) -> Floats:
    return (plant.response(burns.times) @ burns.thrusts[:, :, None])[:, :, 0]


def joined(*groups: Impulses) -> Impulses:
    return Impulses(*(np.concatenate(parts) for parts in zip(*groups, strict=True)))


def _spread(dimensions: int, count: int) -> Floats:
    """Both ends of a line, points around a circle, or Fibonacci's points on a sphere."""
    steps = np.arange(count)
    if dimensions == 1:
        return np.array([[1.0], [-1.0]])
    if dimensions == 2:
        return np.column_stack([np.cos(2 * np.pi * steps / count), np.sin(2 * np.pi * steps / count)])
    height, angle = 1 - (2 * steps + 1) / count, np.pi * (3 - np.sqrt(5)) * steps
    return np.column_stack(
        [np.sqrt(1 - height**2) * np.cos(angle), np.sqrt(1 - height**2) * np.sin(angle), height]
    )
