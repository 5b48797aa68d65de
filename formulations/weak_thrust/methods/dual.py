"""The Lagrange dual of weak thrust, and the least acceleration that reaches a miss."""

from dataclasses import dataclass
from math import ceil, floor, log10

import numpy as np

from orbitbench.formulations.correction.impulses import find_cheapest
from orbitbench.formulations.correction.plant import Aim, Plant, aim_of
from orbitbench.formulations.weak_thrust.methods.ascent import MET, Trial, mixture, newton
from orbitbench.formulations.weak_thrust.methods.schedule import Schedule, effect_of
from orbitbench.formulations.weak_thrust.methods.switching import OFF, switches
from orbitbench.modeling.errors import Stopped
from orbitbench.problems.mechanics.vectors import Floats
from orbitbench.problems.weak_thrust.schema import WeakThrust

# A threshold this low is as good as none, but lets Newton's method see where the primer reverses.
NO_THRESHOLD = 1e-7


@dataclass(frozen=True)
class WeakAim:
    """A aim, and the engine's limit in its units of velocity a second.

    A schedule that leaves no more than `met` of the goal is well within the checker's tolerance.
    """

    aim: Aim
    limit_m_s2: float
    met: float

    @property
    def limit(self) -> float:
        return self.limit_m_s2 / self.aim.unit_m_s

    @property
    def span_s(self) -> float:
        return self.aim.plant.system.end - self.aim.plant.system.start


def weak_aim_of(instance: WeakThrust) -> WeakAim:
    """Ends the run as infeasible where no acceleration at all would do."""
    aim = aim_of(instance)
    met = 3e-9 * min(float(aim.plant.system.size(instance.shift)) / (aim.unit_m_s or 1), 1)
    weak = WeakAim(aim, instance.engine.max_acceleration_m_s2, met)
    if weak.aim.unit_m_s and not weak.span_s:
        raise Stopped(
            "infeasible",
            "A window of one instant leaves the engine no time to run: widen it, or solve it as 'impulsive'.",
            certificate={"direction": weak.aim.plant.named(weak.aim.goal @ weak.aim.plant.basis)},
        )
    return weak


def respond(plant: Plant, limit: float, lam: Floats, level: float = 1.0) -> Trial:
    """Full thrust along U wherever |U| > level, and none elsewhere."""
    times, states = switches(plant.cubics, lam, level)
    schedule = Schedule(times, (states != OFF).astype(float), states, lam)
    effect = effect_of(plant.cubics, schedule)
    jumps = effect.by_times[1:-1]
    by_switching = jumps.T / np.maximum(np.abs(effect.slopes[1:-1]), 1e-100) @ jumps
    return Trial(
        schedule,
        limit * (schedule.throttles @ effect.steps),
        limit * schedule.burn_s,
        limit * (effect.by_steering + by_switching),
    )


def require_reach(weak: WeakAim) -> None:
    """Ends the run as infeasible, with the least acceleration that would do, if the engine is too weak."""
    plant, goal, unit_m_s = weak.aim
    start = find_cheapest(weak.aim).multipliers
    direction, mean = _tightest_direction(weak, start)
    least = float(direction @ goal) / mean * unit_m_s / weak.span_s
    doubt = plant.system.error * float(np.abs(direction @ plant.basis) @ plant.system.scale) / mean
    if least > weak.limit_m_s2 * (1 + 1e-9 + doubt):
        enough = _rounded_up(least * (1 + 1e-7), digits=7)
        raise Stopped(
            "infeasible",
            f"Full thrust through the whole window falls short of the miss: it takes at least {enough:.7g} "
            "m/s^2. Raise engine.max_acceleration_m_s2, widen the window or free a parameter.",
            certificate={
                "direction": plant.named(direction @ plant.basis),
                "least_acceleration_m_s2": enough,
            },
        )


def _tightest_direction(weak: WeakAim, start: Floats) -> tuple[Floats, float]:
    """The lambda with the greatest lambda . goal / mean |U|, and that mean. Here h is half its square."""
    plant, goal, _ = weak.aim

    def mean_gain(lam: Floats) -> tuple[float, Trial]:
        trial = respond(plant, 1 / weak.span_s, lam, NO_THRESHOLD)
        return float(lam @ trial.effect), trial

    first = mean_gain(start)[0]
    unit = first / float(start @ goal)  # Scales h so that its maximum is near `start`.

    def oracle(lam: Floats) -> Trial:
        mean, trial = mean_gain(lam)
        curvature = np.outer(trial.effect, trial.effect) + mean * trial.curvature
        return Trial(
            trial.schedule,
            mean * trial.effect / unit / first,
            mean**2 / 2 / unit / first,
            curvature / unit / first,
        )

    best = newton(oracle, goal, start, lambda value: False)
    if best.left(goal) > 1e3 * MET:
        best = mixture(oracle, goal, best, 1e-10, lambda value: False)[0]
    return best.schedule.steering, mean_gain(best.schedule.steering)[0]


def _rounded_up(value: float, digits: int) -> float:
    exponent = floor(log10(value)) - digits + 1
    return float(f"{ceil(value / 10.0**exponent)}e{exponent}")
