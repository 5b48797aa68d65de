"""What the design models share: refusing what cannot be stable, and trimming a model to its flight."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np

from orbitbench.modeling.errors import Stopped
from orbitbench.modeling.model import Model
from orbitbench.modeling.outcome import Outcome, Solve
from orbitbench.problems.stabilization.instance import Stabilization, Technique
from orbitbench.problems.stabilization.plant import Plant
from orbitbench.problems.stabilization.solution import Design
from orbitbench.problems.stabilization.stability import broken_conditions
from orbitbench.problems.stabilization.trials import decay_time_s, pointing

MARGIN = 5e-4  # of each need: the trimmed model aims this far inside it
MAX_ROUNDS = 10


def require(instance: Stabilization, technique: Technique) -> None:
    if instance.technique != technique:
        cure = f"Use the formulation '{instance.technique}', or set technique = '{technique}'."
        raise Stopped("unsupported", f"The instance asks for the technique '{instance.technique}'. {cure}")
    if technique != "three-axis" and (broken := broken_conditions(instance)):
        message = f"The design is unstable: {broken[0].reason}."
        raise Stopped("infeasible", message, certificate={"condition": broken[0].name})


def trimmed(
    instance: Stabilization,
    model: Model,
    solve: Solve,
    predicted: Mapping[str, Any],
    part_of: Callable[..., Any],
) -> Design:
    """Solve with each `predicted` quantity under the need of its name, until the flight agrees.

    The predictions are for small motions. After each solve the design is flown, and each need is scaled by the
    ratio of predicted to flown, so that the flown body meets it with nothing to spare.
    """
    names, needs = list(predicted), np.array([instance.chosen[name] for name in predicted])
    allowed = model.parameter("allowed", needs, size=len(names))
    for index, name in enumerate(names):
        # The logarithm tames the exponential growth of an unstable trial design.
        model.subject_to(ca.log1p(predicted[name] / allowed[index] ** 2) <= np.log(2), name=name)
    program = model.program()
    peaks = ca.vertcat(*(ca.sqrt(ca.mmax(squares)) for squares in predicted.values()))
    predict = ca.Function("predict", [ca.vertcat(*(v.symbol for v in model.variables.values()))], [peaks])

    stated = bool((program.lower == program.upper).all())
    passed: list[tuple[float, Design, Outcome]] = []
    for _ in range(MAX_ROUNDS):
        outcome = Outcome("success", program.lower) if stated else solve(program)
        point = outcome.point.clip(program.lower, program.upper)
        part = part_of(**dict(zip(model.variables, point.tolist(), strict=True)))
        plant = Plant(instance, part)
        measured = {"pointing_deg": pointing(plant).peak_deg, "nutation_time_s": decay_time_s(plant)}
        design = Design(**{instance.table: part}, pointing_error_deg=measured["pointing_deg"])
        flown = np.array([measured[name] for name in names])
        if meets := (flown <= needs).all():
            passed.append((program.evaluate(point)[0][0], design, outcome))
        predictions = predict(point).full().ravel()
        scaled = (1 - MARGIN) * needs * np.clip(predictions / np.maximum(flown, 1e-9 * needs), 0.3, 3)
        binding = predictions > (1 - MARGIN) * program.parameters
        tight = (np.abs(scaled / program.parameters - 1)[binding] < 2 * MARGIN).all()
        if stated or outcome.status != "success" or (meets and tight):
            break
        program = replace(program, parameters=scaled, guess=point)

    if passed:
        _, design, outcome = min(passed, key=lambda each: (each[2].status != "success", each[0]))
    if passed or outcome.status == "limit":
        solve.rest_on(outcome)
        return design
    name = names[int(np.argmax(flown / needs))]
    what = "The stated design misses" if stated else "No design was found within the ranges that meets"
    raise Stopped(
        "failed",
        f"{what} {instance.table}.{name} = {instance.chosen[name]:g}: in flight it comes to {measured[name]:.4g}. "
        "Widen the ranges, or ease the need.",
        solution=design,
    )
