"""The steps around the formulations of `wave-gait`."""

from dataclasses import replace

import numpy as np

from orbitbench.formulations.wave_gait.cycle import SIMULTANEOUS, read_phases
from orbitbench.modeling.errors import Stopped
from orbitbench.modeling.outcome import Solve
from orbitbench.modeling.strategies.task import Answer, Proceed, Task
from orbitbench.problems.mechanics.hexapod import LEGS
from orbitbench.problems.wave_gait.schema import LEAST_DUTY_FACTOR, Phases, WaveGait


def screen(task: Task[WaveGait], solve: Solve, proceed: Proceed) -> Answer[Phases]:
    """Refuse a duty factor with which no gait can keep three feet down."""
    duty = task.instance.gait.duty_factor
    if duty < LEAST_DUTY_FACTOR:
        cause = f"On average {LEGS * duty:.6g} feet stand, and static stability needs three."
        cure = f"Raise gait.duty_factor to {LEAST_DUTY_FACTOR} or more."
        raise Stopped("infeasible", f"{cause} {cure}", certificate={"mean_feet": LEGS * duty})
    return proceed(task)


def certify(task: Task[WaveGait], solve: Solve, proceed: Proceed) -> Answer[Phases]:
    """`orders` holds every gait, so its solver's bound is one on the problem."""
    answer = proceed(task)
    bounded = answer.solution.model_copy(update={"claimed_bound_m": answer.values.solver_bound})
    return replace(answer, solution=bounded)


def repair(task: Task[WaveGait], solve: Solve, proceed: Proceed) -> Answer[Phases]:
    """Move landings earlier until every foot that `orders` counts on does stand.

    The best gaits land one foot just as another lifts. A solver may be late by its tolerance, and in that
    instant the margin is far less.
    """
    answer = proceed(task)
    values, duty = answer.values, task.instance.gait.duty_factor
    precedes = np.zeros((LEGS, LEGS))
    for (i, j), before in zip(task.posed.data["pairs"], values["before"].round(), strict=True):
        precedes[i, j], precedes[j, i] = before, 1 - before
    counted_on = (values["front_foot"].round() + values["rear_foot"].round().T) > 0
    longest_delay = np.where(counted_on, duty, 1) - precedes  # of leg i's phase after leg j's
    phase = values["phase"]
    for _ in range(LEGS):  # Bellman and Ford's relaxation
        phase = np.minimum(phase, (phase + longest_delay).min(axis=1))
    if np.allclose(phase, values["phase"], rtol=0, atol=SIMULTANEOUS):
        return answer
    return replace(answer, solution=read_phases(phase))
