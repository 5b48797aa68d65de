"""The correction as an optimal control problem, whose state is the shift made so far.

Thrust is a throttle times a heading, because a norm has no derivative on a coast.
"""

from typing import Annotated

import casadi as ca
import numpy as np
from pydantic import Field

from orbitbench.formulations.correction.chebyshev import symbolic_response
from orbitbench.formulations.weak_thrust.answer import no_arcs
from orbitbench.formulations.weak_thrust.grid_answer import grid_answer
from orbitbench.formulations.weak_thrust.methods.dual import WeakAim, require_reach, weak_aim_of
from orbitbench.modeling.control.optimal_control import OptimalControl
from orbitbench.modeling.control.options import Transcription
from orbitbench.modeling.control.solving import solve_control
from orbitbench.modeling.outcome import Solve
from orbitbench.problems.correction.sampling import subdivide
from orbitbench.problems.weak_thrust.schema import Arcs, WeakThrust


def direct(
    instance: WeakThrust,
    solve: Solve,
    *,
    transcription: Transcription = "radau",
    intervals: Annotated[int, Field(ge=1, le=10_000)] | None = None,
    tolerance: Annotated[float, Field(ge=1e-9, le=0.1)] = 1e-5,
) -> Arcs:
    """`intervals` fixes the mesh, which is otherwise refined to `tolerance`."""
    weak = weak_aim_of(instance)
    if not weak.aim.unit_m_s:
        return no_arcs(instance)
    require_reach(weak)  # A local solver cannot prove a miss out of reach.
    found = solve_control(_model(weak), solve, transcription, intervals=intervals, tolerance=tolerance)

    shares = subdivide(found.mesh, 8)
    spent = found.polynomial("throttle").antiderivative()(shares).reshape(len(shares), -1)
    times = np.interp(shares, (0, 1), instance.span_s)
    duals = None if found.costates is None else -np.atleast_1d(found.costates["shift"].mean(axis=0))
    return grid_answer(weak, times, np.diff(spent, axis=0) / np.diff(shares)[:, None], duals)


def _model(weak: WeakAim) -> OptimalControl:
    plant, goal, _ = weak.aim
    system, budget = plant.system, weak.limit * weak.span_s
    model = OptimalControl("direct", duration=1)
    model.state("shift", size=len(goal), initial=0, final=goal)
    throttle = model.control(
        "throttle", size=len(system.rays) or 1, bounds=(0, 1), guess=min(0.3, 1 / budget)
    )
    if system.rays:
        thrust = throttle
        model.subject_to(ca.sum1(throttle) <= 1, name="one engine")
    else:

        def toward_goal(share: float) -> np.ndarray:
            return system.heading(goal @ plant.response(system.start + share * weak.span_s))[: system.width]

        heading = model.control("heading", size=system.width, guess=toward_goal)
        model.subject_to(ca.sumsqr(heading) <= 1, name="unit")
        thrust = throttle * heading
    model.dynamics(shift=budget * symbolic_response(plant)(model.time) @ thrust)
    model.minimize(model.integral(budget * ca.sum1(throttle)))
    return model
