"""Flies a design on the nonlinear rigid body. Frequencies come from that body's own derivatives."""

from typing import Any

import numpy as np
from scipy.linalg import solve_continuous_lyapunov

from orbitbench.problems.check import Check, Residual
from orbitbench.problems.stabilization.instance import Stabilization
from orbitbench.problems.stabilization.plant import Plant
from orbitbench.problems.stabilization.solution import Boom, Design, Regulator, Spinner
from orbitbench.problems.stabilization.stability import NEUTRAL, conditions
from orbitbench.problems.stabilization.trials import decay_time_s, pointing, regulation, spin_momentum

LIMIT_TOLERANCE = 1e-6
CLAIM_TOLERANCE = 1e-5


def check(instance: Stabilization, design: Design) -> Check:
    part, keys = design[instance.table], instance.chosen
    given = sum(each is not None for each in (design.gravity_gradient, design.spin, design.three_axis))
    if part is None or given > 1:
        return Check([Residual("designs of another technique", 1, 0)], note=f"Give `{instance.table}` alone.")
    plant = Plant(instance, part)
    residuals = _regulator_limits(plant, part) if isinstance(part, Regulator) else _passive_limits(plant)
    if not all(residual.passed for residual in residuals):
        return Check(residuals)

    measures: dict[type, Any] = {Boom: _boom, Spinner: _spinner, Regulator: _regulator}
    objective, measured = measures[type(part)](plant, part)
    flown = pointing(plant)
    residuals += [
        Residual("pointing error", flown.peak_deg, keys.pointing_deg, "deg"),
        *measured,
        *_claim("pointing error", design.pointing_error_deg, flown.peak_deg, keys.pointing_deg),
    ]
    note = f"After {flown.averaged_s:.0f} s the spin is averaged." if flown.averaged_s else ""
    return Check(residuals, objective, note=note)


def _claim(name: str, claimed: Any, true: Any, size: float) -> list[Residual]:
    if claimed is None:
        return []
    return [
        Residual(f"claimed {name}", float(np.abs(np.subtract(claimed, true)).max() / size), CLAIM_TOLERANCE)
    ]


def _passive_limits(plant: Plant) -> list[Residual]:
    keys, values = plant.instance.chosen, plant.part.to_data()
    ranges = [(values[name], *keys[name]) for name in values if name in type(keys).model_fields]
    outside = max(max(low - value, value - high, 0) / (high or 1) for value, low, high in ranges)
    broken = sum(not condition.holds for condition in conditions(plant.instance, plant.moments))
    return [
        Residual("design outside its range", outside, LIMIT_TOLERANCE),
        Residual("conditions of stability broken", broken, 0),
    ]


def _regulator_limits(plant: Plant, regulator: Regulator) -> list[Residual]:
    keys, modes = plant.instance.chosen, plant.modes()
    torque = regulator.torques.peak_n_m() if regulator.torques else 0.0
    changed = 0.0 if keys.gain is None else float(np.abs(np.subtract(keys.gain, regulator.gain)).max())
    return [
        Residual("torque over its limit", max(torque / keys.max_torque_n_m - 1, 0), LIMIT_TOLERANCE),
        Residual("change of the stated gain", changed, 0),
        Residual("modes that do not decay", int((modes.real >= -NEUTRAL * np.abs(modes).max()).sum()), 0),
    ]


def _boom(plant: Plant, boom: Boom) -> tuple[float, list[Residual]]:
    instance = plant.instance
    jacobian = Plant(instance, boom.model_copy(update={"damping_n_m_s": 0.0})).jacobian()
    pitch, roll_yaw = (
        np.sort(np.abs(np.linalg.eigvals(jacobian[np.ix_(block, block)])))[::-2]
        for block in ([2, 5], [1, 3, 4, 6])
    )
    claim = _claim("libration", boom.libration_rad_s, np.r_[pitch, roll_yaw], instance.orbital_rate)
    return instance.added_mass(boom.boom_length_m, boom.tip_mass_kg, boom.damping_n_m_s), claim


def _spinner(plant: Plant, spinner: Spinner) -> tuple[float, list[Residual]]:
    free = Plant(plant.instance, spinner.model_copy(update={"damping_n_m_s": 0.0}))
    frequency = np.abs(np.linalg.eigvals(free.jacobian()[np.ix_([4, 6], [4, 6])])).max()
    return spin_momentum(plant, spinner), [
        Residual("nutation time", decay_time_s(plant), plant.instance.chosen.nutation_time_s, "s"),
        *_claim("nutation", spinner.nutation_rad_s, frequency, frequency),
    ]


def _regulator(plant: Plant, regulator: Regulator) -> tuple[float | None, list[Residual]]:
    start = plant.start(plant.instance.offset_deg, plant.instance.impulse_n_m_s)
    flight, at_rest = regulation(plant, start, regulator.torques)
    linear = _linear_cost(plant, regulator, start)
    return float(flight.cost[-1]) if at_rest else None, [
        Residual("motions that never come to rest", float(not at_rest), 0),
        *_claim("linear cost", regulator.linear_cost, linear, linear + 1e-20),
    ]


def _linear_cost(plant: Plant, regulator: Regulator, start: Any) -> float:
    """The gain's cost with no limit, on the body as linearized by its own derivatives."""
    keys, gain = plant.instance.chosen, np.array(regulator.gain)
    to_deviation = plant.derivative(plant.deviation)[:, 1:7]
    closed = to_deviation @ plant.jacobian()[1:7, 1:7] @ np.linalg.inv(to_deviation)
    weights = np.diag([*keys.angle_weight, *keys.rate_weight]) + gain.T @ np.diag(keys.torque_weight) @ gain
    deviation = plant.deviation(start).full().ravel()
    return float(deviation @ solve_continuous_lyapunov(closed.T, -weights) @ deviation)
