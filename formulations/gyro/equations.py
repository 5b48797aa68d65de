"""What `euler` and `quaternion` have in common: the objective, the gimbals, and the conditions at the end.

Both are in seconds, radians and newton meters.
"""

from dataclasses import dataclass
from typing import Annotated, Any

import casadi as ca
from pydantic import Field

from orbitbench.formulations.gyro.guess import Start
from orbitbench.modeling.control.optimal_control import OptimalControl
from orbitbench.modeling.control.options import Transcription
from orbitbench.problems.gyro.instance import Gyro
from orbitbench.problems.gyro.physics import rotor_axis, swing
from orbitbench.problems.mechanics.rigid_body import conjugate, multiply
from orbitbench.problems.mechanics.vectors import Triple

Intervals = Annotated[int, Field(ge=1, le=2000)] | None
Margin = Annotated[float, Field(ge=0, lt=1)]

GIMBALS = ("alpha", "beta")
# The duration has loose bounds, which keep a solver from the dead ends at zero and at infinity.
LEAST_DURATION = 0.05  # of the time in which L turns the least moment through the angle to the target
GREATEST_DURATION = 80  # of the longer of the guess and the unit of tau


@dataclass(frozen=True)
class Gimbals:
    """The symbols of alpha and beta and of their derivatives. Those that a model lacks are zero."""

    angles: list[Any]
    rates: Any = (0.0, 0.0)
    accelerations: Any = (0.0, 0.0)

    @property
    def axis(self) -> Triple:
        """The rotor's axis e."""
        return rotor_axis(self.angles[0], self.angles[1], ca)

    @property
    def swing(self) -> Triple:
        """The vector in the last term of [1.3]."""
        return swing(self.angles[0], self.rates, ca)


def minimum_time_model(name: str, gyro: Gyro, guess: Start) -> OptimalControl:
    """A model that minimizes its duration, and has no states yet."""
    guess_s = guess["duration"]
    least_s = LEAST_DURATION * gyro.angle_to_target_rad * gyro.moments[0] / gyro.momentum
    greatest_s = GREATEST_DURATION * max(guess_s, gyro.time_unit_s)
    model = OptimalControl(name, duration=(least_s, greatest_s), duration_guess=guess_s)
    model.minimize(model.duration)
    return model


def declare_gimbals(model: OptimalControl, gyro: Gyro, guess: Start, margin: float) -> Gimbals:
    """Declare the gimbals, which start at rest [3.1] if they are limited.

    The controls are the angles in the simplified model, their rates under a rate limit, and their
    accelerations under a torque limit. The share `margin` of a rate limit stays unused.
    """
    if not gyro.full:
        ranges = dict(zip(GIMBALS, guess.sketch.gimbal_ranges(), strict=True))
        return Gimbals([model.control(name, bounds=ranges[name], guess=guess[name]) for name in GIMBALS])

    _, theta0, phi0 = gyro.start_deg.radians
    alpha = model.state("alpha", initial=phi0, guess=guess["alpha"])
    beta = model.state("beta", initial=theta0, guess=guess["beta"])
    fastest = (1 - margin) * gyro.max_gimbal_rate_rad_s
    limit = -fastest, fastest
    names = [f"{name}_rate" for name in GIMBALS]
    if gyro.max_gimbal_torque_n_m is None:
        rates = [model.control(name, bounds=limit, guess=guess[name]) for name in names]
        model.dynamics(alpha=rates[0], beta=rates[1])
        return Gimbals([alpha, beta], rates)

    rates = [model.state(name, bounds=limit, initial=0, final=0, guess=guess[name]) for name in names]
    accelerations = [model.control(f"{name}_acceleration", guess=0) for name in GIMBALS]
    model.dynamics(alpha=rates[0], beta=rates[1], alpha_rate=accelerations[0], beta_rate=accelerations[1])
    return Gimbals([alpha, beta], rates, accelerations)


def limit_torques(model: OptimalControl, gyro: Gyro, zeta: Triple, gimbals: Gimbals, margin: float) -> None:
    """Keep M_alpha and M_beta [1.4] within the instance's limit, if it has one, less a share of it."""
    if gyro.max_gimbal_torque_n_m is not None:
        torques = gyro.satellite().torques(zeta, gimbals.angles, gimbals.rates, gimbals.accelerations, ca)
        most = (1 - margin) * gyro.max_gimbal_torque_n_m
        model.subject_to(ca.vertcat(*torques), "torque", bounds=(-most, most))


def require_target(model: OptimalControl, gyro: Gyro, attitude: Any) -> None:
    """End on the target, and with limited gimbals at rest [3.3].

    Both conditions are in sines of half angles, so they hold however often an angle has gone round.

    Args:
        model: With its gimbals declared.
        gyro: The instance.
        attitude: The body's quaternion, in the model's states.
    """
    end = gyro.end_deg
    w, x, y, z = multiply([float(part) for part in conjugate(end.quaternion)], attitude)
    error = ca.vertcat(x, y) if end.phi is None else ca.vertcat(x, y, z)
    model.subject_to(model.at_end(error) == 0, "target")
    if not gyro.full:
        return

    _, theta1, phi1 = end.radians
    half_alpha = (model["alpha"] - phi1) / 2
    alpha_off_phi = ca.sin(half_alpha)
    if end.phi is None:  # the roll that is left in w and z says where phi ends
        alpha_off_phi = w * ca.sin(half_alpha) - z * ca.cos(half_alpha)
    beta_off_theta = ca.sin((model["beta"] - theta1) / 2)
    # At a pole the rotor lies along z, whatever alpha is.
    unrest = beta_off_theta if end.at_pole else ca.vertcat(alpha_off_phi, beta_off_theta)
    model.subject_to(model.at_end(unrest) == 0, "rest")


def solving_options(gyro: Gyro, transcription: Transcription | None, intervals: int | None) -> dict[str, Any]:
    """The `options` of the posed model."""
    # Shooting's linear controls keep a rate limit between the nodes, and Radau's polynomials do not.
    default = "multiple-shooting" if gyro.full else "radau"
    return {
        "transcription": transcription or default,
        "intervals": intervals,
        "tolerance": gyro.integration_tolerance_rad,
        "starts": 1,
    }
