"""The formulation `shooting`: coasts in the nonlinear dynamics, joined by burns at free times."""

from functools import lru_cache
from typing import Annotated, NamedTuple

import casadi as ca
import numpy as np
from numpy.polynomial import chebyshev, polynomial
from numpy.typing import NDArray
from pydantic import Field
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import PPoly

from orbitbench.formulations.correction.impulses import Impulses
from orbitbench.formulations.correction.multipliers import solver_multipliers
from orbitbench.formulations.impulsive.nonlinear import HEADING_BOX
from orbitbench.formulations.impulsive.solution import read_burns
from orbitbench.modeling.control.runge_kutta import dormand_prince_step
from orbitbench.modeling.errors import Stopped
from orbitbench.modeling.model import Model
from orbitbench.modeling.named.values import Values
from orbitbench.modeling.posed import Posed
from orbitbench.problems.correction.in_flight.course import Course
from orbitbench.problems.correction.in_flight.keys import STATE_UNITS
from orbitbench.problems.correction.sampling import subdivide
from orbitbench.problems.correction.system import TINY
from orbitbench.problems.impulsive.schema import Burns, Impulsive
from orbitbench.problems.mechanics.vectors import Floats

RADIANS_PER_INTERVAL = 0.7  # of the dynamics' own time; one step of order 8 then errs by about 1e-9
FEWEST_INTERVALS = 12
MOST_INTERVALS = 1000
PACE_SAMPLES = 8  # in each piece of the reference's track
DEGREE = 7  # of the reference and of the engine's axes in one interval

Intervals = Annotated[int, Field(ge=1, le=MOST_INTERVALS)] | None


class Start(NamedTuple):
    """The burns that a model has, and its guess.

    Attributes:
        units: Each burn's time and heading. It stays in its interval, and on rays it keeps its heading.
        sizes: In m/s.
        deviation: At each edge of the mesh, in km and km/s.
    """

    units: Impulses
    sizes: Floats
    deviation: Floats


def shooting(instance: Impulsive, *, intervals: Intervals = None) -> Posed[Burns]:
    """Multiple shooting on the deviation, with a burn at a free time in each open interval.

    Each ray has a burn of its own there. Under `max_burns`, only so many intervals have one. The guess has
    equal burns, and a deviation that fades evenly.
    """
    if not instance.state_error:
        raise Stopped(
            "unsupported", "It flies a [state_error], and this instance is linear: use 'nonlinear'."
        )
    system, edges_s = instance.system, cut_into_intervals(instance, intervals)
    time_s = (edges_s[:-1] + edges_s[1:]) / 2
    time_s = time_s[system.is_open(time_s)] if system.span_s else system.knots[:1]
    if most := instance.engine.max_burns:
        time_s = time_s[np.unique(np.linspace(0, len(time_s) - 1, most).astype(int))]
    if system.rays and not most:
        units = Impulses(time_s.repeat(system.width), np.tile(system.directions, (len(time_s), 1)))
    else:
        units = Impulses(time_s, system.heading_toward(instance.shift, time_s))
    sizes = np.full(len(units.times), system.size(instance.shift) / len(units.times))
    fading = np.outer(1 - edges_s / edges_s[-1], instance.state_error.deviation)
    return pose_from(instance, edges_s, Start(units, sizes, fading))


