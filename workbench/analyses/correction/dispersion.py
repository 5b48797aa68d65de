"""The fuel budget for a miss that is known only by its scatter."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, NonNegativeInt, PositiveFloat

from orbitbench.analyses.analysis import Analysis
from orbitbench.analyses.correction.arrival_day import cheapest_day, nearest_day
from orbitbench.analyses.correction.costs import Costs, correction_of, costs_of
from orbitbench.analyses.correction.scatter import Sigma, read_rows, root_of_covariance
from orbitbench.modeling.errors import InputError
from orbitbench.problems.correction.in_flight.keys import STATE, STATE_UNITS, StateError
from orbitbench.problems.correction.instance import Correction
from orbitbench.problems.correction.system import TINY
from orbitbench.problems.mechanics.ephemeris import DAY_S
from orbitbench.problems.mechanics.vectors import Floats
from orbitbench.problems.problem import import_on_call
from orbitbench.run.solving import solve

FIGURES = "orbitbench.analyses.correction.dispersion_figures"
MOST_SAMPLES = 1_000_000

# The search for the worst case starts from many directions, and climbs from the dearest while it gains.
STARTS_PER_PARAMETER = 64
CLIMBERS = 6
MOST_CLIMBS = 40
LEAST_GAIN = 1e-9


def dispersion(
    target: Any,
    *,
    sigma: Sigma | None = None,
    correlation: Any = None,
    covariance: Any = None,
    biased: bool = False,
    misses: Any = None,
    samples: Annotated[int, Field(ge=1, le=MOST_SAMPLES)] = 10_000,
    seed: NonNegativeInt = 0,
    percentile: Annotated[float, Field(gt=0, le=100)] = 99,
    sigmas: Annotated[float, Field(gt=0, le=100)] = 3,
    arrival: Literal["exact", "nearest-day", "cheapest-day"] = "exact",
    period_s: PositiveFloat = DAY_S,
    flown: NonNegativeInt = 3,
) -> Analysis:
    """The distribution of a correction's cost over a scatter of misses, and its worst case.

    For an instance with a state error, the scatter is that of the error: three positions in km, then three
    velocities in m/s. It is priced to first order.

    Args:
        target: An instance or a result of either problem.
        sigma: The standard deviations of a Gaussian scatter. Default: the sizes of the instance's miss.
        correlation: A matrix, or one number for two parameters.
        covariance: In place of both.
        biased: Whether the scatter is centered on the instance's miss, not on zero.
        misses: Rows or named columns, in place of a scatter.
        samples: The number of misses to draw.
        seed: Of the draw.
        percentile: The level of the budget.
        sigmas: The size of the ellipse on which the worst case is sought.
        arrival: Whether the arrival time is wanted exactly, or only modulo `period_s`.
        period_s: A day.
        flown: For a state error, the number of cases that are also solved in the nonlinear dynamics.

    Returns:
        A row for each miss, the statistics as the summary, and the figures `costs` and `misses`.
    """
    instance = correction_of(target, "dispersion")
    stated, growth, summary = instance.miss, np.eye(len(instance.miss)), dict[str, Any]()
    if instance.state_error:
        from orbitbench.problems.correction.in_flight.flying import reference_flight  # loads CasADi

        stated = dict(zip(STATE, (instance.state_error.deviation * STATE_UNITS).tolist(), strict=True))
        growth = reference_flight(instance.course).sensitivity(np.array(0.0)) / STATE_UNITS
    names, linear = list(stated), instance.linear

    def price(some: Floats) -> Costs:
        """The multipliers are by the scattered quantities."""
        wrap = {"nearest-day": nearest_day, "cheapest-day": cheapest_day}.get(arrival)
        found = costs_of(linear, wrap(instance, some, period_s) if wrap else some @ growth.T)
        return found._replace(multipliers=found.multipliers @ growth)

    if misses is None:
        root = root_of_covariance(stated, sigma, correlation, covariance)
        random = np.random.default_rng(seed)
        center = np.array(list(stated.values())) * biased
        misses = center + random.standard_normal((samples, len(names))) @ root.T
        cost, worst = _worst_on_ellipse(price, center, sigmas * root, random)
        summary["sigma"] = dict(zip(names, np.linalg.norm(root, axis=1).tolist(), strict=True))
        summary["worst"] = {
            "sigmas": sigmas,
            "cost_m_s": _finite(cost),
            "miss": dict(zip(names, worst.tolist(), strict=True)),
        }
    elif biased or any(given is not None for given in (sigma, correlation, covariance)):
        raise InputError(
            "misses: stands in place of sigma, correlation, covariance and biased. Give one or the other."
        )
    elif len(misses := read_rows("misses", misses, names)) > MOST_SAMPLES:
        raise InputError(f"misses: has more than the limit of {MOST_SAMPLES:,} rows. Use fewer.")

    found = price(misses)
    counted = "burns" if instance.problem == "impulsive" else "arcs"
    summary = _statistics(found, percentile, counted) | summary
    if instance.state_error:
        summary["model"] = "first order about the reference; no case was flown but those under `flown`"
        summary["flown"] = _fly_some(instance, misses[:flown], found.costs[:flown])
    figures = {
        "costs": partial(import_on_call(f"{FIGURES}:costs"), found, summary, counted),
        "misses": partial(import_on_call(f"{FIGURES}:scatter"), instance, misses @ growth.T, found, counted),
    }
    passed = not summary["unsolved_share"] and summary["out_of_reach_share"] < 1
    return Analysis(summary, _rows(names, misses, found, counted), figures, passed)


def _fly_some(instance: Correction, errors: Floats, linear_costs: Floats) -> dict[str, Any]:
    """How the nonlinear costs of these state errors compare with their linear ones."""
    changes = []
    for error, linear_cost in zip(errors.tolist(), linear_costs, strict=True):
        state_error = StateError(position_km=error[:3], velocity_m_s=error[3:])
        result = solve(instance.model_copy(update={"state_error": state_error}))
        if result.status == "solved" and result.objective is not None and np.isfinite(linear_cost):
            changes.append(abs(result.objective - linear_cost))
    return {"cases": len(errors), "solved": len(changes), "largest_change_m_s": max(changes, default=None)}


def _statistics(found: Costs, percentile: float, counted: str) -> dict[str, Any]:
    costs = found.costs_or_infinity
    solved = np.isfinite(costs)
    gaps = np.abs(costs - found.bounds)[solved] / np.maximum(costs[solved], TINY)
    shares = np.bincount(found.counts[solved]) / len(costs)
    median, budget = np.percentile(costs, (50, percentile), method="inverted_cdf")
    return {
        "samples": len(costs),
        "mean_m_s": _finite(costs.mean()),
        "std_m_s": float(costs.std()) if solved.all() else None,
        "median_m_s": _finite(median),
        "percentile": percentile,
        "percentile_m_s": _finite(budget),
        "max_m_s": _finite(costs.max()),
        f"share_by_{counted}": {str(count): share for count, share in enumerate(shares.tolist()) if share},
        "out_of_reach_share": float(np.isinf(found.costs).mean()),
        "unsolved_share": float(np.isnan(found.costs).mean()),
        "largest_gap": float(gaps.max()) if gaps.size else None,
    }


def _worst_on_ellipse(
    price: Callable[[Floats], Costs], center: Floats, root: Floats, random: np.random.Generator
) -> tuple[float, Floats]:
    """The dearest miss found on the ellipse.

    The cost is convex with the gradient -lambda, so a step to the ellipse's farthest point that way never
    lowers it.
    """
    directions = random.standard_normal((STARTS_PER_PARAMETER * len(center), len(center)))
    worst, where = -np.inf, center
    for _ in range(MOST_CLIMBS):
        lengths = np.linalg.norm(directions, axis=1, keepdims=True)
        misses = center + directions / np.maximum(lengths, TINY) @ root.T
        found = price(misses)
        costs = found.costs_or_infinity
        dearest = np.argsort(-costs)[:CLIMBERS]
        if not costs[dearest[0]] > worst * (1 + LEAST_GAIN):
            break
        worst, where = costs[dearest[0]], misses[dearest[0]]
        directions = -found.multipliers[dearest] @ root
    return worst, where


def _rows(names: list[str], misses: Floats, found: Costs, counted: str) -> list[dict[str, Any]]:
    solved = np.isfinite(found.costs)
    status = np.full(len(misses), "failed", object)
    status[solved], status[np.isinf(found.costs)] = "solved", "infeasible"
    numbers = [
        np.where(solved, column, np.array(None)) for column in (found.costs, found.bounds, found.counts)
    ]
    headers = [*names, "status", "cost_m_s", "bound_m_s", counted]
    columns = [column.tolist() for column in (*misses.T, status, *numbers)]
    return [dict(zip(headers, row, strict=False)) for row in zip(*columns, strict=True)]


def _finite(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None
