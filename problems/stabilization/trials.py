"""The flights by which a design is judged, and its responses to an offset and to an impulse."""

from typing import NamedTuple

import casadi as ca
import numpy as np

from orbitbench.modeling.errors import Stopped
from orbitbench.problems.mechanics.rigid_body import angle_between, to_inertial
from orbitbench.problems.mechanics.torque_history import TorqueHistory
from orbitbench.problems.mechanics.vectors import Floats
from orbitbench.problems.stabilization.plant import INNER_MOMENTUM, RATE, Plant, Y
from orbitbench.problems.stabilization.simulation import AttitudeHistory, fly, fly_torques, integrate
from orbitbench.problems.stabilization.solution import Boom, Regulator, Spinner

WATCHED_ORBITS = 3  # for which a boom's error counts, once it has settled
SAMPLES_AN_ORBIT = 360  # where a peak is sought
SLOW_SAMPLES_AN_ORBIT = 90  # where only a slow motion is followed
TRANSIENT_DECAY_TIMES = 10  # a regulator overshoots early, so these are sampled finely
TRANSIENT_SAMPLES = 2000
TIME_DECIMALS = 9  # CVODES refuses two times a rounding apart
RESPONSE_DECAY_TIMES = 6  # leave a quarter of a percent of a motion
MAX_RESPONSE_ORBITS = 60

SAMPLES_A_TURN = 32
MIN_SPIN_SAMPLES = 1000
MAX_TURNS = 3000  # of a spinner in full; more would take too long, so its spin is then averaged
NUTATION_TURNS = 10  # the last ones, over which the remaining nutation is measured
DRIFT_SAMPLES = (100, 200_000)  # least and most

# A regulator is flown leg by leg, until the second half of a leg is at rest.
AT_REST = 1e-6  # of the largest error
NOISE_DEG = 1e-11  # of the integrator, for a flight that never leaves the target
FIRST_LEG_DECAY_TIMES = 4
LEG_GROWTH = 1.2
MAX_LEGS = 40
SAMPLES_A_LEG = 401


class PointingError(NamedTuple):
    """The error under the disturbance.

    Attributes:
        time_s: The times.
        error_deg: The error at each.
        since_s: From when it counts.
        averaged_s: From when a spinner's spin is averaged, if it is.
    """

    time_s: Floats
    error_deg: Floats
    since_s: float = 0.0
    averaged_s: float | None = None

    @property
    def peak_deg(self) -> float:
        return float(self.error_deg[self.time_s >= self.since_s].max())


class Regulation(NamedTuple):
    """A regulator's undisturbed flight, and whether it ends at rest on target."""

    flight: AttitudeHistory
    is_at_rest: bool


def measure_pointing(plant: Plant) -> PointingError:
    """Fly the trial of the plant's technique under the stated disturbance."""
    if isinstance(plant.hardware, Spinner):
        return _measure_spinner(plant, plant.hardware)
    if isinstance(plant.hardware, Boom):
        return _measure_boom(plant)
    return _measure_regulator(plant)


