"""The boom, tip mass and damping of the least added mass that keep the boom near the vertical."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import casadi as ca
import numpy as np

from orbitbench.formulations.stabilization.designs import (
    MARGIN,
    peak_error_function,
    record_design,
    require_technique,
)
from orbitbench.formulations.stabilization.small_motion import libration_frequencies, small_motion
from orbitbench.modeling.model import Model
from orbitbench.modeling.posed import Posed
from orbitbench.problems.stabilization.instance import Stabilization
from orbitbench.problems.stabilization.solution import Boom, Design
from orbitbench.problems.stabilization.trials import WATCHED_ORBITS

SAMPLES_AN_ORBIT = 48  # these miss the peak of the quickest libration by under 1%
SQUARINGS = 24  # enough for 200 orbits of settling under a strong damper
LEAST_MOMENT_RATIO = 1.001  # Ix must exceed Iz, and no solver holds a strict inequality
GUESSED_DAMPING = 0.1  # in units of n Iy: a libration then fades within a few orbits


def gravity_gradient(instance: Stabilization) -> Posed[Design]:
    """Minimize the added mass, such that the small motions (2.3) settle within the need.

    The guess is the longest boom with the heaviest tip.
    """
    require_technique(instance, "gravity-gradient")
    keys = instance.chosen
    _, longest = keys.boom_length_m
    _, heaviest = keys.tip_mass_kg
    _, greatest_iy, _ = instance.moments_with_boom(longest, heaviest)
    usual_damping = np.clip(GUESSED_DAMPING * instance.orbital_rate * greatest_iy, *keys.damping_n_m_s)

    model = Model("gravity gradient")
    length = model.variable("boom_length_m", bounds=keys.boom_length_m, guess=longest)
    tip_mass = model.variable("tip_mass_kg", bounds=keys.tip_mass_kg, guess=heaviest)
    damping = model.variable("damping_n_m_s", bounds=keys.damping_n_m_s, guess=usual_damping)
    allowed_deg = model.parameter("allowed_deg", (1 - MARGIN) * keys.pointing_deg)

    ix, iy, iz = instance.moments_with_boom(length, tip_mass)
    roll, pitch = _settled_angles_deg(instance, (ix, iy, iz), damping)
    squared_error = roll**2 + pitch**2
    model.subject_to(ix / iz >= LEAST_MOMENT_RATIO, name="pitch is stable")
    # This is error <= allowed. The logarithm holds down the exponential growth of an unstable trial design.
    model.subject_to(ca.log1p(squared_error / allowed_deg**2) <= np.log(2), name="pointing")
    model.minimize(instance.added_mass(length, tip_mass, damping))

    data = {"peak_error_deg": peak_error_function(model, squared_error)}
    return Posed(model, partial(_read_boom, instance), data)


def _read_boom(instance: Stabilization, values: Mapping[str, float]) -> Design:
    # A solver may overstep a bound of zero by its tolerance, and no hardware is negative.
    sizes = {name: max(values[name], 0.0) for name in instance.chosen.ranges()}
    ix, iy, iz = instance.moments_with_boom(sizes["boom_length_m"], sizes["tip_mass_kg"])
    libration = libration_frequencies((ix, iy, iz), instance.orbital_rate) if iy >= ix > iz else None
    return record_design(instance, Boom(**sizes, libration_rad_s=libration))


def _settled_angles_deg(instance: Stabilization, moments: Any, damping: Any) -> tuple[Any, Any]:
    """Roll and pitch at even times of the watched orbits, from the offset and the impulse."""
    n, period_s, stated = instance.orbital_rate, instance.period_s, instance.disturbance
    a, b = small_motion(moments, n, damping, gravity=stated.gravity_gradient)

    # Three more states, 1, sin(n t) and cos(n t), give the torque, so that the system has no input.
    torque = ca.sparsify(ca.DM(np.column_stack([stated.steady_n_m, stated.cyclic_n_m, np.zeros(3)])))
    clock = ca.sparsify(ca.DM([[0, 0, 0], [0, 0, n], [0, -n, 0]]))
    system = ca.blockcat(a, b @ torque, ca.DM(3, 6), clock)
    kick = b[3:, :] @ ca.DM(instance.impulse_n_m_s)
    start = ca.vertcat(np.radians(instance.offset_deg), kick, 1, 0, 1)

    states = [_exponential(system * instance.chosen.settle_orbits * period_s) @ start]
    transition = _exponential(system * period_s / SAMPLES_AN_ORBIT)
    for _ in range(WATCHED_ORBITS * SAMPLES_AN_ORBIT):
        states.append(transition @ states[-1])
    degrees = np.degrees(1.0) * ca.horzcat(*states).T
    return degrees[:, 0], degrees[:, 1]


def _exponential(matrix: Any) -> Any:
    """By scaling and squaring, carried on exp - 1 so that the small steps lose no digits."""
    small = matrix / 2**SQUARINGS
    growth = small + small @ small / 2
    for _ in range(SQUARINGS):
        growth = 2 * growth + growth @ growth
    return ca.DM.eye(matrix.size1()) + growth
