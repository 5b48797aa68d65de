"""The formulation `direct`: an optimal control problem whose state is the shift made so far."""

from typing import Annotated, Any

import casadi as ca
import numpy as np
from pydantic import Field

from orbitbench.formulations.correction.chebyshev import smooth_response
from orbitbench.formulations.correction.multipliers import solver_multipliers
from orbitbench.formulations.weak_thrust.solution import Cells, read_arcs
from orbitbench.modeling.control.optimal_control import OptimalControl
from orbitbench.modeling.control.options import Transcription
from orbitbench.modeling.errors import Stopped
from orbitbench.modeling.posed import Posed
from orbitbench.problems.correction.sampling import subdivide
from orbitbench.problems.mechanics.vectors import Floats
from orbitbench.problems.weak_thrust.schema import Arcs, WeakThrust

HIGHEST_GUESS = 0.3  # of the throttle: well inside its bounds
CELLS_PER_INTERVAL = 8  # an arc has constant thrust, so each polynomial of the controls is cut up
GAUSS_NODES, GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(4)


def direct(
    instance: WeakThrust,
    *,
    transcription: Transcription = "radau",
    intervals: Annotated[int, Field(ge=1, le=10_000)] | None = None,
    tolerance: Annotated[float, Field(ge=1e-9, le=0.1)] = 1e-5,
) -> Posed[Arcs]:
    """Minimize the integral of a_max u subject to shift' = a_max N(t) u h, and shift = -miss at the end.

    Thrust is a throttle u times a heading h, because a norm has no derivative on a coast. Time runs from the
    window's start. The controls are constant in each of the `intervals`, as an arc's thrust is. Without that
    option, the step `refine` sets them free and adapts the mesh to `tolerance`.
    """
    system, shift, margins = instance.system, instance.shift, instance.margins
    if system.has_gaps:
        raise Stopped(
            "unsupported", "A smooth control problem has no closed times: use 'conic' or the default."
        )
    duration_s = system.span_s or 1  # a window of one instant is posed as one second of a dead engine
    a_max = instance.engine.max_acceleration_m_s2 if system.span_s else 0
    least_throttle = system.size(shift) / (instance.engine.max_acceleration_m_s2 * duration_s)

    def toward_the_shift(time_s: float) -> Floats:
        return system.heading_toward(shift, system.start + time_s)[: system.width]

    model = OptimalControl("direct", duration=duration_s)
    made = model.state("shift", len(shift), initial=0, guess=lambda time_s: shift * time_s / duration_s)
    throttle_guess = min(least_throttle, HIGHEST_GUESS)
    thrust = throttle = model.control("throttle", len(system.rays) or 1, bounds=(0, 1), guess=throttle_guess)
    if system.rays:
        model.subject_to(ca.sum1(throttle) <= 1, name="one engine")
    else:
        heading = model.control("heading", system.width, guess=toward_the_shift)
        model.subject_to(ca.sumsqr(heading) <= 1, name="unit")
        thrust = throttle * heading
    response = smooth_response(system)(model.time)
    if system.rays:
        response = response @ system.directions.T[: response.size2()]
    model.dynamics(shift=a_max * response @ thrust)
    model.subject_to(model.at_end(made), name="miss", bounds=(shift - margins, shift + margins))
    model.minimize(model.integral(a_max * ca.sum1(throttle)))

    def read(trajectory: Any) -> Arcs:
        arcs = read_arcs(system, read_cells(instance, trajectory))
        return Arcs(arcs=arcs, **solver_multipliers(system, trajectory))

    options = {
        "transcription": transcription,
        "intervals": intervals,
        "tolerance": tolerance,
        "stepped": True,
    }
    return Posed(model, read, data={"start_s": system.start}, options=options)


def read_cells(instance: WeakThrust, trajectory: Any) -> Cells:
    """The mean thrust in equal parts of each interval of the mesh, or in the whole where it is constant."""
    mesh = np.asarray(trajectory.mesh)
    edges = subdivide(mesh, CELLS_PER_INTERVAL)
    nodes = (edges[:-1, None] + np.diff(edges)[:, None] * (GAUSS_NODES + 1) / 2).ravel()
    shape = (len(edges) - 1, len(GAUSS_NODES), -1)
    thrusts = trajectory.at("throttle", nodes).reshape(shape)
    if not instance.system.rays:
        thrusts = thrusts * trajectory.at("heading", nodes).reshape(shape)
    means = GAUSS_WEIGHTS / 2 @ thrusts
    if not np.ptp(means.reshape(len(mesh) - 1, CELLS_PER_INTERVAL, -1), axis=1).any():
        edges, means = mesh, means[::CELLS_PER_INTERVAL]
    return Cells(np.interp(edges, (0, mesh[-1]), instance.span_s), means)
