"""The Lagrange dual of weak thrust, and the least acceleration that reaches a miss."""

from dataclasses import dataclass
from math import ceil, floor, log10

import numpy as np

from orbitbench.formulations.correction.impulses import find_cheapest
from orbitbench.formulations.correction.plant import Aim, Plant, aim_of
from orbitbench.formulations.weak_thrust.methods.ascent import MET, Trial, ascend_by_mixing, ascend_by_newton
from orbitbench.formulations.weak_thrust.methods.schedule import Schedule, effect_of
from orbitbench.formulations.weak_thrust.methods.switching import OFF, find_switches
from orbitbench.modeling.errors import Stopped
from orbitbench.problems.mechanics.vectors import Floats
from orbitbench.problems.weak_thrust.schema import WeakThrust

NO_THRESHOLD = 1e-7  # as good as none, but it lets Newton's method see where the primer reverses
MISS_LEFT = 3e-9  # a third of the checker's tolerance
LEAST_SLOPE = 1e-100  # keeps the curvature finite where |U| only touches its threshold
STALLED = 1e3 * MET  # beyond this, Newton's method has not found the tightest direction
REACH_MARGIN = 1e-9  # an engine this little too weak still meets the miss within the checker's tolerance
STATED_DIGITS = 7  # of the least acceleration
STATED_MARGIN = 1e-7  # at the very least acceleration the multipliers are infinite


@dataclass(frozen=True)
class WeakAim:
    """A normalized correction by weak thrust.

    Attributes:
        aim: The plant and its goal.
        limit_m_s2: The engine's greatest acceleration.
        tolerance: What a schedule may leave of the goal, and be well within the checker's tolerance.
    """

    aim: Aim
    limit_m_s2: float
    tolerance: float

    @property
    def limit(self) -> float:
        """The greatest acceleration, in the aim's units of velocity a second."""
        return self.limit_m_s2 / self.aim.unit_m_s

    @property
    def span_s(self) -> float:
        return self.aim.plant.system.span_s


def weak_aim_of(instance: WeakThrust, aim: Aim | None = None) -> WeakAim:
    """Normalize an instance, for its own aim or this one. Ends the run where no acceleration would do."""
    aim, system = aim or aim_of(instance), instance.system
    if aim.unit_m_s and not system.span_s:
        raise Stopped(
            "infeasible",
            "A window of one instant leaves the engine no time to run: widen it, or solve it as 'impulsive'.",
            certificate={"direction": aim.plant.by_name(aim.goal @ aim.plant.basis)},
        )
    checked_size = float(system.size(instance.shift)) / (aim.unit_m_s or 1)
    return WeakAim(aim, instance.engine.max_acceleration_m_s2, MISS_LEFT * min(checked_size, 1))


def thrust_along_primer(plant: Plant, limit: float, multipliers: Floats, level: float = 1.0) -> Trial:
    """The acceleration `limit` along U wherever |U| > level, and none elsewhere."""
    times, states = find_switches(plant.cubics, multipliers, level)
    schedule = Schedule(times, (states != OFF).astype(float), states, multipliers)
    effect = effect_of(plant.cubics, schedule)
    jumps = effect.by_times[1:-1]
    if plant.system.has_gaps:  # a switch at which the window closes or opens does not move
        jumps = jumps * ~np.isin(times[1:-1], plant.system.open_s)[:, None]
    by_switching = jumps.T / np.maximum(np.abs(effect.slopes[1:-1]), LEAST_SLOPE) @ jumps
    return Trial(
        schedule,
        effect=limit * (schedule.throttles @ effect.steps),
        cost=limit * schedule.burn_s,
        curvature=limit * (effect.by_steering + by_switching),
    )


def require_reach(weak: WeakAim) -> None:
    """End the run as infeasible, with the least acceleration that would do, if the engine is too weak."""
    plant, goal, unit_m_s = weak.aim
    direction, mean_gain = _tightest_direction(weak, find_cheapest(weak.aim).multipliers)
    least_m_s2 = float(direction @ goal) / mean_gain * unit_m_s / weak.span_s
    direction = direction @ plant.basis
    doubt = plant.system.error * float(np.abs(direction) @ plant.system.scale) / mean_gain
    if least_m_s2 > weak.limit_m_s2 * (1 + REACH_MARGIN + doubt):
        enough = _round_up(least_m_s2 * (1 + STATED_MARGIN))
        raise Stopped(
            "infeasible",
            f"Full thrust through the whole window falls short of the miss: it takes at least {enough:.7g} "
            "m/s^2. Raise engine.max_acceleration_m_s2, widen the window or free a parameter.",
            certificate={"direction": plant.by_name(direction), "least_acceleration_m_s2": enough},
        )


def _tightest_direction(weak: WeakAim, start: Floats) -> tuple[Floats, float]:
    """The lambda with the greatest lambda . goal / mean |U|, and that mean. Here h is half its square."""
    plant, goal = weak.aim.plant, weak.aim.goal

    def full_thrust(multipliers: Floats) -> tuple[float, Trial]:
        trial = thrust_along_primer(plant, 1 / weak.span_s, multipliers, NO_THRESHOLD)
        return float(multipliers @ trial.effect), trial

    first_mean, _ = full_thrust(start)
    weight = float(start @ goal) / first_mean**2  # scales h so that the maximum is near `start`

    def oracle(multipliers: Floats) -> Trial:
        mean, trial = full_thrust(multipliers)
        return Trial(
            trial.schedule,
            effect=weight * mean * trial.effect,
            cost=weight * mean**2 / 2,
            curvature=weight * (np.outer(trial.effect, trial.effect) + mean * trial.curvature),
        )

    best = ascend_by_newton(oracle, goal, start)
    if best.left(goal) > STALLED:
        best, _ = ascend_by_mixing(oracle, goal, best)
    direction = best.schedule.steering
    mean, _ = full_thrust(direction)
    return direction, mean


def _round_up(value: float) -> float:
    exponent = floor(log10(value)) - STATED_DIGITS + 1
    return float(f"{ceil(value / 10.0**exponent)}e{exponent}")
