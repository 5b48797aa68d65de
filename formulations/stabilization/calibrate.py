"""The step `calibrate`: a passive model knows small motions only, so its allowance is set by flights."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from orbitbench.formulations.stabilization.designs import MARGIN
from orbitbench.modeling.errors import Stopped
from orbitbench.modeling.outcome import Solve
from orbitbench.modeling.strategies.task import Answer, Proceed, Task
from orbitbench.problems.stabilization.instance import Stabilization
from orbitbench.problems.stabilization.plant import Plant
from orbitbench.problems.stabilization.solution import Design

MAX_ROUNDS = 12
MAX_CHANGE = 2  # the factor by which one round may move the allowance
SLOPES = (0.2, 20)  # the least and greatest that are believed, of the flown error by the predicted one
ERRORS_DEG = (1e-12, 1e12)  # keep the logarithms finite
TUMBLING_DEG = 180.0  # the error of an unstable design, which is not flown
LEAST_SECANT = 1e-12  # of rise times run; a smaller or a falling one tells nothing of the slope


class Shortfall(NamedTuple):
    """The need that a design uses up most: the share of it, its key, and the value in flight."""

    share: float
    key: str
    flown: float


def calibrate(task: Task[Stabilization], solve: Solve, proceed: Proceed) -> Answer[Design]:
    """Solve with other values of `allowed_deg` until the flight just meets the need for pointing.

    Returns:
        The cheapest answer whose flight meets the needs.

    Raises:
        Stopped: As `failed`, with the nearest design, if none does.
    """
    if "allowed_deg" in task.parameters or "pointing" not in task.posed.model.constraints:
        return proceed(task)  # the user has taken the allowance in hand

    def rank(answer: Answer[Design]) -> tuple[float, bool, float]:
        excess = max(_find_shortfall(task.instance, answer.solution).share, 1)
        (cost,), _ = answer.values.named.program.evaluate(answer.outcome.point)
        return excess, not answer.succeeded, cost

    best = min(_secant_rounds(task, proceed), key=rank)
    if solve.remaining_s() <= 0:
        return replace(best, outcome=replace(best.outcome, status="limit"))
    require_needs_met(task.instance, best.solution, "Widen the ranges, ease the need, or try another solver.")
    return best


def require_needs_met(instance: Stabilization, design: Design, cure: str) -> None:
    """End the run as `failed`, with this design and this cure, if its flight misses a need."""
    worst = _find_shortfall(instance, design)
    if worst.share > 1:
        raise Stopped(
            "failed",
            f"No design was found within the ranges that meets {instance.table}.{worst.key} = "
            f"{instance.chosen[worst.key]:g}: the nearest comes to {worst.flown:.4g} in flight. {cure}",
            solution=design,
        )


def _find_shortfall(instance: Stabilization, design: Design) -> Shortfall:
    flown = {"pointing_deg": _flown_error_deg(design)}
    if design.spin:
        flown["nutation_time_s"] = Plant(instance, design.spin).decay_time_s()
    return max(Shortfall(flown[key] / need, key, flown[key]) for key, need in instance.chosen.needs().items())


def _flown_error_deg(design: Design) -> float:
    return TUMBLING_DEG if design.pointing_error_deg is None else design.pointing_error_deg


def _secant_rounds(task: Task[Stabilization], proceed: Proceed) -> Iterator[Answer[Design]]:
    """Answers by the secant method, on the logarithms of the predicted and the flown error."""
    need_deg = task.instance.chosen.pointing_deg
    aim = np.log((1 - MARGIN) * need_deg)
    predict = task.posed.data["peak_error_deg"]
    (allowed_deg,) = task.posed.model.parameters["allowed_deg"].value
    slope, earlier = 1.0, None

    answer = proceed(task)
    yield answer
    for _ in range(MAX_ROUNDS - 1):
        design = {name: answer.values[name] for name in predict.name_in()}
        predicted_deg = float(predict(*design.values()))
        flown_deg = _flown_error_deg(answer.solution)
        is_slack = predicted_deg < (1 - MARGIN) * allowed_deg
        is_close = flown_deg > (1 - 2 * MARGIN) * need_deg
        if not answer.succeeded or (flown_deg <= need_deg and (is_slack or is_close)):
            return

        latest = np.log(np.clip([predicted_deg, flown_deg], *ERRORS_DEG))
        if earlier is not None:
            run, rise = latest - earlier
            if run * rise > LEAST_SECANT:
                slope = np.clip(rise / run, *SLOPES)
        earlier = log_predicted, log_flown = latest
        wanted_deg = np.exp(log_predicted - (log_flown - aim) / slope)
        allowed_deg = np.clip(wanted_deg, allowed_deg / MAX_CHANGE, allowed_deg * MAX_CHANGE)
        parameters = {**task.parameters, "allowed_deg": allowed_deg}
        try:
            answer = proceed(replace(task, start=design, parameters=parameters))
        except Stopped:  # The earlier answers stand.
            return
        yield answer
