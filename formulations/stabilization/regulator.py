"""The linear quadratic regulator of the paper's section 4.1, with which every three-axis design ends."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_continuous_are, solve_continuous_lyapunov

from orbitbench.formulations.stabilization.designs import record_design
from orbitbench.formulations.stabilization.small_motion import small_motion
from orbitbench.modeling.errors import Stopped
from orbitbench.problems.mechanics.vectors import Floats
from orbitbench.problems.stabilization.instance import Stabilization
from orbitbench.problems.stabilization.plant import Plant
from orbitbench.problems.stabilization.solution import Design, Regulator
from orbitbench.problems.stabilization.stability import NEUTRAL


class Feedback(NamedTuple):
    """A `design` with a gain alone, and the matrix P of that gain's cost x' P x from the deviation x."""

    design: Design
    cost_to_go: Floats


def design_feedback(instance: Stabilization) -> Feedback:
    """The Riccati gain for the small motions (4.4), or the gain that the instance states.

    Raises:
        Stopped: As `infeasible`, with the proof, if the stated gain is unstable and so has no finite cost.
    """
    keys, gravity = instance.chosen, instance.disturbance.gravity_gradient
    matrices = small_motion(instance.moments.tolist(), instance.orbital_rate, gravity=gravity)
    a, b = (matrix.full() for matrix in matrices)
    q = np.diag([*keys.angle_weight, *keys.rate_weight])
    r = np.diag(keys.torque_weight)
    gain = np.array(keys.gain or np.linalg.solve(r, b.T @ solve_continuous_are(a, b, q, r)))
    closed_loop = a - b @ gain
    _require_stable(closed_loop)
    cost_to_go = solve_continuous_lyapunov(closed_loop.T, -(q + gain.T @ r @ gain))

    plant = Plant(instance, Regulator(gain=gain))
    start = plant.deviation(plant.stated_start()).full().ravel()
    regulator = Regulator(gain=gain, linear_cost=start @ cost_to_go @ start)
    return Feedback(record_design(instance, regulator), cost_to_go)


def require_pointing(instance: Stabilization, design: Design) -> None:
    """End the run as `failed` if the design's gain cannot hold the attitude under the disturbance."""
    keys, error_deg = instance.chosen, design["pointing_error_deg"]
    if error_deg > keys.pointing_deg:
        stiffer = "Raise the gain" if keys.gain else "Raise three_axis.angle_weight"
        raise Stopped(
            "failed",
            f"Under the disturbance the gain lets the error reach {error_deg:.4g} deg, against a need of "
            f"{keys.pointing_deg:g}. {stiffer}, and see that max_torque_n_m exceeds the disturbance.",
            solution=design,
        )


def _require_stable(closed_loop: Floats) -> None:
    modes, shapes = np.linalg.eig(closed_loop)
    worst = modes.real.argmax()
    mode = complex(modes[worst])
    neutral = NEUTRAL * np.abs(modes).max()
    if mode.real < -neutral:
        return
    axis = ("roll", "pitch", "yaw")[np.abs(shapes[:3, worst]).argmax()]
    fate = f"doubles every {np.log(2) / mode.real:.3g} s" if mode.real > neutral else "never dies away"
    raise Stopped(
        "infeasible",
        f"The design is unstable: under this gain a motion mostly in {axis} {fate}. The torque is "
        "-gain (angles, rates): give each axis a positive gain on both, or leave three_axis.gain out.",
        certificate={"mode": [mode.real, mode.imag]},
    )
