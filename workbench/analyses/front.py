"""What a shorter refueling campaign costs in fuel."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import Field

from orbitbench.analyses.analysis import Analysis
from orbitbench.modeling.errors import InputError
from orbitbench.problems.refueling.checker import check
from orbitbench.problems.refueling.instance import Objective, Refueling
from orbitbench.registry import find_solver
from orbitbench.run.solving import solve
from orbitbench.run.targets import load_instance
from orbitbench.solvers.backend import Settings
from orbitbench.solvers.dispatch import Dispatcher

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Row = dict[str, Any]
DAY_PRICES = (0.004, 2.0)  # the range of the sweep, in dry masses of fuel for a day


def front(
    target: Any,
    *,
    points: Annotated[int, Field(ge=2, le=1000)] = 8,
    generations: Annotated[int, Field(ge=0)] = 100,
    effort: Annotated[float, Field(ge=0.01, le=1000)] = 0.5,
    seed: Annotated[int, Field(ge=0, lt=2**31)] = 0,
) -> Analysis:
    """Fuel against duration for a refueling instance, by a sweep of the weights and by NSGA-II."""
    instance = load_instance(target)
    if not isinstance(instance, Refueling):
        raise InputError(f"The analysis 'front' takes a refueling instance, not one of '{instance.problem}'.")
    rows, note = [], ""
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
    if generations and not (missing := find_solver("pygmo:nsga2").missing()):
        rows += _evolved(instance, generations, seed)
    elif generations:
        note = f"NSGA-II was left out: {missing}. {note}".strip()
    for row in rows:
        row["on_front"] = not any(_dominates(other, row) for other in rows)
    rows.sort(key=lambda row: (row["method"] != "sweep", row["duration_days"]))
    return Analysis(_summary(rows, note), rows, {"front": lambda: _figure(rows)} if rows else {}, bool(rows))


def _time_weights(instance: Refueling, points: int) -> list[float]:
    scales: Objective = instance.objective
    kg_a_day = instance.servicer.dry_mass_kg * np.r_[0, np.geomspace(*DAY_PRICES[::-1], points - 1)[::-1]]
    odds = kg_a_day * scales.time_scale_days / scales.fuel_scale_kg
    return (odds / (1 + odds)).tolist()


def _evolved(instance: Refueling, generations: int, seed: int) -> Iterator[Row]:
    """The checked plans of NSGA-II's last front, on the paper's chromosome."""
    from orbitbench.formulations.refueling.chromosome import Chromosome
    from orbitbench.formulations.refueling.mission import Mission

    chromosome, options = Chromosome(Mission(instance)), {"gen": generations, "population": 100}
    program = chromosome.program(objectives=2)
    nsga2 = find_solver("pygmo:nsga2")
    found = None if nsga2.refusal(program) else Dispatcher(nsga2, Settings(options, seed=seed))(program).front
    for genes in [] if found is None else found:
        if check(instance, plan := chromosome.plan(genes)).passed:
            yield _row("nsga2", plan)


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


def _summary(rows: list[Row], note: str) -> Row:
    summary: Row = {"note": note} if note else {}
    for name, key in (("cheapest", "fuel_kg"), ("fastest", "duration_days")) if rows else ():
        best = min(rows, key=lambda row: row[key])
        summary[name] = {"fuel_kg": best["fuel_kg"], "duration_days": best["duration_days"]}
    for method in ("sweep", "nsga2"):
        own = [row["on_front"] for row in rows if row["method"] == method]
        summary[method] = {"plans": len(own), "on_front": sum(own)}
    return summary


def _figure(rows: list[Row]) -> Figure:
    from orbitbench.problems.drawing import new_figure

    figure, axes = new_figure()
    for method, style, label in (("sweep", "o-", "sweep of the weights"), ("nsga2", ".", "NSGA-II")):
        if own := [(row["duration_days"], row["fuel_kg"]) for row in rows if row["method"] == method]:
            axes.plot(*zip(*own, strict=True), style, label=label)
    axes.set(xlabel="duration (days)", ylabel="fuel (kg)")
    axes.legend(frameon=False)
    return figure
