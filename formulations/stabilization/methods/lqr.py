"""The linear quadratic regulator of the paper's section 4.1, cut off at the torque limit."""

from typing import Any

import numpy as np
from scipy.linalg import solve_continuous_are, solve_continuous_lyapunov

from orbitbench.formulations.stabilization.screen import require_stable_loop, require_technique
from orbitbench.formulations.stabilization.small_motion import small_motion
from orbitbench.modeling.errors import Stopped
from orbitbench.modeling.outcome import Solve
from orbitbench.problems.stabilization.instance import Stabilization
from orbitbench.problems.stabilization.plant import Plant
from orbitbench.problems.stabilization.solution import Design, Regulator
from orbitbench.problems.stabilization.trials import measure_pointing


def lqr(instance: Stabilization, solve: Solve) -> Design:
    return regulated(instance)[0]


def regulated(instance: Stabilization) -> tuple[Design, Any]:
    """The design with the Riccati gain, or the stated one, and the matrix P of its cost x' P x."""
    require_technique(instance, "three-axis")
    keys, gravity = instance.chosen, instance.disturbance.gravity_gradient
    a, b = (m.full() for m in small_motion(instance.moments.tolist(), instance.orbital_rate, gravity=gravity))
    q, r = np.diag([*keys.angle_weight, *keys.rate_weight]), np.diag(keys.torque_weight)
    gain = np.array(keys.gain or np.linalg.solve(r, b.T @ solve_continuous_are(a, b, q, r)))
    require_stable_loop(a - b @ gain)
    p = solve_continuous_lyapunov((a - b @ gain).T, -(q + gain.T @ r @ gain))

    plant = Plant(instance, Regulator(gain=gain))
    start = plant.deviation(plant.initial_state(instance.offset_deg, instance.impulse_n_m_s)).full().ravel()
    error = measure_pointing(plant).peak_deg
    design = Design(three_axis=Regulator(gain=gain, linear_cost=start @ p @ start), pointing_error_deg=error)
    if error > keys.pointing_deg:
        stiffer = "Raise the gain" if keys.gain else "Raise three_axis.angle_weight"
        raise Stopped(
            "failed",
            f"Under the disturbance the gain lets the error reach {error:.4g} deg, against a need of "
            f"{keys.pointing_deg:g}. {stiffer}, and see that max_torque_n_m exceeds the disturbance.",
            solution=design,
        )
    return design, p
