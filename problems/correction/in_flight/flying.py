"""The checker's flight of a plan in the nonlinear dynamics, and the variational equations along it."""

from dataclasses import dataclass
from functools import cached_property, lru_cache, partial

import casadi as ca
import numpy as np
from scipy.interpolate import PPoly

from orbitbench.problems.correction.in_flight.course import (
    ALLOWED_KM,
    CLEARANCE_SAMPLES,
    Course,
    wrap_for_arrays,
)
from orbitbench.problems.correction.in_flight.plan import Plan
from orbitbench.problems.correction.sampling import subdivide
from orbitbench.problems.mechanics.dynamics.tracks import integrate, join
from orbitbench.problems.mechanics.vectors import Floats

ACCURACY = 1e-12  # of each step of the deviation
FLOOR = 1e-7  # of the allowed miss: a step's error need not be smaller
SENSITIVITY_ACCURACY = 1e-11


@dataclass(frozen=True, eq=False)
class Flight:
    """A flight from time 0 to the end of its course.

    Attributes:
        course: Its reference and dynamics.
        deviation: The true state less the reference's over time, in km and km/s.
        miss: That at the end, in the parameters that are aimed at.
    """

    course: Course
    deviation: PPoly
    miss: Floats

    @property
    def impact(self) -> str | None:
        """Words for the first body that it hits, if it hits any."""
        times = subdivide(np.union1d(self.deviation.x, self.course.track.x), CLEARANCE_SAMPLES)
        return self.course.find_impact(times, self.state(times)[:, :3])

    def state(self, times: Floats | float) -> Floats:
        return self.course.track(times) + self.deviation(times)

    def sensitivity(self, times: Floats) -> Floats:
        """The derivative of the miss by the state at each time: (time, parameter, 6)."""
        return self._adjoint(self.course.end_s - times).reshape(*np.shape(times), -1, 6)

    def influence(self, times: Floats) -> Floats:
        """N(t) along this flight, per m/s."""
        return self.sensitivity(times)[..., 3:] / 1000

    @cached_property
    def _adjoint(self) -> PPoly:
        """The sensitivity by the time to go. Backward, it needs no inverse, which instability spoils."""
        course, end_s = self.course, self.course.end_s
        t, x, rows = ca.SX.sym("t"), ca.SX.sym("x", 6), ca.SX.sym("rows", 6, len(course.names))
        slopes = ca.jacobian(ca.vertcat(x[3:], course.force(t, x)), x)
        growth = wrap_for_arrays(ca.Function("growth", [t, x, rows], [ca.densify(slopes.T @ rows)]))

        def rate(to_go_s: float, rows: Floats) -> Floats:
            return growth(end_s - to_go_s, self.state(end_s - to_go_s), rows)

        units = np.repeat([1, np.median(np.diff(course.track.x))], 3)
        sizes = np.abs(course.aim / units).max(axis=1, keepdims=True) * units
        floor = SENSITIVITY_ACCURACY * sizes.ravel()
        return integrate(rate, 0.0, end_s, course.aim.ravel(), SENSITIVITY_ACCURACY, floor)[0]


def fly(course: Course, error: Floats, plan: Plan) -> Flight:
    """Integrate the deviation from the reference, from `error` at time 0, in km and km/s.

    Raises:
        Breakdown: If the flight meets a singularity of the dynamics.
    """
    drift = wrap_for_arrays(course.drift)

    def rate(thrust: Floats, last_s: float, time_s: float, deviation: Floats) -> Floats:
        change = drift(time_s, course.track(min(time_s, last_s)), deviation)
        change[3:] += thrust
        return change

    times, kicks, thrusts = plan.cut(course.joints)
    floor = FLOOR * ALLOWED_KM * np.repeat([1, 1 / course.end_s], 3)
    # The difference of two accelerations carries their rounding, which no shorter step removes.
    floor += np.spacing(np.abs(course.track(course.track.x)).max(axis=0).reshape(2, 3).max(axis=1)).repeat(3)
    shortest_step_s = np.diff(course.track.x).min()
    deviation, legs = error.astype(float), []
    for start, end, kick, thrust in zip(times, times[1:], kicks, thrusts, strict=False):
        deviation = deviation + np.pad(kick, (3, 0))
        rate_on_leg = partial(rate, thrust, np.nextafter(end, start))  # the reference may jump at the end
        first_step_s = min(end - start, shortest_step_s)
        leg, deviation = integrate(rate_on_leg, start, end, deviation, ACCURACY, floor, first_step_s)
        legs.append(leg)
    return Flight(course, join(legs), course.aim @ (deviation + np.pad(kicks[-1], (3, 0))))


@lru_cache(maxsize=8)
def reference_flight(course: Course) -> Flight:
    """The flight with no error and no burn."""
    nothing = PPoly(np.zeros((1, 1, 6)), [0, course.end_s])
    return Flight(course, nothing, np.zeros(len(course.names)))
