"""The spin rate and nutation damper of the least momentum that hold the axis between corrections."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from orbitbench.formulations.stabilization.designs import (
    MARGIN,
    peak_error_function,
    record_design,
    require_technique,
)
from orbitbench.modeling.model import Model
from orbitbench.modeling.posed import Posed
from orbitbench.problems.mechanics.vectors import Floats
from orbitbench.problems.stabilization.instance import Stabilization
from orbitbench.problems.stabilization.plant import RPM
from orbitbench.problems.stabilization.solution import Design, Spinner

SMALLEST_DAMPER = 1e-4  # Any quick enough damper gives the same momentum. This power picks the smallest.
SPIN_RESERVE = 1.1  # times the momentum that the disturbance takes from the spin, so that some is left
SAMPLES_AN_ORBIT = 37  # one every ten degrees


class GatheredMomentum(NamedTuple):
    """What the impulse and the disturbance have added by each time, across the spin axis and along it."""

    time_s: Floats
    across: Floats
    along: Floats


def spin(instance: Stabilization) -> Posed[Design]:
    """Minimize the spin momentum, such that the axis drifts within the need and nutation dies in time.

    The guess is the fastest spin with the largest damper.
    """
    require_technique(instance, "spin")
    keys = instance.chosen
    ix, iy, iz = instance.moments.tolist()
    _, fastest = keys.spin_rate_rpm
    _, largest = keys.damper_inertia_kg_m2
    matched_damping = np.clip(largest * fastest * RPM, *keys.damping_n_m_s)

    model = Model("spin")
    rate = RPM * model.variable("spin_rate_rpm", bounds=keys.spin_rate_rpm, guess=fastest)
    damper = model.variable("damper_inertia_kg_m2", bounds=keys.damper_inertia_kg_m2, guess=largest)
    damping = model.variable("damping_n_m_s", bounds=keys.damping_n_m_s, guess=matched_damping)
    allowed_deg = model.parameter("allowed_deg", (1 - MARGIN) * keys.pointing_deg)
    momentum = (iy + damper) * rate

    hurwitz = partial(_hurwitz_conditions, instance, rate, damper, damping)
    least_decay = 1 / ((1 - MARGIN) * keys.nutation_time_s)
    decay = hurwitz(0)[0] if iy > max(ix, iz) else least_decay  # about another axis nothing decays
    conditions = hurwitz(least_decay)
    # Relative to the design's own decay, and under asinh, this row keeps a slope for the feeblest damper.
    conditions[0] = ca.asinh(conditions[0] / decay)
    model.subject_to(conditions >= 0, name="nutation")

    # The axis runs on a cone about the momentum. The impulse opens the cone, and the damper closes it.
    gathered = _gather_momentum(instance)
    kick_x, _, kick_z = instance.impulse_n_m_s
    cone = np.hypot(kick_x, kick_z) * ca.exp(-decay * ca.DM(gathered.time_s))
    error_deg = np.degrees(1.0) * (gathered.across + cone) / (momentum + gathered.along)
    model.subject_to(error_deg / allowed_deg <= 1, name="pointing")
    model.subject_to(momentum >= -SPIN_RESERVE * gathered.along.min(), name="the spin lasts")
    model.minimize(momentum * (damper / largest) ** SMALLEST_DAMPER)

    data = {"peak_error_deg": peak_error_function(model, error_deg**2)}
    return Posed(model, partial(_read_spinner, instance), data)


def _read_spinner(instance: Stabilization, values: Mapping[str, float]) -> Design:
    sizes = {name: values[name] for name in instance.chosen.ranges()}
    squared = _squared_nutation(instance)
    nutation = np.sqrt(squared) * sizes["spin_rate_rpm"] * RPM if squared > 0 else None
    return record_design(instance, Spinner(**sizes, nutation_rad_s=nutation))


def _squared_nutation(instance: Stabilization) -> float:
    """The square of the frequency (3.3), in units of the spin rate."""
    ix, iy, iz = instance.moments.tolist()
    return (1 - iy / ix) * (1 - iy / iz)


def _hurwitz_conditions(instance: Stabilization, rate: Any, damper: Any, damping: Any, decay: float) -> Any:
    """Four rates in 1/s, which are all positive exactly if every small motion fades faster than `decay`.

    The first is close to the excess of the nutation's rate of decay over `decay`.
    """
    ix, iy, iz = instance.moments.tolist()
    drag = damping / damper
    shifted = ca.SX.sym("shifted")
    s = shifted - decay
    # (3.2) for the rates about x and z, and the same for the damper's slip against the body
    motion = ca.blockcat(
        [
            [s, (iz - iy) / ix * rate, -damping / ix, 0],
            [(iy - ix) / iz * rate, s, 0, -damping / iz],
            [s, 0, s + drag, rate],
            [0, s, -rate, s + drag],
        ]
    )
    _, a1, a2, a3, a4 = ca.vertsplit(ca.poly_coeff(ca.det(motion), shifted))
    determinant = a1 * a2 * a3 - a3**2 - a1**2 * a4

    # Positive divisors, from the modes of the body and the damper apart, turn each condition into a rate.
    nutation = _squared_nutation(instance) * rate**2
    slip = drag**2 + rate**2
    separation = (slip + nutation) ** 2 - 4 * nutation * rate**2
    return ca.vertcat(determinant / (4 * drag * separation), a1, a2 * rate / slip, a4 / (slip * rate))


def _gather_momentum(instance: Stabilization) -> GatheredMomentum:
    """Over the first and the last orbit, since a steady drift with a cycle on it peaks in one of them."""
    n, stated = instance.orbital_rate, instance.disturbance
    interval_s = instance.chosen.correction_interval_s
    first_orbit = np.linspace(0, min(interval_s, instance.period_s), SAMPLES_AN_ORBIT)
    time_s = np.union1d(first_orbit, interval_s - first_orbit)
    x, y, z = (
        np.array(instance.impulse_n_m_s)[:, None]
        + np.outer(stated.steady_n_m, time_s)
        + np.outer(stated.cyclic_n_m, (1 - np.cos(n * time_s)) / n)
    )
    return GatheredMomentum(time_s, across=np.hypot(x, z), along=y)