def regulate(plant: Plant, start: Floats, torques: TorqueHistory | None = None) -> Regulation:
    """Fly any open-loop torques from the state `start`, and then the gain until the body is at rest."""
    leg_s = FIRST_LEG_DECAY_TIMES * min(plant.decay_time_s(), plant.instance.period_s)
    flight = fly_torques(plant, start, torques) if torques else None
    for _ in range(MAX_LEGS):
        now_s, state = (flight.time_s[-1], flight.states[:, -1]) if flight else (0.0, start)
        try:
            leg = fly(plant, state, now_s + np.linspace(0, leg_s, SAMPLES_A_LEG))
        except Stopped:  # A tumble that goes on outruns the integrator as the legs grow.
            if flight is None:
                raise
            break
        flight = flight.join(leg) if flight else leg
        remaining_deg = leg.error_deg[SAMPLES_A_LEG // 2 :].max()
        if remaining_deg <= AT_REST * flight.error_deg.max() + NOISE_DEG:
            return Regulation(flight, is_at_rest=True)
        leg_s *= LEG_GROWTH
    assert flight is not None
    return Regulation(flight, is_at_rest=False)


def fly_response(plant: Plant, start: Floats) -> AttitudeHistory:
    """Fly the undisturbed closed loop from the state `start`, for long enough to die away."""
    if isinstance(plant.hardware, Regulator):
        return regulate(plant, start).flight
    duration_s = RESPONSE_DECAY_TIMES * plant.decay_time_s()
    if isinstance(plant.hardware, Spinner):
        return fly(plant, start, _spin_times(plant.hardware, duration_s))
    period_s = plant.instance.period_s
    orbits = np.clip(duration_s / period_s, WATCHED_ORBITS, MAX_RESPONSE_ORBITS)
    samples = int(orbits * SAMPLES_AN_ORBIT / 2)
    return fly(plant, start, period_s * np.linspace(0, orbits, samples))


def _measure_boom(plant: Plant) -> PointingError:
    """From the offset and the impulse. The error counts once the boom has had its time to settle."""
    settled, period_s = plant.instance.chosen.settle_orbits, plant.instance.period_s
    settling = np.linspace(0, settled, int(settled * SLOW_SAMPLES_AN_ORBIT) + 2)
    watched = np.linspace(settled, settled + WATCHED_ORBITS, WATCHED_ORBITS * SAMPLES_AN_ORBIT + 1)
    times = period_s * np.union1d(settling, watched)
    flight = fly(plant, plant.stated_start(), times, disturbed=True)
    return PointingError(times, flight.error_deg, since_s=settled * period_s)


def _measure_regulator(plant: Plant) -> PointingError:
    """Over one orbit, from rest on target."""
    period_s = plant.instance.period_s
    transient_s = min(TRANSIENT_DECAY_TIMES * plant.decay_time_s(), period_s)
    transient = np.linspace(0, transient_s, TRANSIENT_SAMPLES)
    orbit = np.linspace(0, period_s, SAMPLES_AN_ORBIT + 1)
    times = np.unique(np.r_[transient, orbit].round(TIME_DECIMALS))
    flight = fly(plant, plant.initial_state(), times, disturbed=True)
    return PointingError(times, flight.error_deg)


def _measure_spinner(plant: Plant, spinner: Spinner) -> PointingError:
    """From the impulse to the next correction.

    Past `MAX_TURNS`, the momentum alone is flown, and the nutation that is left is added to its drift.
    """
    instance = plant.instance
    interval_s = instance.chosen.correction_interval_s
    start = plant.initial_state(impulse=instance.impulse_n_m_s)
    flight = fly(plant, start, _spin_times(spinner, interval_s), disturbed=True)
    flown_s = flight.time_s[-1]
    if flown_s >= interval_s:
        return PointingError(flight.time_s, flight.error_deg)

    last = flight.states[:, -NUTATION_TURNS * SAMPLES_A_TURN :]
    body_momenta = plant.moments[:, None] * last[RATE] + last[INNER_MOMENTUM]
    nutation = angle_between(body_momenta, Y).max()
    samples = np.clip(interval_s / instance.period_s * SLOW_SAMPLES_AN_ORBIT, *DRIFT_SAMPLES)
    times = np.linspace(flown_s, interval_s, int(samples))
    momentum = np.array(to_inertial(last[:, -1], body_momenta[:, -1]))
    drift = angle_between(_fly_averaged_spin(plant, momentum, times), Y)
    return PointingError(
        time_s=np.r_[flight.time_s, times[1:]],
        error_deg=np.r_[flight.error_deg, np.degrees(drift[1:] + nutation)],
        averaged_s=flown_s,
    )


def _fly_averaged_spin(plant: Plant, start: Floats, times: Floats) -> Floats:
    """The inertial momentum at each time, with the gravity gradient averaged over a turn."""
    time, momentum = ca.SX.sym("time"), ca.SX.sym("momentum", 3)
    torque = plant.disturbance(time)
    if plant.instance.disturbance.gravity_gradient:
        ix, iy, iz = plant.moments
        axis, nadir = momentum / ca.norm_2(momentum), plant.nadir(time)
        strength = 3 * plant.instance.orbital_rate**2 * (iy - (ix + iz) / 2)
        torque += strength * ca.dot(nadir, axis) * ca.cross(nadir, axis)
    return integrate({"t": time, "x": momentum, "ode": torque}, start, times, stiff=False)


def _spin_times(spinner: Spinner, duration_s: float) -> Floats:
    """Times that resolve each turn, over this duration or `MAX_TURNS`."""
    turn_s = 60 / spinner.spin_rate_rpm
    turns = min(duration_s / turn_s, MAX_TURNS)
    samples = max(int(turns * SAMPLES_A_TURN), MIN_SPIN_SAMPLES)
    return np.linspace(0, min(duration_s, MAX_TURNS * turn_s), samples)
