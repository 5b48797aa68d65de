"""Flies a design on the nonlinear rigid body. Frequencies come from that body's own derivatives."""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import solve_continuous_lyapunov

from orbitbench.problems.check import Check, Residual
from orbitbench.problems.mechanics.vectors import Floats
from orbitbench.problems.stabilization.instance import Stabilization
from orbitbench.problems.stabilization.plant import ATTITUDE_AND_RATE, NUTATION, PITCH, ROLL_AND_YAW, Plant
from orbitbench.problems.stabilization.solution import Boom, Design, Regulator, Spinner
from orbitbench.problems.stabilization.stability import are_decaying, stability_conditions
from orbitbench.problems.stabilization.trials import measure_pointing, regulate

LIMIT_TOLERANCE = 1e-6  # relative; solvers relax their bounds by less
CLAIM_TOLERANCE = 1e-5  # relative; well over the error of a flight
NEGLIGIBLE_COST = 1e-20  # the measure of a claim where the body starts at rest


class Measured(NamedTuple):
    """A design's objective, if it has one, and the residuals that are special to its technique."""

    objective: float | None
    residuals: list[Residual]


def check(instance: Stabilization, design: Design) -> Check:
    """Test a design's limits and its stability, and if those hold, fly it and test its claims."""
    hardware = design[instance.table]
    if hardware is None or len(design.hardware()) > 1:
        residual = Residual("designs of another technique", 1, 0)
        return Check([residual], note=f"Give `{instance.table}` alone.")

    plant = Plant(instance, hardware)
    if isinstance(hardware, Regulator):
        residuals = _check_regulator_limits(plant, hardware)
    else:
        residuals = _check_passive_limits(plant)
    if not all(residual.passed for residual in residuals):
        return Check(residuals)

    if isinstance(hardware, Regulator):
        measured = _measure_regulator(plant, hardware)
    elif isinstance(hardware, Spinner):
        measured = _measure_spinner(plant, hardware)
    else:
        measured = _measure_boom(plant, hardware)
    pointing = measure_pointing(plant)
    need_deg = instance.chosen.pointing_deg
    residuals += [
        Residual("pointing error", pointing.peak_deg, need_deg, "deg"),
        *measured.residuals,
        *_check_claim("pointing error", design.pointing_error_deg, pointing.peak_deg, need_deg),
    ]
    note = f"After {pointing.averaged_s:.0f} s the spin is averaged." if pointing.averaged_s else ""
    return Check(residuals, measured.objective, note=note)


def _check_claim(name: str, claimed: Any, true: Any, size: float) -> list[Residual]:
    """The error of a claim as a share of `size`; no residual where nothing is claimed."""
    if claimed is None:
        return []
    error = np.abs(np.subtract(claimed, true)).max()
    return [Residual(f"claimed {name}", float(error / size), CLAIM_TOLERANCE)]


def _check_passive_limits(plant: Plant) -> list[Residual]:
    outside = 0.0
    for name, (least, greatest) in plant.instance.chosen.ranges().items():
        value = plant.hardware[name]
        excess = max(least - value, value - greatest)
        outside = max(outside, excess / (greatest or 1))
    conditions = stability_conditions(plant.instance, plant.moments)
    broken = sum(not condition.holds for condition in conditions)
    return [
        Residual("design outside its range", outside, LIMIT_TOLERANCE),
        Residual("conditions of stability broken", broken, 0),
    ]


def _check_regulator_limits(plant: Plant, regulator: Regulator) -> list[Residual]:
    keys = plant.instance.chosen
    peak_torque = regulator.torques.peak_n_m() if regulator.torques else 0.0
    change = 0.0 if keys.gain is None else np.abs(np.subtract(keys.gain, regulator.gain)).max()
    lasting = np.count_nonzero(~are_decaying(plant.modes()))
    return [
        Residual("torque over its limit", max(peak_torque / keys.max_torque_n_m - 1, 0), LIMIT_TOLERANCE),
        Residual("change of the stated gain", float(change), 0),
        Residual("modes that do not decay", int(lasting), 0),
    ]


def _measure_boom(plant: Plant, boom: Boom) -> Measured:
    instance = plant.instance
    libration = np.r_[
        _undamped_frequencies(plant, PITCH),
        _undamped_frequencies(plant, ROLL_AND_YAW),
    ]
    claim = _check_claim("libration", boom.libration_rad_s, libration, instance.orbital_rate)
    mass = instance.added_mass(boom.boom_length_m, boom.tip_mass_kg, boom.damping_n_m_s)
    return Measured(mass, claim)


def _measure_spinner(plant: Plant, spinner: Spinner) -> Measured:
    (nutation,) = _undamped_frequencies(plant, NUTATION)
    residuals = [
        Residual("nutation time", plant.decay_time_s(), plant.instance.chosen.nutation_time_s, "s"),
        *_check_claim("nutation", spinner.nutation_rad_s, nutation, nutation),
    ]
    return Measured(plant.spin_momentum(spinner), residuals)


def _measure_regulator(plant: Plant, regulator: Regulator) -> Measured:
    flight, is_at_rest = regulate(plant, plant.stated_start(), regulator.torques)
    linear_cost = _linear_cost(plant, regulator)
    residuals = [
        Residual("motions that never come to rest", float(not is_at_rest), 0),
        *_check_claim("linear cost", regulator.linear_cost, linear_cost, linear_cost + NEGLIGIBLE_COST),
    ]
    return Measured(float(flight.cost[-1]) if is_at_rest else None, residuals)


def _undamped_frequencies(plant: Plant, entries: list[int]) -> Floats:
    """Of the small motions of these entries of the state, the fastest first."""
    undamped = Plant(plant.instance, plant.hardware.model_copy(update={"damping_n_m_s": 0.0}))
    modes = np.linalg.eigvals(undamped.closed_loop(entries))
    return np.sort(np.abs(modes))[::-2]  # one of each conjugate pair


def _linear_cost(plant: Plant, regulator: Regulator) -> float:
    """The gain's cost with no limit, on the body as linearized by its own derivatives."""
    keys, gain = plant.instance.chosen, np.array(regulator.gain)
    to_deviation = plant.linearize(plant.deviation)[:, ATTITUDE_AND_RATE]
    closed_loop = to_deviation @ plant.closed_loop(ATTITUDE_AND_RATE) @ np.linalg.inv(to_deviation)
    state_weights = np.diag([*keys.angle_weight, *keys.rate_weight])
    torque_weights = gain.T @ np.diag(keys.torque_weight) @ gain
    cost_to_go = solve_continuous_lyapunov(closed_loop.T, -(state_weights + torque_weights))
    deviation = plant.deviation(plant.stated_start()).full().ravel()
    return float(deviation @ cost_to_go @ deviation)