def pose_from(instance: Impulsive, edges_s: Floats, start: Start) -> Posed[Burns]:
    """Minimize sum s_i subject to d'' = f(r + d) - f(r) between burns, and to d = 0 in the aim at the end.

    Burn i adds s_i A(t_i) h_i to d', with |h_i| <= 1. The deviation d is in km and m/s.
    """
    assert instance.state_error is not None
    system, course, count = instance.system, instance.course, len(start.sizes)
    lengths_s = np.diff(edges_s)
    homes = _interval_of(instance, edges_s, start.units.times)
    fired, first_burns, slots = np.unique(homes, return_index=True, return_inverse=True)
    first_share = (start.units.times[first_burns] - edges_s[fired]) / lengths_s[fired]
    heading = first_heading = start.units.thrusts[:, : 3 if system.rays else system.width].T

    model = Model("shooting")
    deviation = model.variable("deviation", (6, len(edges_s)), guess=(start.deviation * STATE_UNITS).T)
    share_bounds = (0, 1) if system.span_s else (first_share, first_share)
    share = model.variable("share", len(fired), bounds=share_bounds, guess=first_share)
    size = model.variable("size", count, bounds=(0, None), guess=start.sizes)
    if not system.rays:
        heading = model.variable("heading", first_heading.shape, bounds=HEADING_BOX, guess=first_heading)
        model.subject_to(ca.sum1(heading**2).T <= 1, name="unit")

    arrivals = []
    for k, (begin_s, length_s) in enumerate(zip(edges_s, lengths_s, strict=False)):
        interval = begin_s, length_s, _fit_powers(course.track, begin_s, length_s)
        state, at = deviation[:, k] / STATE_UNITS, 0.0
        if burns := np.flatnonzero(homes == k).tolist():
            at = share[slots[burns[0]]]
            axes = ca.DM.eye(3)
            if not system.is_inertial:
                axes = ca.reshape(_evaluate(ca.DM(_fit_powers(system.axes, begin_s, length_s)), at), 3, 3).T
            dv_m_s = axes[:, : len(first_heading)] @ heading[:, burns] @ size[burns]
            state = _coast(course)(*interval, 0, at, state) + ca.vertcat(0, 0, 0, dv_m_s / 1000)
        arrivals.append(_coast(course)(*interval, at, 1, state) * STATE_UNITS)
    model.subject_to(deviation[:, 0] == instance.state_error.deviation * STATE_UNITS, name="start")
    model.subject_to(deviation[:, 1:] - ca.horzcat(*arrivals), name="coasts", bounds=(0, 0))
    miss = ca.sparsify(ca.DM(course.aim / STATE_UNITS)) @ deviation[:, -1]
    model.subject_to(miss, name="miss", bounds=(-instance.margins, instance.margins))
    model.minimize(ca.sum1(size))

    def read(values: Values) -> Burns:
        headings = first_heading if system.rays else np.reshape(values["heading"], first_heading.shape)
        thrusts = np.pad(np.ravel(values["size"]).clip(0) * headings, ((0, 3 - len(headings)), (0, 0))).T
        times = system.nearest_open(edges_s[homes] + lengths_s[homes] * np.ravel(values["share"])[slots])
        return Burns(burns=read_burns(system, times, thrusts), **solver_multipliers(system, values))

    return Posed(model, read, data={"time_s": edges_s, "interval": homes, "heading": first_heading})


def cut_into_intervals(instance: Impulsive, intervals: int | None) -> Floats:
    """Edges that are close where the dynamics are fast, and those of the open spans and of any segments."""
    course = instance.course
    t, x = ca.SX.sym("t"), ca.SX.sym("x", 6)
    slopes = ca.Function("slopes", [t, x], [ca.densify(ca.jacobian(course.force(t, x), x))])
    times = subdivide(course.track.x, PACE_SAMPLES)
    matrices = np.array(slopes.map(len(times))(times[None], course.track(times).T)).reshape(3, -1, 2, 3)
    stiffness, drag = np.linalg.norm(matrices, axis=(0, 3)).T
    # A flyby changes the gravity gradient, which goes with the cube of the distance, faster than it acts.
    change = np.abs(np.gradient(np.log(stiffness + TINY), times)) / 3
    radians = cumulative_trapezoid(np.sqrt(stiffness) + drag + change, times, initial=0)
    radians += RADIANS_PER_INTERVAL * FEWEST_INTERVALS * times / times[-1]
    count = intervals or int(np.ceil(radians[-1] / RADIANS_PER_INTERVAL))
    if count > MOST_INTERVALS:
        raise Stopped("unsupported", f"So long a reference needs {count} intervals: use the default method.")
    edges = np.interp(np.linspace(0, radians[-1], count + 1)[1:-1], radians, times)
    return np.unique(np.concatenate([edges, course.joints, instance.system.open_s.ravel()]))


def _interval_of(instance: Impulsive, edges_s: Floats, times: Floats) -> NDArray[np.intp]:
    """The interval of each burn. One at the end of an open span belongs to the interval before."""
    is_last = times >= instance.system.span_around(times)[1]
    return (np.where(is_last, edges_s.searchsorted(times), edges_s.searchsorted(times, "right")) - 1).clip(0)


def _fit_powers(function: PPoly, begin_s: float, length_s: float) -> Floats:
    """A polynomial in 2 share - 1 for each entry of a function of time: (entry, power)."""
    nodes = chebyshev.chebpts1(DEGREE + 1)
    values = function(begin_s + length_s * (nodes + 1) / 2).reshape(len(nodes), -1)
    return polynomial.polyfit(nodes, values, DEGREE).T


def _evaluate(powers: ca.SX, share: ca.SX) -> ca.SX:
    value, x = powers[:, DEGREE], 2 * share - 1
    for power in reversed(range(DEGREE)):
        value = value * x + powers[:, power]
    return value


@lru_cache(maxsize=8)
def _coast(course: Course) -> ca.Function:
    """One Runge-Kutta step of the deviation, from one share of an interval to another.

    It has order 8, since the classical method would need a far larger model to hit within a meter.
    """
    begin_s, length_s, first, last = (ca.SX.sym(name) for name in ("begin_s", "length_s", "first", "last"))
    reference, before = ca.SX.sym("reference", 6, DEGREE + 1), ca.SX.sym("before", 6)

    def rate(share: ca.SX, deviation: ca.SX) -> ca.SX:
        return length_s * course.drift(begin_s + share * length_s, _evaluate(reference, share), deviation)

    after = dormand_prince_step(rate, first, before, last - first)
    return ca.Function("coast", [begin_s, length_s, reference, first, last, before], [after])
