"""The paper's equations, with Euler angles as the states."""

from dataclasses import replace
from functools import partial
from typing import Any

import casadi as ca
import numpy as np

from orbitbench.formulations.gyro import equations
from orbitbench.formulations.gyro.equations import Intervals, Margin
from orbitbench.formulations.gyro.guess import Sketch, Start, plain_guess
from orbitbench.formulations.gyro.reading import read_turn
from orbitbench.modeling.control.optimal_control import OptimalControl
from orbitbench.modeling.control.options import Transcription
from orbitbench.modeling.outcome import Solve
from orbitbench.modeling.posed import Posed
from orbitbench.modeling.strategies.task import Answer, Proceed, Task
from orbitbench.problems.gyro.instance import Gyro
from orbitbench.problems.gyro.physics import ZETA, rotor_axis
from orbitbench.problems.gyro.solution import Turn
from orbitbench.problems.mechanics import rigid_body as body

PAPERS_FRAME = (1.0, 0.0, 0.0, 0.0)
NEAR_POLE_RAD = np.radians(20)  # within this the angles change too fast for a coarse mesh
TILTS_RAD = np.radians(np.mgrid[0:360:10, 10:91:10].reshape(2, -1))  # psi and theta of other frames' poles
OFF_POLES_RAD = np.radians([5, 175])  # [1.7] divides by sin theta


def euler(
    gyro: Gyro,
    *,
    transcription: Transcription | None = None,
    intervals: Intervals = None,
    margin: Margin = 0.0,
) -> Posed[Turn]:
    """Minimize the duration subject to [1.7], or with gimbal limits to [1.3] and [1.4].

    The angles are measured from the quaternion `data["frame"]`. That is the paper's frame, unless the
    straight way to the target nears one of its poles.
    """
    sketch = plain_guess(gyro)
    frame = _frame_clear_of_poles(sketch)
    model = _model(gyro, Start(gyro, sketch, frame), frame, margin)
    options = equations.solving_options(gyro, transcription, intervals)
    return Posed(model, partial(read_turn, gyro), {"frame": frame}, options=options)


def _model(gyro: Gyro, guess: Start, frame: body.Quaternion, margin: float) -> OptimalControl:
    model = equations.minimum_time_model("euler", gyro, guess)
    psi = model.state("psi", initial=guess["psi"](0), guess=guess["psi"])
    theta = model.state("theta", initial=guess["theta"](0), guess=guess["theta"], bounds=tuple(OFF_POLES_RAD))
    phi = model.state("phi", initial=guess["phi"](0), guess=guess["phi"])
    gimbals = equations.declare_gimbals(model, gyro, guess, margin)

    attitude = body.multiply(frame, _to_quaternion(psi, theta, phi))
    zeta = rotor_axis(phi, theta, ca) if frame == PAPERS_FRAME else body.to_body(attitude, ZETA)
    p, q, r = gyro.satellite().body_rate(zeta, gimbals.axis, gimbals.swing)  # [1.3]
    precession = (p * ca.sin(phi) + q * ca.cos(phi)) / ca.sin(theta)
    model.dynamics(  # [1.7]
        psi=precession,
        theta=p * ca.cos(phi) - q * ca.sin(phi),
        phi=r - precession * ca.cos(theta),
    )
    equations.limit_torques(model, gyro, zeta, gimbals, margin)  # [1.4]
    equations.require_target(model, gyro, attitude)
    return model


def _to_quaternion(psi: ca.SX, theta: ca.SX, phi: ca.SX) -> body.Quaternion:
    precession = ca.cos(psi / 2), 0, 0, ca.sin(psi / 2)
    nutation = ca.cos(theta / 2), ca.sin(theta / 2), 0, 0
    spin = ca.cos(phi / 2), 0, 0, ca.sin(phi / 2)
    return body.multiply(body.multiply(precession, nutation), spin)


def restate_near_start(
    task: Task[Gyro], solve: Solve, proceed: Proceed, *, margin: Margin = 0.0
) -> Answer[Any]:
    """Pose the same equations in angles that are regular near the start that a step has chosen.

    The frame is tilted if that path nears a pole. Around a rough optimum the controls alpha and beta get
    bounds, so that neighboring nodes cannot take different pairs of angles for one axis.
    """
    gyro, posed = task.instance, task.posed
    if not isinstance(task.start, Start):
        return proceed(task)
    sketch, frame = task.start.sketch, posed.data["frame"]
    if not _is_clear_of_poles(sketch, frame):
        frame = _frame_clear_of_poles(sketch)
    elif sketch.leeway_rad == np.inf:
        return proceed(task)
    start = Start(gyro, sketch, frame)
    restated = replace(posed, model=_model(gyro, start, frame, margin), data={"frame": frame})
    return proceed(replace(task, posed=restated, start=start))


def _frame_clear_of_poles(sketch: Sketch) -> body.Quaternion:
    """The paper's frame if it will do, or else the one of a grid whose poles are farthest from the path."""
    if _is_clear_of_poles(sketch, PAPERS_FRAME):
        return PAPERS_FRAME
    psi, theta = TILTS_RAD
    frames = np.array(body.from_euler_zxz(psi, theta, 0.0))
    w, x, y, z = frames[:, _cosine_to_poles(sketch, frames).argmin()].tolist()
    return w, x, y, z


def _is_clear_of_poles(sketch: Sketch, frame: body.Quaternion) -> bool:
    return bool(_cosine_to_poles(sketch, frame) < np.cos(NEAR_POLE_RAD))


def _cosine_to_poles(sketch: Sketch, frames: Any) -> Any:
    """For each frame, the cosine of the least angle between the body's z axis and a pole."""
    path = np.array(body.to_inertial(body.normalize(sketch.attitudes), ZETA))
    return np.abs(path.T @ np.array(body.to_inertial(frames, ZETA))).max(axis=0)
