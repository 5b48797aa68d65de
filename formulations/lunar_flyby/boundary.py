"""The limits as curves of the aiming plane, and the distance from an aim to them.

The velocities after the flyby lie on a sphere about the Moon's own. Escape and the return's side cut circles
from it, and a perigee cuts the loops that it shares with a hyperboloid. Each has a closed form.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import pairwise
from math import tau
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from scipy.linalg import null_space
from scipy.spatial import KDTree

from orbitbench.formulations.lunar_flyby.equations import Equations
from orbitbench.problems.lunar_flyby.schema import Aim, LunarFlyby
from orbitbench.problems.mechanics.vectors import Floats

FIRST_CHORDS, MOST_HALVINGS = 256, 24
SAG = 3e-7  # of the distance from the Moon: how far a chord may lie from its curve
LONGEST_CHORD = 0.005  # of the same, so that the nearest chord is among those with the nearest middles
NEAR_CHORDS = 8
MOST_CONTACTS = 6  # of one curve
ZOOMS, FAN = 5, np.linspace(-1, 1, 33)  # each zoom narrows the fan sixteenfold

Loop = Callable[[Floats], Any]  # from angles to points T + iR


class Contact(NamedTuple):
    """A point of a limit's curve that is nearer to an aim than its neighbors, by its offset in sigmas."""

    limit: str
    offset: complex

    @property
    def sigmas(self) -> float:
        return abs(self.offset)


@dataclass(frozen=True)
class _Curve:
    """A closed curve of one limit, with its points in sigmas at some angles from 0 to 2 pi."""

    limit: str
    loop: Loop
    angles: Floats
    points: Any


class Boundary:
    """All curves on which a limit is just met. Aims and points are T + iR, in km.

    Attributes:
        equations: The limits.
        outlines: Points along each curve, in sigmas, where it is near the flyby's ring.
    """

    def __init__(self, instance: LunarFlyby) -> None:
        self.equations = Equations(instance)
        self._dispersion = instance.dispersion
        _, farthest = instance.ring_km
        self._curves, self.outlines, chords = [], [], []
        for limit, loop in _loops(self.equations):
            angles = _subdivide(loop, farthest)
            km = loop(angles)
            points, is_near = self._dispersion.to_sigmas(km), abs(km) < 2 * farthest
            self._curves.append(_Curve(limit, loop, angles, np.where(is_near, points, np.inf)))
            self.outlines.append(points[is_near])
            chords.append(np.array([points[:-1], points[1:]])[:, is_near[:-1] & is_near[1:]])
        self._tails, self._heads = np.hstack(chords)
        self._tree = KDTree(as_pairs((self._tails + self._heads) / 2))

    def rough_sigmas(self, aim: Any) -> Any:
        """The distance from one aim or many to the nearest chord, whether they are admissible or not."""
        point = np.asarray(self._dispersion.to_sigmas(aim))
        _, near = self._tree.query(as_pairs(point), NEAR_CHORDS)
        chord, offset = self._heads[near] - self._tails[near], point[..., None] - self._tails[near]
        along = (offset * chord.conjugate()).real / np.maximum(abs(chord) ** 2, np.finfo(float).tiny)
        return abs(offset - np.clip(along, 0, 1) * chord).min(axis=-1)

    def contacts(self, aim: complex) -> list[Contact]:
        """Those of every curve, the nearest first."""
        point, contacts = self._dispersion.to_sigmas(aim), []
        for curve in self._curves:
            distance = abs(curve.points[:-1] - point)
            is_dip = (distance <= np.roll(distance, 1)) & (distance <= np.roll(distance, -1))
            (dips,) = np.nonzero(is_dip & np.isfinite(distance))
            dips = dips[np.argsort(distance[dips])[:MOST_CONTACTS]]
            steps = np.diff(curve.angles)
            centers, spread = curve.angles[dips], np.maximum(steps[dips], steps[dips - 1])
            for _ in range(ZOOMS):
                fans = centers[:, None] + spread[:, None] * FAN
                distances = abs(self._dispersion.to_sigmas(curve.loop(fans.ravel())) - point)
                centers = fans[np.arange(dips.size), distances.reshape(fans.shape).argmin(axis=1)]
                spread = spread * (FAN[1] - FAN[0])
            offsets = self._dispersion.to_sigmas(curve.loop(centers)) - point
            contacts += [Contact(curve.limit, offset) for offset in offsets]
        return sorted(contacts, key=attrgetter("sigmas"))

    def measure(self, aim: complex) -> Aim:
        """The aim as it is, with its exact sigmas."""
        sigmas = self.contacts(aim)[0].sigmas if self.equations.least_margin(aim) > 0 else 0.0
        return Aim(aim_km=(aim.real, aim.imag), sigmas=sigmas)


