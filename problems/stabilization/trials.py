"""The flights by which a design is judged, and its responses to an offset and to an impulse."""

from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from orbitbench.modeling.errors import Stopped
from orbitbench.problems.mechanics.rigid_body import angle_between, to_inertial
from orbitbench.problems.mechanics.torque_history import TorqueHistory
from orbitbench.problems.stabilization.flight import Flight, fly, fly_torques, integrate
from orbitbench.problems.stabilization.plant import RPM, Plant, Y
from orbitbench.problems.stabilization.solution import Boom, Regulator, Spinner

WATCHED_ORBITS = 3
SAMPLES_AN_ORBIT = 360
SAMPLES_A_TURN = 32
MAX_TURNS = 3000
AT_REST = 1e-6  # of the largest error


class Pointing(NamedTuple):
    """The error under the disturbance. It counts from `since_s`, and `flight` may end at `averaged_s`."""

    time_s: Any
    error_deg: Any
    flight: Flight
    since_s: float = 0.0
    averaged_s: float | None = None

    @property
    def peak_deg(self) -> float:
        return float(self.error_deg[self.time_s >= self.since_s].max())


def decay_time_s(plant: Plant) -> float:
    """The time constant of the slowest small motion."""
    slowest = plant.modes().real.max()
    return float(-1 / slowest) if slowest < 0 else np.inf


def pointing(plant: Plant) -> Pointing:
    instance, period = plant.instance, plant.instance.period_s
    if isinstance(plant.part, Spinner):
        return _between_corrections(plant, plant.part)
    if isinstance(plant.part, Boom):
        start, since = plant.start(instance.offset_deg, instance.impulse_n_m_s), instance.chosen.settle_orbits
        settling = np.linspace(0, since, int(since * SAMPLES_AN_ORBIT / 4) + 2)
        watched = np.linspace(since, since + WATCHED_ORBITS, WATCHED_ORBITS * SAMPLES_AN_ORBIT + 1)
        times = period * np.union1d(settling, watched)
    else:
        start, since = plant.start(), 0
        transient = np.linspace(0, min(10 * decay_time_s(plant), period), 2000)
        times = np.unique(np.r_[transient, np.linspace(0, period, SAMPLES_AN_ORBIT + 1)].round(9))
    flight = fly(plant, start, times, disturbed=True)
    return Pointing(times, flight.error_deg, flight, since * period)


def regulation(plant: Plant, start: Any, torques: TorqueHistory | None = None) -> tuple[Flight, bool]:
    """The torques and then the gain, undisturbed, and whether the body has come to rest."""
    flight = fly_torques(plant, start, torques) if torques else None
    span = 4 * min(decay_time_s(plant), plant.instance.period_s)
    for _ in range(40):
        now, state = (flight.time_s[-1], flight.states[:, -1]) if flight else (0.0, start)
        try:
            later = fly(plant, state, now + np.linspace(0, span, 401))
        except Stopped:  # A tumble that goes on outruns the integrator as the spans grow.
            if flight is None:
                raise
            break
        flight = flight.then(later) if flight else later
        if later.error_deg[200:].max() <= AT_REST * flight.error_deg.max() + 1e-11:
            return flight, True
        span *= 1.2
    assert flight is not None
    return flight, False


def response(plant: Plant, start: Any) -> Flight:
    """The undisturbed closed loop, for long enough to die away."""
    if isinstance(plant.part, Regulator):
        return regulation(plant, start)[0]
    if isinstance(plant.part, Spinner):
        return fly(plant, start, _turns(plant.part, 6 * decay_time_s(plant)))
    orbits = np.clip(6 * decay_time_s(plant) / plant.instance.period_s, WATCHED_ORBITS, 60)
    return fly(
        plant, start, plant.instance.period_s * np.linspace(0, orbits, int(orbits * SAMPLES_AN_ORBIT / 2))
    )


def _turns(spinner: Spinner, duration_s: float) -> Any:
    turn_s = 60 / spinner.spin_rate_rpm
    turns = min(duration_s / turn_s, MAX_TURNS)
    return np.linspace(0, min(duration_s, MAX_TURNS * turn_s), max(int(turns * SAMPLES_A_TURN), 1000))


def _between_corrections(plant: Plant, spinner: Spinner) -> Pointing:
    """Past `MAX_TURNS`, the momentum alone is flown, and the nutation that is left is added to its drift."""
    instance, interval = plant.instance, plant.instance.chosen.correction_interval_s
    flight = fly(
        plant, plant.start(impulse=instance.impulse_n_m_s), _turns(spinner, interval), disturbed=True
    )
    if (now := flight.time_s[-1]) >= interval:
        return Pointing(flight.time_s, flight.error_deg, flight)

    last = flight.states[:, -10 * SAMPLES_A_TURN :]
    in_body = plant.moments[:, None] * last[4:7] + last[7:]
    time, momentum = ca.SX.sym("time"), ca.SX.sym("momentum", 3)
    axis, nadir = momentum / ca.norm_2(momentum), plant.nadir(time)
    oblateness = (plant.moments[1] - plant.moments[[0, 2]].mean()) * instance.disturbance.gravity_gradient
    gravity = 3 * instance.orbital_rate**2 * oblateness * ca.dot(nadir, axis) * ca.cross(nadir, axis)
    times = np.linspace(now, interval, int(np.clip(interval / instance.period_s * 90, 100, 200_000)))
    equations = {"t": time, "x": momentum, "ode": plant.disturbance(time) + gravity}
    drift = integrate(equations, to_inertial(last[:, -1], in_body[:, -1]), times, stiff=False)
    errors = np.degrees(angle_between(drift, Y) + angle_between(in_body, Y).max())
    return Pointing(
        np.r_[flight.time_s, times[1:]], np.r_[flight.error_deg, errors[1:]], flight, averaged_s=now
    )


def spin_momentum(plant: Plant, spinner: Spinner) -> float:
    return float((plant.moments[1] + spinner.damper_inertia_kg_m2) * spinner.spin_rate_rpm * RPM)
