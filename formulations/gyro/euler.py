"""The paper's equations [1.7]: Euler angles as the states, and gimbal angles as the controls."""

from typing import Any

import casadi as ca
import numpy as np

from orbitbench.formulations.gyro.equations import Intervals, Posed, Starts, left_to_turn, shortest_turn
from orbitbench.formulations.gyro.guess import Sketch
from orbitbench.formulations.gyro.reading import euler_angles
from orbitbench.formulations.gyro.steps.starts import solve_directly
from orbitbench.modeling.control.options import Transcription
from orbitbench.modeling.outcome import Solve
from orbitbench.problems.gyro.instance import Gyro
from orbitbench.problems.gyro.physics import ZETA, rotor_axis
from orbitbench.problems.gyro.solution import Turn
from orbitbench.problems.mechanics import rigid_body as body

NEAR_POLE_RAD = np.radians(20)


def euler(
    gyro: Gyro,
    solve: Solve,
    *,
    transcription: Transcription = "radau",
    intervals: Intervals = None,
    starts: Starts = 8,
) -> Turn:
    return solve_directly(gyro, solve, pose, transcription, intervals, starts)


def pose(gyro: Gyro, sketch: Sketch) -> Posed:
    frame = _frame_clear_of_poles(sketch)
    path = euler_angles(body.multiply(body.conjugate(frame), sketch.attitudes))
    model = shortest_turn("euler", sketch)
    off_poles = [None, NEAR_POLE_RAD / 4, None], [None, np.pi - NEAR_POLE_RAD / 4, None]
    angles = model.state("angles", 3, bounds=off_poles, initial=path[:, 0], guess=sketch.guess(path))
    _, theta, phi = ca.vertsplit(angles)
    attitude = body.multiply(frame, _quaternion(*ca.vertsplit(angles)))
    zeta = rotor_axis(phi, theta, ca) if frame[0] == 1 else body.to_body(attitude, ZETA)
    # Farther off the same axis comes again, and neighboring nodes could take different copies of it.
    near = sketch.gimbals.min(axis=1) - sketch.leeway, sketch.gimbals.max(axis=1) + sketch.leeway
    alpha, beta = ca.vertsplit(model.control("gimbals", 2, bounds=near, guess=sketch.guess(sketch.gimbals)))
    p, q, r = gyro.satellite(scaled=True).body_rate(zeta, rotor_axis(alpha, beta, ca))
    precession = (p * ca.sin(phi) + q * ca.cos(phi)) / ca.sin(theta)
    nutation = p * ca.cos(phi) - q * ca.sin(phi)
    model.dynamics(angles=ca.vertcat(precession, nutation, r - precession * ca.cos(theta)))
    model.subject_to(model.at_end(left_to_turn(gyro, attitude)) == 0, "target")
    return Posed(
        model,
        attitudes=lambda found, t: body.multiply(frame, body.from_euler_zxz(*found.at("angles", t).T)),
        axes=lambda found, t: rotor_axis(*found.at("gimbals", t).T),
    )


def _frame_clear_of_poles(sketch: Sketch) -> tuple[float, ...]:
    """To measure the angles from: the paper's frame, or a tilted one if the z axis nears a pole."""
    path = np.array(body.to_inertial(sketch.attitudes, ZETA))
    if np.abs(path[2]).max() < np.cos(NEAR_POLE_RAD):
        return 1.0, 0.0, 0.0, 0.0
    psi, theta = np.radians(np.mgrid[0:360:10, 10:91:10].reshape(2, -1))
    frames = np.array(body.from_euler_zxz(psi, theta, 0.0))
    nearness = np.abs(path.T @ np.array(body.to_inertial(frames, ZETA))).max(axis=0)
    return tuple(frames[:, nearness.argmin()].tolist())


def _quaternion(psi: Any, theta: Any, phi: Any) -> body.Quaternion:
    precessed = ca.cos(psi / 2), 0, 0, ca.sin(psi / 2)
    nutated = body.multiply(precessed, (ca.cos(theta / 2), ca.sin(theta / 2), 0, 0))
    return body.multiply(nutated, (ca.cos(phi / 2), 0, 0, ca.sin(phi / 2)))
