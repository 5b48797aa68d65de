"""The linear system of a correction: N(t) over the window, as the engine can use it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.interpolate import PPoly

from orbitbench.problems.correction.influence import Influence
from orbitbench.problems.correction.keys import PARAMETERS, Mounting, Spans, Transfer
from orbitbench.problems.correction.sampling import sample, spline, subdivide
from orbitbench.problems.mechanics.vectors import Floats

RAYS = {"sun": ("sun", "anti-sun"), "earth": ("earth",), "sun-earth": ("sun", "anti-sun", "earth")}
FEWEST_PIECES = 256  # so that the knots alone show every peak of the primer
FLIGHT_TOLERANCE = 4e-11  # of a flight's splines, which is a little above the closed form's own rounding
FIRST_INTERVALS = 32  # of a flight's samples, whose N(t) is smooth
EARTH_ROUNDING_KM = 3e-5  # of ERFA's position of the Earth
ROUNDING = 1e-14  # the error of a table's splines, which are the system by definition
NEGLIGIBLE = 1e-8  # a doubt of |U| under this share widens the gap too little to be worth measuring
MISFIT_SAMPLES = 8  # in each piece
TINY = 1e-300  # keeps a divisor from zero


@dataclass(frozen=True, eq=False)
class System:
    """The engine gives dv = axes(t) c, which moves the parameters by response(t) c = influence(t) dv.

    With rays, c is a positive multiple of one of the `directions`, and |U| is the largest part of
    U = response^T lambda along any of them. Without, c is any vector in their span, and |U| is U's length.

    Attributes:
        names: Of the parameters.
        influence: N(t), with a row for each parameter.
        axes: The engine's, as three columns, of which the spare ones are zero.
        response: N(t) along those axes.
        rays: The names of the directions, if each pushes one way only.
        directions: Unit vectors in the engine's axes, one a row: its rays, or else the axes in use.
        open_s: The start and the end of each stretch in which the engine may run, one a row.
        knots: The times, ends of the window included, between which the response is a cubic.
        controls: The cubics' Bezier points (piece, 4, parameter, 3). They are zero where the window is
            closed, so that no bound and no search counts on those times.
        scale: Each parameter's greatest change per m/s.
        error: How far the cubics may be from the truth, as a share of `scale`.
        exact: For a flight, that truth at given times: the rows of N, then a restricted engine's axes.
        noise: As that of an `Influence`.
    """

    names: tuple[str, ...]
    influence: PPoly
    axes: PPoly
    response: PPoly
    rays: tuple[str, ...]
    directions: Floats
    open_s: Floats
    knots: Floats
    controls: Floats
    scale: Floats
    error: float
    exact: Callable[[Floats], Floats] | None
    noise: float

    @property
    def width(self) -> int:
        """The number of entries in a model's thrust: one for each of the directions."""
        return len(self.directions)

    @property
    def ray_directions(self) -> Floats:
        """The directions if they are rays, and otherwise none: as compiled code takes them."""
        return self.directions[: len(self.rays)]

    @cached_property
    def is_inertial(self) -> bool:
        """Whether the engine's axes are x, y and z at all times."""
        return len(self.axes.c) == 1 and np.array_equal(self.axes.c[0, 0], np.eye(3))

    @property
    def has_gaps(self) -> bool:
        """Whether the window is closed anywhere between its ends."""
        return len(self.open_s) > 1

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
        """Even times over the window, less those that are closed, and with both ends of every open span."""
        times = np.linspace(self.start, self.end, points)
        return np.unique(np.append(self.nearest_open(times), self.open_s))

    def span_around(self, times: ArrayLike) -> tuple[Floats, Floats]:
        """The start and the end of the open span that is nearest to each time."""
        spans = self.open_s[self._gap_middles.searchsorted(np.asarray(times))]
        return spans[..., 0], spans[..., 1]

    def nearest_open(self, times: ArrayLike) -> Floats:
        """Each time, or the nearest at which the engine may run."""
        opens, closes = self.span_around(times)
        return np.minimum(np.maximum(times, opens), closes)

    def is_open(self, times: ArrayLike) -> NDArray[np.bool_]:
        return np.equal(self.nearest_open(times), times)

    def to_instance_axes(self, times: Floats, thrusts: Floats) -> Floats:
        """Vectors (..., 3) in the engine's axes, one for each time, as vectors on x, y and z."""
        return thrusts if self.is_inertial else (self.axes(times) @ thrusts[..., None])[..., 0]

    def gain(self, primer: Floats) -> Floats:
        """|U|: the largest U.d over the allowed directions d, and 0 if that is less."""
        if self.rays:
            return np.maximum((primer @ self.directions.T).max(axis=-1), 0)
        return np.sqrt(np.vecdot(primer, primer))

    def heading(self, primer: Floats) -> Floats:
        """The allowed direction that gives that gain, in the engine's axes."""
        if self.rays:
            return self.directions[self.nearest_ray(primer)]
        return primer / np.maximum(self.gain(primer), TINY)[..., None]

    def nearest_ray(self, vectors: Floats) -> NDArray[np.intp]:
        """The number of the ray that each vector in the engine's axes has most of."""
        return (vectors @ self.directions.T).argmax(axis=-1)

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
        if self.rays:
            primer, misfit = primer @ self.directions.T, misfit @ np.abs(self.directions.T)
        else:
            primer, misfit = np.linalg.norm(primer, axis=-1), np.linalg.norm(misfit, axis=-1)
        doubts = 2 * misfit.max(axis=1) + ROUNDING * weight
        return float(doubts[primer.max(axis=1) + doubts >= level].max(initial=ROUNDING * weight))

    @cached_property
    def _gap_middles(self) -> Floats:
        return (self.open_s[:-1, 1] + self.open_s[1:, 0]) / 2

    @cached_property
    def _misfit(self) -> Floats:
        """The true response less the cubics, at some times in each piece: (piece, time, parameter, 3)."""
        assert self.exact is not None
        times, count = subdivide(self.knots, MISFIT_SAMPLES)[:-1], len(self.names)
        true = self.exact(times)
        if true.shape[1] > count:
            true = true[:, :count] @ true[:, count:]
        return (true - self.response(times)).reshape(-1, MISFIT_SAMPLES, count, 3)


