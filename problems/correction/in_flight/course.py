"""A reference trajectory with its dynamics, its bodies and its aim, however the instance states them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import hypot
from typing import Any

import casadi as ca
import numpy as np
from scipy.interpolate import PPoly

from orbitbench.modeling.errors import InputError, Stopped
from orbitbench.problems.correction.flight import flight_of
from orbitbench.problems.correction.in_flight.keys import STATE, STATE_UNITS, Reference
from orbitbench.problems.correction.keys import PARAMETERS, Transfer
from orbitbench.problems.correction.sampling import subdivide
from orbitbench.problems.mechanics.dynamics import forces
from orbitbench.problems.mechanics.dynamics.forces import BODIES, Body
from orbitbench.problems.mechanics.dynamics.oem import TIME_ROUNDING_S, Ephemeris
from orbitbench.problems.mechanics.dynamics.tracks import Breakdown, integrate, interpolate, join
from orbitbench.problems.mechanics.ephemeris import MU_SUN_KM3_S2
from orbitbench.problems.mechanics.vectors import Floats

ALLOWED_KM = ALLOWED_M_S = 1e-3  # the miss that a flight may keep: 1 m and 1 mm/s
ACCURACY = 1e-13  # of each step along the reference, near the least that SciPy takes
CLEARANCE_SAMPLES = 16  # in each piece of a track
DEEP = 0.5  # of a body's radius: far enough inside for the samples of a track to show the impact
LONGEST_GAP = 2  # between segments, in steps of their rows: tools often start a segment one step late
MISMATCH = 0.05  # of the acceleration: a finer model of the same flight differs by far less


@dataclass(frozen=True, eq=False)
class Course:
    """All that a flight needs besides its error and its plan. States are in km and km/s.

    Attributes:
        force: From a time and a state to the acceleration.
        track: The reference's state over time.
        joints: The times at which that may jump, with 0 and the end.
        bodies: Those that have a surface.
        names: Of the parameters that are aimed at.
        aim: Turns the deviation at the end into those parameters.
        allowed: The miss of each that counts as a hit.
        note: What the user should know of the reference.
    """

    force: ca.Function
    track: PPoly
    joints: Floats
    bodies: tuple[Body, ...]
    names: tuple[str, ...]
    aim: Floats
    allowed: Floats
    note: str = ""

    @property
    def end_s(self) -> float:
        return float(self.joints[-1])

    @cached_property
    def drift(self) -> ca.Function:
        """The rate of the deviation d, from the time, the reference's state x, and d: f(x + d) - f(x)."""
        t, x, d = ca.SX.sym("t"), ca.SX.sym("x", 6), ca.SX.sym("d", 6)
        return ca.Function("drift", [t, x, d], [ca.vertcat(d[3:], self.force(t, x + d) - self.force(t, x))])

    def find_impact(self, times: Floats, positions: Floats) -> str | None:
        """Words such as `hits the Earth at 900 s`, if any of these positions is inside a body."""
        return _find_impact(self.bodies, times, positions)


@lru_cache(maxsize=8)
def course_of(source: Reference | Transfer) -> Course:
    """The course of a reference, or of a transfer's nominal arc. Ends the run if it cannot be flown."""
    if isinstance(source, Transfer):
        return _transfer_course(source)
    force, bodies, note = _force_function(source), _bodies_of(source), ""
    if source.oem:
        track, joints, note = _follow_ephemeris(source.oem, force, bodies)
    else:
        start = np.array([source.position_km, source.velocity_km_s], float).ravel()
        track, joints = _coast(force, bodies, 0.0, source.end_s, start), np.array([0, source.end_s])
    rows = [STATE.index(name) for name in source.aim]
    allowed = np.repeat([ALLOWED_KM, ALLOWED_M_S], 3)[rows]
    return Course(force, track, joints, bodies, source.aim, np.diag(STATE_UNITS)[rows], allowed, note)


def wrap_for_arrays(function: ca.Function) -> Callable[..., Floats]:
    """A function of one dense output, called on arrays ten times faster than CasADi's own way."""
    buffer, evaluate = function.buffer()
    inputs = [np.zeros(function.nnz_in(k)) for k in range(function.n_in())]
    output = np.zeros(function.nnz_out(0))
    for k, array in enumerate(inputs):
        buffer.set_arg(k, array.data)
    buffer.set_res(0, output.data)

    def call(*values: Any, alive: Any = buffer) -> Floats:
        for array, value in zip(inputs, values, strict=True):
            array[:] = value
        evaluate()
        return output.copy()

    return call


def _transfer_course(transfer: Transfer) -> Course:
    arc, names = flight_of(transfer), transfer.aim or PARAMETERS
    t, x = ca.SX.sym("t"), ca.SX.sym("x", 6)
    force = ca.Function("force", [t, x], [forces.point_mass(x[:3], MU_SUN_KM3_S2)])
    bodies, joints = (BODIES["sun"],), np.array([0, transfer.duration_s])
    track = _coast(force, bodies, 0.0, transfer.duration_s, np.concatenate(arc.departure))
    rows = [PARAMETERS.index(name) for name in names]
    allowed = ALLOWED_KM / np.array([1, 1, arc.v_inf_km_s])
    aim = np.pad(arc.target_plane, ((0, 0), (0, 3)))
    return Course(force, track, joints, bodies, names, aim[rows], allowed[rows])


