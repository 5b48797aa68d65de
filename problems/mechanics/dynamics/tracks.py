"""States over time as piecewise polynomials: from an ephemeris's rows, or from an adaptive integration."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.integrate import DOP853
from scipy.interpolate import PPoly

from orbitbench.problems.mechanics.dynamics.oem import Segment
from orbitbench.problems.mechanics.vectors import Floats

# Dormand and Prince's dense output has degree 7, so its values at these shares of a step determine it.
NODES = (1 - np.cos(np.linspace(0, np.pi, 8))) / 2
MOST_STEPS = 50_000


class Breakdown(Exception):
    """The integration could not go on. `track` is the part before `time_s`, if there is one."""

    def __init__(self, time_s: float, track: PPoly | None) -> None:
        self.time_s, self.track = time_s, track


def integrate(
    rate: Callable[[float, Floats], Floats],
    start: float,
    end: float,
    state: Floats,
    rtol: float,
    atol: Floats,
    first_step: float | None = None,
) -> tuple[PPoly, Floats]:
    """Dormand and Prince's adaptive method of order 8, forward in time.

    Returns:
        The state as a function of time, and its value at the end.

    Raises:
        Breakdown: At a singularity, or after very many steps.
    """
    times, samples = [start], list[Floats]()
    with np.errstate(all="ignore"):
        if not np.isfinite(rate(start, state)).all():
            raise Breakdown(start, None)
        stepper = DOP853(rate, start, state, end, rtol=rtol, atol=atol, first_step=first_step)
        while stepper.status == "running":
            stepper.step()
            if stepper.status == "failed" or len(times) > MOST_STEPS:
                raise Breakdown(times[-1], _through_samples(times, samples) if samples else None)
            samples.append(stepper.dense_output()(times[-1] + (stepper.t - times[-1]) * NODES).T)
            times.append(stepper.t)
    return _through_samples(times, samples), stepper.y


def _through_samples(times: list[float], samples: list[Floats]) -> PPoly:
    values = np.array(samples)
    by_share = np.linalg.solve(np.vander(NODES), values - values[:, :1])
    by_share[:, -1] = values[:, 0]
    powers = np.diff(times)[:, None] ** np.arange(len(NODES))[::-1]
    return PPoly.construct_fast(
        np.ascontiguousarray((by_share / powers[..., None]).swapaxes(0, 1)), np.array(times)
    )


def join(tracks: Sequence[PPoly]) -> PPoly:
    """One track from several in order of time. Each holds until the next one starts."""
    order = max(len(track.c) for track in tracks)
    ends = [track.x[0] for track in tracks[1:]] + [tracks[-1].x[-1]]
    starts, pieces = [], []
    for track, end in zip(tracks, ends, strict=True):
        is_kept = track.x[:-1] < end
        starts.append(track.x[:-1][is_kept])
        pieces.append(np.pad(track.c[:, is_kept], ((order - len(track.c), 0), (0, 0), (0, 0))))
    return PPoly(np.concatenate(pieces, axis=1), np.concatenate([*starts, ends[-1:]]))


def interpolate(segment: Segment) -> PPoly:
    """A segment's states in its useable time. Between two rows, the polynomial is that of the nearest ones.

    Lagrange's takes position and velocity apart. Hermite's matches both, with half as many rows, and its
    velocity is the derivative of its position. A short segment lowers the degree.
    """
    table = np.array(segment.rows)
    times, states = table[:, 0], table[:, 1:]
    inside = times[(segment.start_s < times) & (times < segment.stop_s)]
    knots = np.concatenate([[segment.start_s], inside, [segment.stop_s]])
    is_hermite = segment.interpolation == "hermite"
    count = min(max(segment.degree // 2 + 1, 2) if is_hermite else segment.degree + 1, len(times))
    after = times.searchsorted(knots[:-1], "right")
    rows = (after - count // 2).clip(0, len(times) - count) + np.arange(count)[:, None]
    if not is_hermite:
        return PPoly(_newton_polynomials(times[rows] - knots[:-1], states[rows]), knots)
    rows = rows.repeat(2, axis=0)
    position = PPoly(_newton_polynomials(times[rows] - knots[:-1], states[rows, :3], states[rows, 3:]), knots)
    velocity = np.pad(position.derivative().c, ((1, 0), (0, 0), (0, 0)))
    return PPoly(np.concatenate([position.c, velocity], axis=2), knots)


def _newton_polynomials(nodes: Floats, values: Floats, slopes: Floats | None = None) -> Floats:
    """Coefficients, highest first, through `values` (node, piece, entry). With slopes, nodes pair up."""
    nodes = nodes[..., None]
    leading, differences = [values[0]], values
    for order in range(1, len(nodes)):
        widths = nodes[order:] - nodes[:-order]
        differences = np.diff(differences, axis=0) / np.where(widths > 0, widths, 1)
        if order == 1 and slopes is not None:
            differences[::2] = slopes[::2]
        leading.append(differences[0])
    coefficients = np.zeros_like(values)
    for node, difference in zip(nodes[::-1], leading[::-1], strict=True):  # Horner's rule
        coefficients = np.roll(coefficients, -1, axis=0) - node * coefficients
        coefficients[-1] += difference
    return coefficients
