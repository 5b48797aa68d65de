"""The formulation `thresholds`: the expected cost of a rule, as a black box."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from math import ceil
from typing import Any

import numpy as np
from scipy.special import roots_legendre

from orbitbench.formulations.correction_rule.normal import chance_beyond, density, excess_over
from orbitbench.modeling.posed import Posed
from orbitbench.modeling.program import Program
from orbitbench.problems.correction_rule.schema import CorrectionRule, Rule
from orbitbench.problems.mechanics.vectors import Floats

LARGEST_TRIGGER = 6.0  # in its unit; the later jumps never undo a larger miss
GUESS = 0.5  # of each trigger and each share
FEWEST_NODES, NODES_A_SIGMA = 12, 2.5  # Gauss's rule then integrates a jump's bell to 1e-9
MOST_SIGMAS = 40  # a narrower jump is widened to this part of the trigger, to limit the nodes


def thresholds(instance: CorrectionRule) -> Posed[Rule]:
    """`trigger` holds the triggers in `data["unit_km"]`, and `share` each target over its trigger.

    So the rule's inequalities are a box. A trigger's unit is the sum of the tolerance, the sigma that is yet
    to be revealed, and the miss at which waiting for the next time costs one ignition more.
    """
    prices, jumps, ignition = instance.prices, instance.jumps_km, instance.engine.ignition_m_s
    times = prices.size
    revealed = np.sqrt(np.cumsum(jumps**2))
    unrevealed = np.sqrt(np.cumsum(jumps[:0:-1] ** 2))[::-1]
    worth_an_ignition = np.minimum(ignition / np.diff(prices), revealed[:-1])
    unit_km = instance.flight.tolerance_km + np.append(unrevealed + worth_an_ignition, 0)

    def expected_cost(point: Floats) -> float:
        trigger = unit_km * point[:times]
        return _expected_cost(prices, jumps, ignition, trigger, trigger * point[times:])

    def read(values: Mapping[str, Any]) -> Rule:
        # A solver may overstep a bound by its tolerance.
        trigger = unit_km * np.clip(values["trigger"], 0, upper[:times])
        return Rule(trigger_km=list(trigger), target_km=list(trigger * np.clip(values["share"], 0, 1)))

    upper = np.append(np.full(times - 1, LARGEST_TRIGGER), np.ones(times + 1))
    program = Program.black_box(expected_cost, 0, upper, guess=GUESS)
    program = replace(program, variables={"trigger": slice(0, times), "share": slice(times, 2 * times)})
    return Posed(program, read, {"unit_km": unit_km})


def _expected_cost(prices: Floats, jumps: Floats, ignition: float, trigger: Floats, target: Floats) -> float:
    """Work back from the last time. The cost of waiting is held at Gauss's nodes, and at the target."""
    widest = np.maximum(trigger, np.append(0, trigger[:-1]))
    jumps = np.maximum(jumps, abs(widest) / MOST_SIGMAS)
    sharpest = np.minimum(jumps, np.append(jumps[1:], np.inf))
    rules = [_gauss_rule(FEWEST_NODES + ceil(NODES_A_SIGMA * abs(ratio))) for ratio in trigger / sharpest]
    places = [np.append(trigger[k] * nodes, target[k]) for k, (nodes, _) in enumerate(rules)]
    waiting = np.zeros_like(places[-1])
    for k in reversed(range(prices.size)):
        before = places[k - 1] if k else np.zeros(1)
        (_, weights), nodes, jump = rules[k], places[k][:-1], jumps[k]
        bells = density((nodes - before[:, None]) / jump) + density((nodes + before[:, None]) / jump)
        if_left = bells @ (weights * waiting[:-1]) * trigger[k] / jump
        at_trigger = ignition + prices[k] * (trigger[k] - target[k]) + waiting[-1]
        if_burned = at_trigger * chance_beyond(before, jump, trigger[k])
        waiting = if_left + if_burned + prices[k] * excess_over(before, jump, trigger[k])
    return float(waiting[0])


@cache
def _gauss_rule(size: int) -> tuple[Floats, Floats]:
    """The nodes and weights on [0, 1]."""
    nodes, weights = roots_legendre(size)
    return (nodes + 1) / 2, weights / 2