@lru_cache(maxsize=4)
def boundary_of(instance: LunarFlyby) -> Boundary:
    return Boundary(instance)


def read_aim(instance: LunarFlyby, values: Mapping[str, Any]) -> Aim:
    """A model's `aim_km`. Its sigmas are measured, since a model sees only points or chords."""
    return boundary_of(instance).measure(complex(*values["aim_km"]))


def as_pairs(points: Any) -> Floats:
    """Complex points with their two parts on a last axis."""
    return np.stack([points.real, points.imag], axis=-1)


def _loops(equations: Equations) -> Iterator[tuple[str, Loop]]:
    """Every closed curve, with the name of its limit."""
    for limit, radius in zip(("lowest flyby", "highest flyby"), equations.ring, strict=True):
        yield limit, partial(_ring, radius)
    moon, w = equations.moon, equations.w
    moon_speed = np.linalg.norm(moon)
    escape_cosine = (equations.escape_squared - moon_speed**2 - w**2) / (2 * moon_speed * w)
    circles = [("ellipse", moon / moon_speed, escape_cosine)]
    if equations.northward:
        circles.append(("return", equations.north, -moon @ equations.north / w))
    for limit, axis, cosine in circles:
        if abs(cosine) < 1:
            yield limit, partial(_circle, equations, axis, null_space(axis[None]), cosine)
    for limit, radius in zip(("lowest perigee", "highest perigee"), equations.perigees, strict=True):
        if radius < equations.distance:
            yield from ((limit, loop) for loop in _perigee_loops(equations, radius))


def _ring(radius: float, angle: Floats) -> Any:
    return radius * np.exp(1j * angle)


def _circle(equations: Equations, axis: Floats, plane: Floats, cosine: float, angle: Floats) -> Any:
    """The aims that leave at a fixed angle to an axis."""
    direction = cosine * axis[:, None] + np.sqrt(1 - cosine**2) * plane @ [np.cos(angle), np.sin(angle)]
    return equations.aim_for(equations.moon[:, None] + equations.w * direction)


def _perigee_loops(equations: Equations, radius: float) -> Iterator[Loop]:
    """With v = (x, y, z), the sphere and the hyperboloid give y and z^2 as polynomials in x."""
    (moon_x, moon_y, _), (constant, share) = equations.moon, equations.perigee_hyperboloid(radius)
    across_squared = Polynomial([constant, 0, share])
    y = (across_squared + Polynomial([-moon_x, 1]) ** 2 + moon_y**2 - equations.w**2) / (2 * moon_y)
    z_squared = across_squared - y**2
    roots = z_squared.roots()

    def loop(low: float, high: float, rest: Polynomial, angle: Floats) -> Any:
        x = (low + high) / 2 + (high - low) / 2 * np.cos(angle)
        z = (high - low) / 2 * np.sin(angle) * np.sqrt(np.maximum(rest(x), 0))
        return equations.aim_for(np.array([x, y(x), z]))

    for low, high in pairwise(np.sort(roots[roots.imag == 0].real)):
        if z_squared((low + high) / 2) > 0:
            # The factors of z^2 that vanish at the ends make a sine squared, and the sine gives z its sign.
            yield partial(loop, low, high, -(z_squared // Polynomial.fromroots([low, high])))


def _subdivide(loop: Loop, farthest_km: float) -> Floats:
    """Angles whose chords follow the loop wherever it comes near the flyby's ring."""
    angles = np.linspace(0, tau, FIRST_CHORDS + 1)
    for _ in range(MOST_HALVINGS):
        middles = (angles[:-1] + angles[1:]) / 2
        points, between = loop(angles), loop(middles)
        length, sag = abs(np.diff(points)), abs((points[:-1] + points[1:]) / 2 - between)
        distance = np.fmin(abs(points[:-1]), abs(points[1:]))
        is_coarse = (sag > SAG * distance) | (length > LONGEST_CHORD * distance)
        is_coarse &= (distance < 2 * farthest_km) & (length > SAG * farthest_km)
        if not is_coarse.any():
            break
        angles = np.union1d(angles, middles[is_coarse])
    return angles
