"""The expected cost of a rule, from the distribution of the estimated miss m, carried forward by quadrature.

It is symmetric, so only m >= 0 is held: a density that is a polynomial on each of some panels, and
the chance that the last burn left m at its target.
"""

from dataclasses import dataclass, field
from math import erfc, exp, sqrt, tau

import numpy as np
from numpy.polynomial import legendre

from orbitbench.problems.check import Check, Residual
from orbitbench.problems.correction_rule.schema import CorrectionRule, Rule
from orbitbench.problems.mechanics.vectors import Floats

ROUNDING_KM = 1e-9
TAIL = 9.0  # sigmas, beyond which a normal distribution holds 1e-19
NODES, WEIGHTS = legendre.leggauss(12)  # of a panel
JUMP_NODES, JUMP_WEIGHTS = legendre.leggauss(48)  # enough for a bell from tail to tail
PANEL_SIGMAS = 1.5  # the widest panel on which the nodes follow a bell to 1e-10
GRADING = 1 / 3  # away from a bell, a panel may be as wide as this share of its distance


@dataclass(frozen=True)
class Decision:
    """What a rule does at one time: its chance of a burn, and its expected cost."""

    chance: float
    cost_m_s: float


@dataclass(frozen=True)
class _Distribution:
    """Of m after a decision. `density` has a row for each panel, and `at_target` counts both signs."""

    edges: Floats = field(default_factory=lambda: np.zeros(1))
    density: Floats = field(default_factory=lambda: np.empty((0, NODES.size)))
    target_km: float = 0.0
    at_target: float = 1.0


def check(instance: CorrectionRule, rule: Rule) -> Check:
    """Test the rule's inequalities, and compute its expected cost in m/s."""
    times = len(instance.tracking.times_day)
    trigger, target = np.array(rule.trigger_km), np.array(rule.target_km)
    count = Residual("missing or spare thresholds", abs(trigger.size - times) + abs(target.size - times), 0)
    if not count.passed:
        return Check([count])
    last_excess_km = rule.trigger_km[-1] - instance.flight.tolerance_km
    residuals = [
        count,
        Residual("negative target", float(-target.min()), ROUNDING_KM, "km"),
        Residual("target beyond its trigger", float((target - trigger).max()), ROUNDING_KM, "km"),
        Residual("last trigger beyond the tolerance", last_excess_km, ROUNDING_KM, "km"),
    ]
    if not all(residual.passed for residual in residuals):
        return Check(residuals)
    decisions = follow_rule(instance, rule)
    chances = ", ".join(f"{decision.chance:.3f}" for decision in decisions)
    return Check(
        residuals,
        objective=sum(decision.cost_m_s for decision in decisions),
        bound=foresight_bound(instance),
        bound_kind="proven",
        note=f"The chance of a burn at each time is {chances}.",
    )


def foresight_bound(instance: CorrectionRule) -> float:
    """The expected cost if all measurements were known at the first time, when a burn is cheapest."""
    spread = float(np.linalg.norm(instance.jumps_km))
    z = instance.flight.tolerance_km / spread
    excess_km = spread * (2 * exp(-z * z / 2) / sqrt(tau) - z * erfc(z / sqrt(2)))
    return float(instance.prices[0] * max(excess_km, 0.0))


def follow_rule(instance: CorrectionRule, rule: Rule) -> list[Decision]:
    """What a rule that meets its inequalities does at each time."""
    distribution, decisions = _Distribution(), []
    # Each earlier threshold has left a step or a spike in the density, which the jumps since have blurred.
    marks, blurs = np.zeros(1), np.zeros(1)
    reach = 0.0
    stages = zip(instance.jumps_km, instance.prices, rule.trigger_km, rule.target_km, strict=True)
    for jump, price, trigger, target in stages:
        blurs = np.hypot(blurs, jump)
        reach = min(reach + TAIL * jump, (marks + TAIL * blurs).max())
        trigger, target = np.clip([trigger, target], 0, reach)
        edges = np.union1d(_graded_edges(marks, blurs, reach), trigger)
        half_widths = np.diff(edges)[:, None] / 2
        miss = edges[:-1, None] + half_widths * (1 + NODES)
        density = _density_after_jump(distribution, jump, miss.ravel()).reshape(miss.shape)

        burns = edges[:-1] >= trigger
        chances = 2 * (half_widths * WEIGHTS * density)[burns]
        costs = instance.engine.ignition_m_s + price * (miss[burns] - target)
        decisions.append(Decision(float(chances.sum()), float((chances * costs).sum())))

        distribution = _Distribution(edges[edges <= trigger], density[~burns], target, decisions[-1].chance)
        marks, blurs = np.append(marks, [trigger, target]), np.append(blurs, [0, 0])
        reach = trigger
    return decisions


def _graded_edges(marks: Floats, blurs: Floats, reach: float) -> Floats:
    """Edges of panels from 0 to the reach, which are narrow near each sharp mark."""
    edges = [0.0]
    while edges[-1] < reach:
        widths = np.maximum(PANEL_SIGMAS * blurs, GRADING * abs(marks - edges[-1]))
        edges.append(min(edges[-1] + widths.min(), reach))
    return np.array(edges)


def _density_after_jump(distribution: _Distribution, jump: float, miss: Floats) -> Floats:
    """The density at these values of m, once a normal jump of this sigma has been added."""
    series = np.linalg.solve(legendre.legvander(NODES, NODES.size - 1), distribution.density.T)
    density = np.zeros_like(miss)
    for mirrored in (miss, -miss):
        from_target = (mirrored - distribution.target_km) / jump
        density += distribution.at_target / 2 * _normal_density(from_target) / jump
        # Each panel is integrated over the part that the bell covers, however narrow that is.
        ends = np.clip((distribution.edges - mirrored[:, None]) / jump, -TAIL, TAIL)
        point, panel = np.nonzero(np.diff(ends))
        half_spans = np.diff(ends)[point, panel] / 2
        z = ends[point, panel] + half_spans * (1 + JUMP_NODES[:, None])
        within = (mirrored[point] - distribution.edges[panel] + jump * z) / np.diff(distribution.edges)[panel]
        before = legendre.legval(np.clip(2 * within - 1, -1, 1), series[:, panel], tensor=False)
        density += np.bincount(point, half_spans * (JUMP_WEIGHTS @ (before * _normal_density(z))), miss.size)
    return np.maximum(density, 0)


def _normal_density(z: Floats) -> Floats:
    return np.exp(-z * z / 2) / sqrt(tau)
