"""A plan's flight by Runge and Kutta's classical method, with the variational equations along it.

The checker flies with another method, on steps of its own choice.
"""

from functools import lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy.interpolate import CubicHermiteSpline, PPoly

from orbitbench.modeling.control.runge_kutta import runge_kutta_step
from orbitbench.problems.correction.in_flight.course import Course, wrap_for_arrays
from orbitbench.problems.correction.in_flight.plan import Plan
from orbitbench.problems.correction.sampling import subdivide
from orbitbench.problems.mechanics.vectors import Floats

BLOCK = 256  # steps in one call of CasADi
FIRST_STEPS = 1000  # at least, over the whole flight
STEPS_PER_PIECE = 8  # of the reference's track, which is a polynomial of high degree
MOST_STEPS = 400_000
# Where the parts of a step's data begin: start, length, burn, thrust, and the reference at its three stages.
OFFSETS = np.cumsum([0, 1, 1, 3, 3, 6, 6, 6]).tolist()
LENGTH_AND_BURN = slice(OFFSETS[1], OFFSETS[3])


class Propagation(NamedTuple):
    """A flight on a mesh.

    Attributes:
        times: The mesh.
        states: The true state after any burn at each time, in km and km/s.
        miss: In the course's parameters.
        influence: N(t) along the flight, per m/s; None if the flight is not finite.
    """

    times: Floats
    states: Floats
    miss: Floats
    influence: PPoly | None


def first_mesh(course: Course) -> Floats:
    """Steps that follow the pieces of the reference."""
    knots = course.track.x
    steps = np.ceil(FIRST_STEPS * np.diff(knots) / course.end_s).astype(int)
    return subdivide(knots, np.maximum(steps, STEPS_PER_PIECE))


def propagate(course: Course, error: Floats, plan: Plan, mesh: Floats) -> Propagation:
    """Fly from the state `error` at time 0, in one step from each time of mesh or plan to the next."""
    times, kicks, thrusts = plan.cut(mesh)
    starts, steps = times[:-1], np.diff(times)
    stages = (starts, starts + steps / 2, np.nextafter(times[1:], starts))  # the reference may jump at an end
    data = np.column_stack([starts, steps, kicks[:-1], thrusts, *map(course.track, stages)])
    data = np.pad(data, ((0, -len(data) % BLOCK), (0, 0)), "edge")
    data[len(steps) :, LENGTH_AND_BURN] = 0  # of the spare steps

    advance, blocks, deviation = wrap_for_arrays(_block_of_steps(course)), [], error
    for block in data.reshape(-1, BLOCK * data.shape[1]):
        blocks.append(advance(deviation, block).reshape(BLOCK, 7, 6))
        deviation = blocks[-1][-1, 0]
    flown = np.concatenate(blocks)[: len(steps)]
    deviations = np.vstack([error, flown[:, 0]]) + np.pad(kicks, ((0, 0), (3, 0)))
    states = course.track(times) + deviations
    if not np.isfinite(flown).all():
        return Propagation(times, states, np.full(len(course.names), np.inf), None)
    miss = course.aim @ deviations[-1]
    return Propagation(times, states, miss, _influence(course, times, states, flown[:, 1:].swapaxes(1, 2)))


def _influence(course: Course, times: Floats, states: Floats, transitions: Floats) -> PPoly | None:
    """N(t) from each step's transition matrix, multiplied up from the end. Its slope is known too."""
    sensitivities = np.empty((len(times), *course.aim.shape))
    sensitivities[-1] = course.aim
    with np.errstate(all="ignore"):
        for k in range(len(transitions) - 1, -1, -1):
            np.matmul(sensitivities[k + 1], transitions[k], out=sensitivities[k])
        by_velocity = np.array(_drag_function(course).map(len(times))(times[None], states.T))
        by_velocity = by_velocity.reshape(3, -1, 3).swapaxes(0, 1)
        slopes = -sensitivities[..., :3] - sensitivities[..., 3:] @ by_velocity
    if not np.isfinite(slopes).all():
        return None
    return CubicHermiteSpline(times, sensitivities[..., 3:] / 1000, slopes / 1000)


@lru_cache(maxsize=8)
def _drag_function(course: Course) -> ca.Function:
    """The derivative of the acceleration by the velocity."""
    t, x = ca.SX.sym("t"), ca.SX.sym("x", 6)
    return ca.Function("drag", [t, x], [ca.densify(ca.jacobian(course.force(t, x), x[3:]))])


@lru_cache(maxsize=8)
def _block_of_steps(course: Course) -> ca.Function:
    """From a deviation and the data of `BLOCK` steps, to the deviation and the transition matrix of each."""
    before, data = ca.SX.sym("before", 6), ca.SX.sym("data", OFFSETS[-1])
    start, step, kick, thrust, *references = ca.vertsplit(data, OFFSETS)

    def rate(share: float, deviation: ca.SX) -> ca.SX:
        drift = course.drift(start + share * step, references[round(2 * share)], deviation)
        return step * (drift + ca.vertcat(0, 0, 0, thrust))

    after = runge_kutta_step(rate, 0.0, before + ca.vertcat(0, 0, 0, kick), 1.0)
    record = ca.densify(ca.horzcat(after, ca.jacobian(after, before)))
    one_step = ca.Function("step", [before, data], [after, record], {"cse": True})
    first, block = ca.MX.sym("first", 6), ca.MX.sym("block", OFFSETS[-1], BLOCK)
    return ca.Function("steps", [first, block], [one_step.mapaccum(BLOCK)(first, block)[1]])
