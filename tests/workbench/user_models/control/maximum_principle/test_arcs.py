"""Several arcs, tied by end conditions: a mass that bounces at a free time and loses half of its speed."""

import casadi as ca
import numpy as np
import pytest
from scipy.interpolate import CubicHermiteSpline

from orbitbench.modeling.control.problem import Points
from orbitbench.user_models.control.maximum_principle.arcs import Arc, ArcModel, EndModel, Ends, Symbols
from orbitbench.user_models.control.maximum_principle.assessment import assess

BEST_TIME, BEST_SPEED, LEAST_COST = 0.9012928, 1.8457227, 7.218039973
NAMES = ["duration", "x0", "v0", "xf", "vf", "effort"]


def free(count):
    return np.tile([[-np.inf], [np.inf]], count)


def bounce(time, speed):
    """The finding on the best two cubics with this time and speed of impact, and their cost."""
    t, x, u, k, p = (ca.SX.sym(name, size) for name, size in zip("txukp", (1, 2, 1, 12, 0), strict=True))
    model = ArcModel(Symbols(t, x, u, k, p), ca.vertcat(x[1], u, u**2), np.arange(12))
    curves = [
        CubicHermiteSpline([0, time], [1, 0], [0, -speed]),
        CubicHermiteSpline([0, 2 - time], [0, 1], [speed / 2, 0]),
    ]
    flown = []
    for curve in curves:
        duration = curve.x[-1]
        first, last = curve(curve.x, 2)
        effort = duration * (first**2 + first * last + last**2) / 3
        flown += [duration, curve(0), curve(0, 1), curve(duration), curve(duration, 1), effort]
    flown = np.array(flown)

    def as_arc(curve, first):
        times = np.linspace(*curve.x, 200)
        states = np.column_stack([curve(times), curve(times, 1)])
        return Arc(
            model,
            parameters=np.empty(0),
            samples=Points(times, states, curve(times, 2)[:, None], flown),
            outputs=np.column_stack([curve(times, 1), curve(times, 2), curve(times, 2) ** 2]),
            controls_at=lambda times: curve(times, 2)[:, None],
            terms=2,
            duration=first,
            initial=first + np.array([1, 2]),
            final=first + np.array([3, 4]),
            integrals=first + np.array([5]),
            state_bounds=free(2),
            control_bounds=free(1),
            path_bounds=free(0),
            control_sizes=np.array([5.0]),
            path_sizes=np.empty(0),
        )

    bounds = free(12)
    given = [1, 2, 3, 9, 10]
    bounds[:, given] = flown[given]
    links = [k[7] - k[3], k[8] + k[4] / 2, k[0] + k[6] - 2]
    goals = EndModel(k, p, ca.vertcat(k[5] + k[11], *links))
    sizes = np.tile([1.0, 1, 2, 1, 2, 4], 2)
    ends = Ends(goals, np.empty(0), flown, bounds, sizes, NAMES * 2, np.zeros((2, 3)), np.ones(3))
    return assess([as_arc(curves[0], 0), as_arc(curves[1], 6)], ends), flown[5] + flown[11]


def test_the_best_bounce_obeys_the_principle():
    finding, cost = bounce(BEST_TIME, BEST_SPEED)
    assert cost == pytest.approx(LEAST_COST)
    assert finding.holds


@pytest.mark.parametrize(("time", "speed"), [(0.92, BEST_SPEED), (BEST_TIME, 1.9)])
def test_another_time_or_speed_of_impact_does_not(time, speed):
    finding, cost = bounce(time, speed)
    assert not finding.holds
    assert 0.3 < finding.gain / (1 - LEAST_COST / cost) < 10