def _force_function(reference: Reference) -> ca.Function:
    t, r, v = ca.SX.sym("t"), ca.SX.sym("r", 3), ca.SX.sym("v", 3)
    if not isinstance(reference.dynamics, str):
        acceleration = reference.dynamics(t, r, v)
    elif reference.dynamics == "cr3bp":
        acceleration = forces.three_body(r, v, _primaries(reference), reference["time_unit_s"])
    elif reference.dynamics == "j2":
        acceleration = forces.oblate_body(r, *(reference[key] for key in ("mu_km3_s2", "j2", "radius_km")))
    else:
        acceleration = forces.point_mass(r, reference["mu_km3_s2"])
    return ca.Function("force", [t, ca.vertcat(r, v)], [ca.densify(acceleration)])


def _primaries(reference: Reference) -> tuple[Body, Body]:
    return forces.primaries(*(reference[key] for key in ("mass_ratio", "length_km", "time_unit_s")))


def _bodies_of(reference: Reference) -> tuple[Body, ...]:
    """A body has the radius of the known one with its gravity. `radius_km` sets that of the last."""
    is_three_body = reference.dynamics == "cr3bp"
    bodies = [*_primaries(reference)] if is_three_body else [Body("the body", reference.mu_km3_s2 or 0, 0)]
    for k, body in enumerate(bodies):
        if name := forces.identify_body(body.mu_km3_s2):
            bodies[k] = BODIES[name]._replace(x_km=body.x_km)
    if reference.radius_km is not None:
        bodies[-1] = bodies[-1]._replace(radius_km=reference.radius_km)
    return tuple(body for body in bodies if body.radius_km)


def _coast(force: ca.Function, bodies: tuple[Body, ...], start: float, end: float, state: Floats) -> PPoly:
    accelerate = wrap_for_arrays(force)

    def rate(time_s: float, state: Floats) -> Floats:
        if any(hypot(state[0] - body.x_km, state[1], state[2]) < DEEP * body.radius_km for body in bodies):
            return np.full(6, np.nan)  # ends the integration, which would crawl near the center
        return np.concatenate([state[3:], accelerate(time_s, state)])

    size_km = max(float(np.linalg.norm(state[:3])), ALLOWED_KM)
    floor = ACCURACY * np.repeat([size_km, size_km / (end - start)], 3)
    try:
        track, _ = integrate(rate, start, end, state, ACCURACY, floor)
    except Breakdown as breakdown:
        _require_clear(bodies, breakdown.track or PPoly(state[None, None], [start, end]))
        raise Stopped(
            "failed",
            f"The reference cannot be integrated past {breakdown.time_s:.6g} s: it hits a body's center, the "
            "dynamics are not finite there, or it is too long. Check its state, constants and units.",
        ) from None
    _require_clear(bodies, track)
    return track


def _follow_ephemeris(
    ephemeris: Ephemeris, force: ca.Function, bodies: tuple[Body, ...]
) -> tuple[PPoly, Floats, str]:
    """The track, its joints, and a note. A short gap between segments is coasted."""
    parts, notes = list[PPoly](), []
    for number, segment in enumerate(ephemeris.segments, 1):
        part = interpolate(segment)
        if parts and (gap_s := part.x[0] - parts[-1].x[-1]) > TIME_ROUNDING_S:
            last = parts[-1]
            if gap_s > LONGEST_GAP * max(np.diff(last.x).max(), np.diff(part.x).max()):
                raise InputError(
                    f"reference.oem: has a gap of {gap_s:.6g} s before segment {number}. Fill it, or keep "
                    "only the segments on one side."
                )
            parts.append(_coast(force, bodies, last.x[-1], part.x[0], last(last.x[-1])))
            notes.append(f"The reference coasts through a gap of {gap_s:.6g} s before segment {number}.")
        parts.append(part)
    track = join(parts)

    middles = (track.x[:-1] + track.x[1:]) / 2
    modeled = np.array(force.map(len(middles))(middles[None], track(middles).T)).T
    differences = np.linalg.norm(track(middles, 1)[:, 3:] - modeled, axis=1)
    if np.median(differences) > MISMATCH * np.median(np.linalg.norm(modeled, axis=1)):
        notes.append(
            f"The file's acceleration is typically {np.median(differences):.3g} km/s^2 from that of the "
            "dynamics: its rows may be too sparse, or the constants, center or units may not be its own."
        )
    _require_clear(bodies, track, " ".join(notes))
    return track, np.array([*(part.x[0] for part in parts), track.x[-1]]), " ".join(notes)


def _require_clear(bodies: tuple[Body, ...], track: PPoly, note: str = "") -> None:
    times = subdivide(track.x, CLEARANCE_SAMPLES)
    if impact := _find_impact(bodies, times, track(times)[:, :3]):
        raise Stopped(
            "failed", f"The reference {impact}. Check its state and units, or end it sooner. {note}".strip()
        )


def _find_impact(bodies: tuple[Body, ...], times: Floats, positions: Floats) -> str | None:
    for body in bodies:
        is_inside = np.linalg.norm(positions - (body.x_km, 0, 0), axis=1) < body.radius_km
        if is_inside.any():
            return f"hits {body.name} at {times[is_inside.argmax()]:.6g} s"
    return None