@lru_cache(maxsize=16)
def system_of(
    source: Transfer | Influence, names: tuple[str, ...], open_s: Spans, mounting: Mounting
) -> System:
    """The system of a flight or a table, for these parameters, these open spans, and this engine."""
    start, end, count = open_s[0][0], open_s[-1][1], len(names)
    if isinstance(source, Influence):
        times, error, exact, noise = source.times, ROUNDING, None, source.noise
        samples = source.values[:, [source.names.index(name) for name in names]]
        if source.axes is not None:
            samples = np.concatenate([samples, source.axes], axis=1)
    else:
        exact, tolerance = _flight_rows(source, names, start, end, mounting)
        times, samples = sample(exact, start, end, tolerance, FIRST_INTERVALS)
        error, noise = tolerance / 4, 0.0
    influence = response = spline(times, samples[:, :count])
    axes = spline(times[:1], np.eye(3)[None])
    if mounting.turns:
        axes = spline(times, samples[:, count:])
        response = spline(times, samples[:, :count] @ samples[:, count:])

    spans = np.array(open_s, float)
    knots = _place_knots(times, spans)
    value, slope = response(knots), response(knots, 1)
    third = np.diff(knots)[:, None, None] / 3
    controls = np.stack(
        [value[:-1], value[:-1] + third * slope[:-1], value[1:] - third * slope[1:], value[1:]], axis=1
    )
    controls[knots.searchsorted(spans[:-1, 1])] = 0
    # The samples around the window count too: where N vanishes inside it, only their rounding is left.
    around = samples[max(times.searchsorted(start) - 1, 0) : times.searchsorted(end) + 1, :count]
    seen = np.concatenate([value, around])
    scale = np.sqrt(np.vecdot(seen, seen).max(axis=0))
    scale = np.where(scale > 0, scale, 1)
    rays, directions = _directions_of(mounting)
    return System(
        names, influence, axes, response, rays, directions, spans, knots, controls, scale, error, exact, noise
    )


def _place_knots(times: Floats, spans: Floats) -> Floats:
    """The ends of the open spans, the samples' times within them, and more where those are few."""
    open_s = np.diff(spans).sum()
    if not open_s:
        return spans[0]
    knots = []
    for start, end in spans:
        coarse = np.concatenate([[start], times[(start < times) & (times < end)], [end]])
        knots.append(subdivide(coarse, np.ceil(FEWEST_PIECES * np.diff(coarse) / open_s).astype(int)))
    return np.unique(np.concatenate(knots))


def _directions_of(mounting: Mounting) -> tuple[tuple[str, ...], Floats]:
    """The fields `rays` and `directions` of a system."""
    if mounting.thrusters:
        vectors = np.array(mounting.thrusters, float)
        names = tuple(f"thruster {number}" for number in range(1, len(vectors) + 1))
        return names, vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    rays = RAYS.get(mounting.direction, ())
    return rays, np.eye(3)[: len(rays) or (2 if mounting.direction == "sun-plane" else 3)]


def _flight_rows(
    transfer: Transfer, names: tuple[str, ...], start: float, end: float, mounting: Mounting
) -> tuple[Callable[[Floats], Floats], float]:
    """The rows of N and of a restricted engine's axes over time, and how closely splines can follow them."""
    from orbitbench.problems.correction.flight import flight_of

    flight, rows = flight_of(transfer), [PARAMETERS.index(name) for name in names]

    def exact(times: Floats) -> Floats:
        influence = flight.influence(times)[:, rows]
        if not mounting.turns:
            return influence
        return np.concatenate([influence, flight.engine_axes(mounting, times)], axis=1)

    tolerance = FLIGHT_TOLERANCE
    if "earth" in mounting.direction:
        nearest_km = np.linalg.norm(flight.to_earth(np.array([start, end])), axis=1).min()
        tolerance += EARTH_ROUNDING_KM / nearest_km
    return exact, tolerance
