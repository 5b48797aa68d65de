"""The steps for the simplified model: a rough solve from each plain sketch, then a fine one from the best."""

from dataclasses import replace
from itertools import islice
from operator import attrgetter
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from orbitbench.formulations.gyro.guess import FRACTIONS, Sketch, Start, plain_sketches
from orbitbench.formulations.gyro.reading import gimbal_angles, read_attitudes, zero_turn
from orbitbench.modeling.outcome import Solve
from orbitbench.modeling.strategies.task import Answer, Proceed, Task
from orbitbench.problems.gyro.instance import Gyro
from orbitbench.problems.gyro.physics import ZETA
from orbitbench.problems.mechanics import rigid_body as body

Starts = Annotated[int, Field(ge=1, le=200)]

STARTS = 8
ROUGH_INTERVALS = {
    "radau": 4,
    "hermite-simpson": 10,
    "trapezoid": 24,
    "multiple-shooting": 10,
    "single-shooting": 10,
}
SAME_TURN = 0.02  # the difference of two quaternions that the error of a rough mesh may explain
RIVAL = 1.01  # how much longer than the best a rough turn may be, and still turn out shorter
MOST_RIVALS = 3
LEEWAY_RAD = 1.0  # more than a rough mesh errs by, and less than lies between two copies of one axis
# A fine solve that moves the duration by more has left its start, to which the frame and the scales were fit.
SETTLED = 1e-3
MOST_ROUNDS = 4


def stay_if_on_target(task: Task[Gyro], solve: Solve, proceed: Proceed) -> Answer[Any]:
    """Answer with the turn that takes no time, if the start is the target."""
    return Answer(zero_turn(task.instance)) if task.instance.starts_on_target else proceed(task)


def solve_from_several_sketches(
    task: Task[Gyro], solve: Solve, proceed: Proceed, *, starts: Starts = STARTS
) -> Answer[Any]:
    """Return the shortest turn that the simplified model reaches from so many plain sketches."""
    if task.instance.full or task.start is not None:
        return proceed(task)
    rough = find_rough_turns(task, solve, proceed, starts)
    rivals = [sketch for sketch in rough[:MOST_RIVALS] if sketch.duration_s <= RIVAL * rough[0].duration_s]
    answers = [_solve_until_settled(task, proceed, sketch) for sketch in rivals]
    succeeded = [answer for answer in answers if answer.succeeded]
    best = min(succeeded or answers, key=lambda answer: answer.values.cost)
    if solve.remaining_s() <= 0:
        return replace(best, outcome=replace(best.outcome, status="limit"))
    return best


def find_rough_turns(task: Task[Gyro], solve: Solve, proceed: Proceed, starts: int) -> list[Sketch]:
    """The distinct local optima of a simplified model on a coarse mesh.

    Returns:
        Their sketches, the shortest first. If none is found, the straight sketch.
    """
    gyro = task.instance
    task = task.with_options(intervals=ROUGH_INTERVALS[task.posed.options["transcription"]], tolerance=None)
    task = replace(task, posed=replace(task.posed, read=lambda values: None))  # sampling is dear
    plain = list(islice(plain_sketches(gyro), starts))
    turns: list[Sketch] = []
    for sketch in plain:
        if solve.remaining_s() <= 0:
            break
        answer = proceed(start_from(task, sketch))
        if len(plain) > 1:
            solve.add_start(answer.values.as_start())
        if answer.succeeded:
            turn = _sketch_values(gyro, answer.values)
            if all(np.abs(turn.attitudes - other.attitudes).max() > SAME_TURN for other in turns):
                turns.append(turn)
    return sorted(turns, key=attrgetter("duration_s")) or plain[:1]


def start_from(task: Task[Gyro], sketch: Sketch) -> Task[Gyro]:
    """The same task, with a sketch in place of the model's guess."""
    return replace(task, start=Start(task.instance, sketch, task.posed.data.get("frame")))


def _solve_until_settled(task: Task[Gyro], proceed: Proceed, sketch: Sketch) -> Answer[Any]:
    for _ in range(MOST_ROUNDS):
        answer = proceed(start_from(task, sketch))
        if not answer.succeeded or abs(answer.values.duration / sketch.duration_s - 1) < SETTLED:
            break
        sketch = _sketch_values(task.instance, answer.values)
    return answer


def _sketch_values(gyro: Gyro, values: Any) -> Sketch:
    """The sketch of a solution. Its states are smoother than its controls, so [1.3] gives those."""
    time_s = FRACTIONS * values.duration
    attitudes = np.array(body.normalize(read_attitudes(gyro, values, time_s)))
    _, *half_rate = body.multiply(body.conjugate(attitudes), np.gradient(attitudes, time_s, axis=1))
    body_momentum = 2 * np.array(gyro.inertia_kg_m2) @ np.array(half_rate)
    axes = np.array(body.to_body(attitudes, ZETA)) - body_momentum / gyro.momentum
    gimbals = gimbal_angles(axes, gyro.start_deg.gimbals_at_rest)
    return Sketch(time_s, attitudes, gimbals, leeway_rad=LEEWAY_RAD)
