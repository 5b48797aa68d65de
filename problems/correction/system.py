"""The linear system of a correction: N(t) over the window, as the engine can use it."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.interpolate import PPoly

from orbitbench.problems.correction.influence import Influence
from orbitbench.problems.correction.keys import PARAMETERS, Direction, Transfer
from orbitbench.problems.correction.sampling import sample, spline, subdivide

Floats = NDArray[np.float64]
RAYS = {"sun": ("sun", "anti-sun"), "earth": ("earth",), "sun-earth": ("sun", "anti-sun", "earth")}
FEWEST_PIECES = 256
FLIGHT_TOLERANCE = 4e-11


@dataclass(frozen=True, eq=False)
class System:
    """The engine gives dv = axes(t) c, which moves the parameters by response(t) c = influence(t) dv.

    With `rays`, c has one positive entry, and |U| is the largest entry of U = response^T lambda. Without,
    c is any vector in its first `width` entries, and |U| is the length of U.

    Between two `knots` the response is a cubic, with the Bezier points `controls` (piece, 4, parameter, 3).
    `scale` is each parameter's greatest change per m/s, and `error` how far the cubics may be from the truth,
    as a share of it.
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

    @property
    def start(self) -> float:
        return float(self.knots[0])

    @property
    def end(self) -> float:
        return float(self.knots[-1])

    def gain(self, primer: Floats) -> Floats:
        """|U|: the largest U.d over the allowed directions d, and 0 if that is less."""
        return np.maximum(primer.max(axis=-1), 0) if self.rays else np.sqrt(np.vecdot(primer, primer))

    def heading(self, primer: Floats) -> Floats:
        """The allowed direction that gives that gain, in the engine's axes."""
        if self.rays:
            return np.eye(3)[primer[..., : self.width].argmax(axis=-1)]
        return primer / np.maximum(self.gain(primer), 1e-300)[..., None]

    def size(self, shift: ArrayLike) -> Floats:
        """A shift of the parameters in m/s, free of their units: no cheaper burn could make it."""
        return np.abs(np.asarray(shift) / self.scale).max(axis=-1)


@lru_cache(maxsize=8)
def system_of(
    source: Transfer | Influence, names: tuple[str, ...], start: float, end: float, direction: Direction
) -> System:
    if isinstance(source, Influence):
        times, error = source.times, 1e-14
        samples = source.values[:, [source.names.index(name) for name in names]]
    else:
        times, samples, error = _sample_flight(source, names, start, end, direction)
    count = len(names)
    influence = response = spline(times, samples[:, :count])
    axes = spline(times[:1], np.eye(3)[None])
    if direction != "any":
        axes, response = (
            spline(times, samples[:, count:]),
            spline(times, samples[:, :count] @ samples[:, count:]),
        )

    knots = np.concatenate([[start], times[(start < times) & (times < end)], [end]])
    if end > start:
        knots = np.unique(
            subdivide(knots, np.ceil(FEWEST_PIECES * np.diff(knots) / (end - start)).astype(int))
        )
    value, slope, third = response(knots), response(knots, 1), np.diff(knots)[:, None, None] / 3
    controls = np.stack(
        [value[:-1], value[:-1] + third * slope[:-1], value[1:] - third * slope[1:], value[1:]], axis=1
    )
    # The samples around the window count too: where N vanishes inside it, only their rounding is left.
    around = samples[max(times.searchsorted(start) - 1, 0) : times.searchsorted(end) + 1, :count]
    seen = np.concatenate([value, around])
    scale = np.sqrt(np.vecdot(seen, seen).max(axis=0))
    rays = RAYS.get(direction, ())
    width = len(rays) or (2 if direction == "sun-plane" else 3)
    return System(
        names, influence, axes, response, rays, width, knots, controls, np.where(scale > 0, scale, 1), error
    )


def _sample_flight(
    transfer: Transfer, names: tuple[str, ...], start: float, end: float, direction: Direction
) -> tuple[Floats, Floats, float]:
    """Times, the rows of N followed by those of a restricted engine's axes, and their splines' error."""
    from orbitbench.problems.correction.flight import flight_of

    flight, rows = flight_of(transfer), [PARAMETERS.index(name) for name in names]

    def exact(times: Floats) -> Floats:
        influence = flight.influence(times)[:, rows]
        if direction == "any":
            return influence
        return np.concatenate([influence, flight.engine_axes(direction, times)], axis=1)

    tolerance = FLIGHT_TOLERANCE
    if "earth" in direction:  # ERFA rounds the Earth's position to some 1e-5 km.
        tolerance += 3e-5 / np.linalg.norm(flight.to_earth(np.array([start, end])), axis=1).min()
    return *sample(exact, start, end, tolerance, first=32), tolerance / 4
