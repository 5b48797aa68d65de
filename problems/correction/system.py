"""The linear system of a correction: N(t) over the window, as the engine can use it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import PPoly

from orbitbench.problems.correction.influence import Influence
from orbitbench.problems.correction.keys import PARAMETERS, Direction, Transfer
from orbitbench.problems.correction.sampling import sample, spline, subdivide
from orbitbench.problems.mechanics.vectors import Floats

RAYS = {"sun": ("sun", "anti-sun"), "earth": ("earth",), "sun-earth": ("sun", "anti-sun", "earth")}
FEWEST_PIECES = 256  # so that the knots alone show every peak of the primer
FLIGHT_TOLERANCE = 4e-11  # of a flight's splines, which is a little above the closed form's own rounding
EARTH_ROUNDING_KM = 3e-5  # of ERFA's position of the Earth
ROUNDING = 1e-14  # the error of a table's splines, which are the system by definition
NEGLIGIBLE = 1e-8  # a doubt of |U| under this share widens the gap too little to be worth measuring
MISFIT_SAMPLES = 8  # in each piece
TINY = 1e-300  # keeps a divisor from zero


@dataclass(frozen=True, eq=False)
class System:
    """The engine gives dv = axes(t) c, which moves the parameters by response(t) c = influence(t) dv.

    With rays, c has one positive entry, and |U| is the largest entry of U = response^T lambda. Without,
    c is any vector in its first `width` entries, and |U| is the length of U.

    Attributes:
        names: Of the parameters.
        influence: N(t), with a row for each parameter.
        axes: The engine's, as three columns, of which the spare ones are zero.
        response: N(t) along those axes.
        rays: Their names, if the axes are rays.
        width: The number of axes in use.
        knots: The times, ends of the window included, between which the response is a cubic.
        controls: The cubics' Bezier points (piece, 4, parameter, 3).
        scale: Each parameter's greatest change per m/s.
        error: How far the cubics may be from the truth, as a share of `scale`.
        exact: For a flight, that truth at given times: the rows of N, then a restricted engine's axes.
    """

    names: tuple[str, ...]
    influence: PPoly
    axes: PPoly
    response: PPoly
    rays: tuple[str, ...]
    width: int
    knots: Floats
    controls: Floats
    scale: Floats
    error: float
    exact: Callable[[Floats], Floats] | None

    @property
    def start(self) -> float:
        return float(self.knots[0])

    @property
    def end(self) -> float:
        return float(self.knots[-1])

    @property
    def span_s(self) -> float:
        return self.end - self.start

    def grid(self, points: int) -> Floats:
        """Even times over the window, ends included; only one if the window is an instant."""
        return np.unique(np.linspace(self.start, self.end, points))

    def gain(self, primer: Floats) -> Floats:
        """|U|: the largest U.d over the allowed directions d, and 0 if that is less."""
        return np.maximum(primer.max(axis=-1), 0) if self.rays else np.sqrt(np.vecdot(primer, primer))

    def heading(self, primer: Floats) -> Floats:
        """The allowed direction that gives that gain, in the engine's axes."""
        if self.rays:
            return np.eye(3)[primer[..., : self.width].argmax(axis=-1)]
        return primer / np.maximum(self.gain(primer), TINY)[..., None]

    def heading_toward(self, shift: Floats, times: ArrayLike) -> Floats:
        """At each time, the allowed direction that moves the parameters fastest along a shift."""
        return self.heading(shift / self.scale**2 @ self.response(times))

    def size(self, shift: ArrayLike) -> Floats:
        """A shift of the parameters in m/s, free of their units: no cheaper burn could make it."""
        return np.abs(np.asarray(shift) / self.scale).max(axis=-1)

    def doubt(self, multipliers: Floats, level: float) -> float:
        """How far the true |U| may exceed that of the cubics, wherever it may reach `level`.

        Where U is a small difference of large terms, their errors cancel too. It is then measured itself.
        """
        weight = float(np.abs(multipliers) @ self.scale)
        if self.exact is None or self.error * weight <= NEGLIGIBLE * level:
            return self.error * weight
        primer, misfit = multipliers @ self.controls, np.abs(multipliers @ self._misfit)
        if not self.rays:
            primer, misfit = np.linalg.norm(primer, axis=-1), np.linalg.norm(misfit, axis=-1)
        doubts = 2 * misfit.max(axis=1) + ROUNDING * weight
        return float(doubts[primer.max(axis=1) + doubts >= level].max(initial=ROUNDING * weight))

    @cached_property
    def _misfit(self) -> Floats:
        """The true response less the cubics, at some times in each piece: (piece, time, parameter, 3)."""
        assert self.exact is not None
        times, count = subdivide(self.knots, MISFIT_SAMPLES)[:-1], len(self.names)
        true = self.exact(times)
        if true.shape[1] > count:
            true = true[:, :count] @ true[:, count:]
        return (true - self.response(times)).reshape(-1, MISFIT_SAMPLES, count, 3)


