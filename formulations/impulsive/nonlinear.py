"""The formulation `nonlinear`: a few burns with free times, as a smooth program that is not convex."""

import casadi as ca
import numpy as np

from orbitbench.formulations.correction.chebyshev import smooth_response
from orbitbench.formulations.correction.equations import constrain_miss
from orbitbench.formulations.correction.impulses import Impulses
from orbitbench.formulations.correction.multipliers import solver_multipliers
from orbitbench.formulations.impulsive.solution import read_burns
from orbitbench.modeling.model import Model
from orbitbench.modeling.named.values import Values
from orbitbench.modeling.posed import Posed
from orbitbench.problems.impulsive.schema import Burns, Impulsive
from orbitbench.problems.mechanics.vectors import Floats

HEADING_BOX = (-2, 2)  # never active; it is there for the solvers that need bounds


def nonlinear(instance: Impulsive) -> Posed[Burns]:
    """As many burns as an optimum can need and `max_burns` allows, from equal ones at even times.

    An optimum has no more burns than parameters. A burn keeps its ray, so each ray gets that many.
    """
    system = instance.system
    enough = len(system.names) * (len(system.rays) or 1)
    count = min(enough, instance.engine.max_burns or enough)
    time_s = system.nearest_open(system.start + system.span_s * (np.arange(count) + 0.5) / count)
    if system.rays and count == enough:
        headings = system.directions[np.arange(count) % len(system.rays)]
    else:
        headings = system.heading_toward(instance.shift, time_s)
    size = system.size(instance.shift) / count
    return pose_from(instance, Impulses(time_s, headings), np.full(count, size))


def pose_from(
    instance: Impulsive, units: Impulses, sizes: Floats, largest_m_s: float | None = None
) -> Posed[Burns]:
    """Minimize sum s_i subject to sum s_i N(t_i) h_i = -miss and |h_i| <= 1.

    Each burn is a size s times a heading h, because a norm has no derivative at a burn that vanishes.

    Args:
        instance: The correction.
        units: The guess of each burn's time and heading. On rays, the headings stay. A burn stays in
            its open span of the window.
        sizes: The guess of each burn's size, in m/s.
        largest_m_s: A bound on every size, if one is known that the optimum keeps.
    """
    system, count = instance.system, len(units.times)
    response = smooth_response(system)
    axes, spans = response.size2_out(0), system.span_around(units.times)
    heading = first_heading = units.thrusts[:, :axes].T

    model = Model("nonlinear")
    time_s = model.variable("time_s", count, bounds=spans, guess=units.times)
    size = model.variable("size", count, bounds=(0, largest_m_s), guess=sizes)
    if not system.rays:
        heading = model.variable("heading", first_heading.shape, bounds=HEADING_BOX, guess=first_heading)
        model.subject_to(ca.sum1(heading**2).T <= 1, name="unit")
    effects = (response(time_s[i] - system.start) @ heading[:, i] * size[i] for i in range(count))
    constrain_miss(model, instance, sum(effects))
    model.minimize(ca.sum1(size))

    def read(values: Values) -> Burns:
        headings = first_heading if system.rays else np.reshape(values["heading"], first_heading.shape)
        times = np.ravel(values["time_s"]).clip(*spans)
        thrusts = np.pad(np.ravel(values["size"]).clip(0) * headings, ((0, 3 - axes), (0, 0))).T
        burns = read_burns(system, times, thrusts)
        return Burns(burns=burns, **solver_multipliers(system, values))

    return Posed(model, read, data={"heading": first_heading} if system.rays else {})
