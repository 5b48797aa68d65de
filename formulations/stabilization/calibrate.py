"""Trims a passive design model, which knows small motions only, until the flown body just meets each need."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from orbitbench.modeling.errors import Stopped
from orbitbench.modeling.model import Model
from orbitbench.modeling.outcome import Outcome, Solve
from orbitbench.modeling.program import Program, Vector
from orbitbench.problems.stabilization.instance import Stabilization
from orbitbench.problems.stabilization.plant import Plant
from orbitbench.problems.stabilization.solution import Design
from orbitbench.problems.stabilization.trials import measure_pointing

MARGIN = 5e-4  # of each need: the aim is this far inside it, give or take as much
MAX_ROUNDS = 12


class Trial(NamedTuple):
    """`flown` holds the share of each need that the design uses up in flight."""

    design: Design
    flown: Vector
    cost: float
    outcome: Outcome


def trimmed(
    instance: Stabilization, model: Model, solve: Solve, squares: Mapping[str, Any], part: Callable[..., Any]
) -> Design:
    """`squares` are the model's predictions, squared, by the name of their need. `part` makes the design."""
    names, needs = list(squares), np.array([instance.chosen[name] for name in squares])
    allowed = model.parameter("allowed", np.ones(len(names)), size=len(names))
    shares = [squares[name] / need**2 for name, need in zip(names, needs, strict=True)]
    for index, name in enumerate(names):
        # The logarithm tames the exponential growth of an unstable trial design.
        model.subject_to(ca.log1p(shares[index] / allowed[index] ** 2) <= np.log(2), name=name)
    unknowns = ca.vertcat(*(variable.symbol for variable in model.variables.values()))
    predict = ca.Function("predict", [unknowns], [ca.sqrt(ca.vertcat(*map(ca.mmax, shares)))])

    def fly(point: Vector) -> tuple[Design, Vector]:
        plant = Plant(instance, part(**dict(zip(model.variables, point.tolist(), strict=True))))
        measured = {"pointing_deg": measure_pointing(plant).peak_deg, "nutation_time_s": plant.decay_time_s()}
        design = Design(**{instance.table: plant.hardware}, pointing_error_deg=measured["pointing_deg"])
        return design, np.array([measured[name] for name in names]) / needs

    program = model.program()
    trials = list(_rounds(program, solve, predict, fly))
    if all(trial.flown.max() > 1 for trial in trials):
        # The guess is the amplest design. If it meets the needs, the solver is at fault and not the ranges.
        amplest = program.guess.clip(program.lower, program.upper)
        trials.append(Trial(*fly(amplest), np.inf, replace(trials[-1].outcome, status="failed")))
    best = min(trials, key=lambda t: (max(t.flown.max(), 1), t.outcome.status != "success", t.cost))
    out_of_time = solve.remaining_s() <= 0
    solve.rest_on(replace(best.outcome, status="limit") if out_of_time else best.outcome)
    if best.flown.max() <= 1 or out_of_time:
        return best.design
    worst = best.flown.argmax()
    raise Stopped(
        "failed",
        f"No design was found within the ranges that meets {instance.table}.{names[worst]} = "
        f"{needs[worst]:g}: the nearest comes to {best.flown[worst] * needs[worst]:.4g} in flight. "
        "Widen the ranges, or ease the need.",
        solution=best.design,
    )


def _rounds(
    program: Program, solve: Solve, predict: ca.Function, fly: Callable[[Vector], tuple[Design, Vector]]
) -> Iterator[Trial]:
    """The secant method, on the logarithms of each predicted and flown share."""
    stated = (program.lower == program.upper).all()
    slope, earlier = np.ones(program.parameters.size), None
    for _ in range(MAX_ROUNDS):
        outcome = Outcome("success", program.lower) if stated else solve(program)
        point = outcome.point.clip(program.lower, program.upper)
        design, flown = fly(point)
        yield Trial(design, flown, program.evaluate(point)[0][0], outcome)

        predicted = predict(point).full().ravel()
        slack = predicted < (1 - MARGIN) * program.parameters
        if stated or outcome.status != "success" or ((flown <= 1) & (slack | (flown > 1 - 2 * MARGIN))).all():
            return
        x, y = np.log(np.clip([predicted, flown / (1 - MARGIN)], 1e-9, 1e9))
        if earlier is not None:
            run, rise = x - earlier[0], y - earlier[1]
            slope = np.divide(rise, run, out=slope, where=rise * run > 1e-12).clip(0.2, 20)
        earlier, allowed = (x, y), np.exp(x - y / slope).clip(program.parameters / 2, 2 * program.parameters)
        program = replace(program, parameters=allowed, guess=point)
