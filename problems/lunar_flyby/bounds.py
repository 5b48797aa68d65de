"""Two proofs by subdividing the aiming plane: that no aim has more sigmas, and that none is admissible."""

from functools import lru_cache
from typing import Any

import numpy as np

from orbitbench.problems.lunar_flyby.limits import first_crossings, leaving_velocity, margins, return_margins
from orbitbench.problems.lunar_flyby.schema import LunarFlyby

MOST_LEVELS = 45  # a cell is then near the rounding of its place
MOST_CELLS = 40_000  # on a ridge of equal optima, the bound stops short here
TARGET_GAP = 2e-5
RAYS = np.linspace(0, 2 * np.pi, 1024, endpoint=False)  # the nearest of their hits is too far by about 1e-5
RECAST = 0.05  # of its sigmas: an aim so near an earlier one is served by that one's rays
QUARTERS = np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j])


@lru_cache(maxsize=8)
def bound_sigmas(instance: LunarFlyby) -> float:
    """A bound on the sigmas of every aim point.

    An aim has no more sigmas than its distance from any inadmissible point, and they change by at most 1 for
    each sigma that it moves. So that distance at a cell's center, plus half the cell's diagonal, bounds the
    cell. Cells that might beat the best aim are quartered, and rays from the best find points on the limits.
    """
    from scipy.spatial import KDTree  # slow to import

    dispersion, (_, farthest) = instance.dispersion, instance.ring_km
    half_side = farthest / min(dispersion.sigma_km)
    centers = np.zeros(1, complex)
    inadmissible = dispersion.to_sigmas(farthest * np.exp(1j * RAYS))
    sources = np.empty(0, complex)
    best, bound = 0.0, np.inf
    for _ in range(MOST_LEVELS):
        half_side /= 2
        centers = (centers[:, None] + half_side * QUARTERS).ravel()
        is_admissible = margins(instance, dispersion.to_km(centers)).min(axis=0) > 0
        inadmissible = np.append(inadmissible, centers[~is_admissible])
        radius_km = half_side * np.hypot(*dispersion.sigma_km)
        is_open = _may_be_admissible(instance, dispersion.to_km(centers), radius_km)
        centers, is_admissible = centers[is_open], is_admissible[is_open]
        if not centers.size:
            return float(best)
        sigmas = np.zeros(centers.size)
        tree = KDTree(np.column_stack([inadmissible.real, inadmissible.imag]))
        sigmas[is_admissible], _ = tree.query(np.column_stack([centers.real, centers.imag])[is_admissible])
        leader = centers[sigmas.argmax()]
        if is_admissible.any() and (abs(sources - leader) > RECAST * sigmas.max()).all():
            reach = first_crossings(instance, dispersion.to_km(leader), RAYS).min(axis=0)
            inadmissible = np.append(inadmissible, leader + reach * np.exp(1j * RAYS))
            sources = np.append(sources, leader)
            best = max(best, reach.min())
        elif is_admissible.any():
            best = max(best, sigmas.max())
        ceilings = sigmas + np.sqrt(2) * half_side
        bound = min(bound, max(best, ceilings.max()))
        centers = centers[ceilings > best]
        if bound <= best * (1 + TARGET_GAP) or centers.size > MOST_CELLS:
            break
    return float(bound)


def _may_be_admissible(instance: LunarFlyby, centers: Any, radius_km: float) -> Any:
    """Whether no single limit rules out the whole disk of this radius about each center."""
    (nearest, farthest), encounter = instance.ring_km, instance.encounter
    a, closest = encounter.semi_axis_km, np.maximum(abs(centers) - radius_km, 0)
    # The aiming plane is the stereographic image of the velocities, and this is its largest scale in a disk.
    change = radius_km * 2 * a * encounter.speed_km_s / (a**2 + closest**2)
    meets_ring = (closest <= farthest) & (abs(centers) + radius_km >= nearest)
    return meets_ring & _may_return(instance, centers, change)


def _may_return(instance: LunarFlyby, aims: Any, change_km_s: Any) -> Any:
    """Whether each limit on the return might hold within this change of the velocity from each aim's."""
    rows, slopes = return_margins(instance, leaving_velocity(instance, aims))
    return (rows + slopes[:, None] * change_km_s >= 0).all(axis=0)


def count_open_cells(instance: LunarFlyby) -> int:
    """The cells of the flyby's ring that no limit on the return rules out. None left proves infeasibility.

    A cell is a range of deflections (real part) and of directions (imaginary part). Across it the velocity
    changes by at most |w| times the angle moved, and each margin by at most its slope times that.
    """
    encounter = instance.encounter
    a = encounter.semi_axis_km
    most, least = 2 * np.arctan2(a, instance.ring_km)
    half_width, half_turn = (most - least) / 2, np.pi
    cells = np.array([(most + least) / 2 + 0j])
    for _ in range(MOST_LEVELS):
        aims = a / np.tan(cells.real / 2) * np.exp(1j * cells.imag)
        change = encounter.speed_km_s * (half_width + np.sin(cells.real) * half_turn)
        cells = cells[_may_return(instance, aims, change)]
        if not cells.size or cells.size > MOST_CELLS or _may_return(instance, aims, 0).any():
            break
        if half_width > half_turn * np.sin(cells.real).max():
            half_width /= 2
            cells = np.append(cells - half_width, cells + half_width)
        else:
            half_turn /= 2
            cells = np.append(cells - 1j * half_turn, cells + 1j * half_turn)
    return cells.size
