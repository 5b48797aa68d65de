"""What a shorter refueling campaign costs in fuel."""

from __future__ import annotations

from functools import partial
from operator import itemgetter
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import Field

from orbitbench.analyses.analysis import Analysis
from orbitbench.modeling.errors import InputError
from orbitbench.problems.refueling.checker import check
from orbitbench.problems.refueling.instance import Refueling
from orbitbench.registry import find_solver
from orbitbench.run.solving import solve
from orbitbench.run.targets import load_instance
from orbitbench.solvers.backend import Settings
from orbitbench.solvers.dispatch import Dispatcher

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Row = dict[str, Any]
LOWEST_DAY_PRICE, HIGHEST_DAY_PRICE = 0.004, 2.0  # the range of the sweep, in dry masses of fuel for a day
POPULATION = 100  # of NSGA-II; it is also the most plans that its front can hold


def front(
    target: Any,
    *,
    points: Annotated[int, Field(ge=2, le=1000)] = 8,
    generations: Annotated[int, Field(ge=0)] = 100,
    effort: Annotated[float, Field(ge=0.01, le=1000)] = 0.5,
    seed: Annotated[int, Field(ge=0, lt=2**31)] = 0,
) -> Analysis:
    """Fuel against duration for a refueling instance, by a sweep of the weights and by NSGA-II.

    Args:
        target: An instance of `refueling`.
        points: How many weights of time are solved for, by the method `decomposition`.
        generations: Of NSGA-II; 0 leaves it out.
        effort: Of each solve of the sweep.
        seed: For both.

    Returns:
        A row for each checked plan, the cheapest and the fastest as the summary, and the figure `front`.

    Raises:
        InputError: For an instance of another problem.
    """
    instance = load_instance(target)
    if not isinstance(instance, Refueling):
        raise InputError(f"The analysis 'front' takes a refueling instance, not one of '{instance.problem}'.")

    rows: list[Row] = []
    note = ""
    for weight in _time_weights(instance, points):
        objective = instance.objective.model_copy(update={"fuel_weight": 1 - weight, "time_weight": weight})
        weighted = instance.model_copy(update={"objective": objective})
        result = solve(weighted, "decomposition", options={"effort": effort}, seed=seed)
        if result.status == "infeasible":
            return Analysis({"note": result.message}, passed=False)
        if result.check.passed:
            rows.append(_row("sweep", result.solution, weight, result.gap))
        else:
            note = f"At a time weight of {weight:.3g}: {result.message}"

    if generations:
        if missing := find_solver("pygmo:nsga2").missing():
            note = f"NSGA-II was left out: {missing}. {note}".strip()
        else:
            rows += _evolve(instance, generations, seed)

    for row in rows:
        row["on_front"] = not any(_dominates(other, row) for other in rows)
    rows.sort(key=lambda row: (row["method"] != "sweep", row["duration_days"]))
    return Analysis(
        summary=_summarize(rows, note),
        rows=rows,
        figures={"front": partial(_draw_front, rows)} if rows else {},
        passed=bool(rows),
    )


def _time_weights(instance: Refueling, points: int) -> list[float]:
    """Zero, and then weights whose prices of a day rise evenly on a log scale."""
    # Counted from the top, so that a single price is the highest.
    prices = np.geomspace(HIGHEST_DAY_PRICE, LOWEST_DAY_PRICE, points - 1)[::-1]
    kg_a_day = instance.servicer.dry_mass_kg * np.r_[0, prices]
    odds = kg_a_day * instance.objective.time_scale_days / instance.objective.fuel_scale_kg
    return (odds / (1 + odds)).tolist()


def _evolve(instance: Refueling, generations: int, seed: int) -> list[Row]:
    """The checked plans of NSGA-II's last front, on the paper's chromosome."""
    from orbitbench.formulations.refueling.chromosome import Chromosome  # numba is slow to import
    from orbitbench.formulations.refueling.mission import Mission

    chromosome = Chromosome(Mission(instance))
    program = chromosome.program(objectives=2)
    nsga2 = find_solver("pygmo:nsga2")
    if nsga2.refusal(program):
        return []
    settings = Settings({"gen": generations, "population": POPULATION}, seed=seed)
    outcome = Dispatcher(nsga2, settings)(program)
    plans = [] if outcome.front is None else [chromosome.plan(genes) for genes in outcome.front]
    return [_row("nsga2", plan) for plan in plans if check(instance, plan).passed]


def _row(method: str, plan: Any, weight: float | None = None, gap: float | None = None) -> Row:
    return {
        "method": method,
        "time_weight": weight,
        "fuel_kg": plan.fuel_kg,
        "duration_days": plan.duration_days,
        "gap": gap,
    }


def _dominates(one: Row, other: Row) -> bool:
    gains = [other[key] - one[key] for key in ("fuel_kg", "duration_days")]
    return min(gains) >= 0 and max(gains) > 0


def _summarize(rows: list[Row], note: str) -> Row:
    summary: Row = {"note": note} if note else {}
    if rows:
        for name, key in {"cheapest": "fuel_kg", "fastest": "duration_days"}.items():
            best = min(rows, key=itemgetter(key))
            summary[name] = {"fuel_kg": best["fuel_kg"], "duration_days": best["duration_days"]}
    for method in ("sweep", "nsga2"):
        on_front = [row["on_front"] for row in rows if row["method"] == method]
        summary[method] = {"plans": len(on_front), "on_front": sum(on_front)}
    return summary


def _draw_front(rows: list[Row]) -> Figure:
    from orbitbench.problems.drawing import new_figure  # Matplotlib is slow to import

    figure, axes = new_figure()
    for method, style, label in (("sweep", "o-", "sweep of the weights"), ("nsga2", ".", "NSGA-II")):
        if own := [row for row in rows if row["method"] == method]:
            days = [row["duration_days"] for row in own]
            fuel_kg = [row["fuel_kg"] for row in own]
            axes.plot(days, fuel_kg, style, label=label)
    axes.set(xlabel="duration (days)", ylabel="fuel (kg)")
    axes.legend(frameon=False)
    return figure