@lru_cache(maxsize=8)
def system_of(
    source: Transfer | Influence, names: tuple[str, ...], start: float, end: float, direction: Direction
) -> System:
    """The system of a flight or a table, for these parameters, this window in seconds, and this engine."""
    if isinstance(source, Influence):
        times, error, exact = source.times, ROUNDING, None
        samples = source.values[:, [source.names.index(name) for name in names]]
    else:
        exact, tolerance = _flight_rows(source, names, start, end, direction)
        times, samples = sample(exact, start, end, tolerance, first=32)
        error = tolerance / 4
    count = len(names)
    influence = response = spline(times, samples[:, :count])
    axes = spline(times[:1], np.eye(3)[None])
    if direction != "any":
        axes = spline(times, samples[:, count:])
        response = spline(times, samples[:, :count] @ samples[:, count:])

    knots = np.concatenate([[start], times[(start < times) & (times < end)], [end]])
    if end > start:
        parts = np.ceil(FEWEST_PIECES * np.diff(knots) / (end - start)).astype(int)
        knots = np.unique(subdivide(knots, parts))
    value, slope = response(knots), response(knots, 1)
    third = np.diff(knots)[:, None, None] / 3
    controls = np.stack(
        [value[:-1], value[:-1] + third * slope[:-1], value[1:] - third * slope[1:], value[1:]], axis=1
    )
    # The samples around the window count too: where N vanishes inside it, only their rounding is left.
    around = samples[max(times.searchsorted(start) - 1, 0) : times.searchsorted(end) + 1, :count]
    seen = np.concatenate([value, around])
    scale = np.sqrt(np.vecdot(seen, seen).max(axis=0))
    scale = np.where(scale > 0, scale, 1)
    rays = RAYS.get(direction, ())
    width = len(rays) or (2 if direction == "sun-plane" else 3)
    return System(names, influence, axes, response, rays, width, knots, controls, scale, error, exact)


def _flight_rows(
    transfer: Transfer, names: tuple[str, ...], start: float, end: float, direction: Direction
) -> tuple[Callable[[Floats], Floats], float]:
    """The rows of N and of a restricted engine's axes over time, and how closely splines can follow them."""
    from orbitbench.problems.correction.flight import flight_of

    flight, rows = flight_of(transfer), [PARAMETERS.index(name) for name in names]

    def exact(times: Floats) -> Floats:
        influence = flight.influence(times)[:, rows]
        if direction == "any":
            return influence
        return np.concatenate([influence, flight.engine_axes(direction, times)], axis=1)

    tolerance = FLIGHT_TOLERANCE
    if "earth" in direction:
        nearest_km = np.linalg.norm(flight.to_earth(np.array([start, end])), axis=1).min()
        tolerance += EARTH_ROUNDING_KM / nearest_km
    return exact, tolerance
