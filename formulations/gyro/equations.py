"""What the models of `euler` and `quaternion` have in common."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

import casadi as ca
from pydantic import Field

from orbitbench.formulations.gyro.guess import Sketch
from orbitbench.modeling.control.optimal_control import OptimalControl
from orbitbench.modeling.control.trajectory import Trajectory
from orbitbench.problems.gyro.instance import Gyro
from orbitbench.problems.mechanics.rigid_body import conjugate, multiply
from orbitbench.problems.mechanics.vectors import Floats

Intervals = Annotated[int, Field(ge=1, le=2000)] | None
Starts = Annotated[int, Field(ge=1, le=200)]


@dataclass(frozen=True)
class Posed:
    """A model, and how to read rows of the quaternion and of the rotor's axis off its trajectory."""

    model: OptimalControl
    attitudes: Callable[[Trajectory, Floats], Any]
    axes: Callable[[Trajectory, Floats], Any]


Pose = Callable[[Gyro, Sketch], Posed]


def shortest_turn(name: str, sketch: Sketch) -> OptimalControl:
    guess = sketch.duration
    model = OptimalControl(name, duration=(guess / 20, guess * 20), duration_guess=guess)
    model.minimize(model.duration)
    return model


def left_to_turn(gyro: Gyro, attitude: Any, alpha: Any = None) -> ca.SX:
    """What vanishes at the target, however often the angles went round. At rest, a free phi is `alpha`."""
    w, x, y, z = multiply([float(part) for part in conjugate(gyro.end_deg.quaternion)], attitude)
    if gyro.end_deg.phi is not None:
        return ca.vertcat(x, y, z)
    if alpha is None or gyro.end_deg.at_pole:
        return ca.vertcat(x, y)
    return ca.vertcat(x, y, z * ca.cos(alpha / 2) - w * ca.sin(alpha / 2))
