"""The formulations `wave` and `phases`: the margin as a black box. It jumps where a landing passes a lift."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from orbitbench.formulations.wave_gait.cycle import GALLOP, SIMULTANEOUS, read_phases, side_weights
from orbitbench.modeling.posed import Posed
from orbitbench.modeling.program import Program
from orbitbench.problems.mechanics.hexapod import LEGS
from orbitbench.problems.mechanics.vectors import Floats
from orbitbench.problems.wave_gait.schema import Phases, WaveGait


def wave(instance: WaveGait) -> Posed[Phases]:
    """Each leg lands `lag` after the one ahead of it, and the right side `shift` after the left."""

    def landings(lag: float, shift: float) -> Floats:
        return np.add.outer([0, shift], lag * np.arange(3)).ravel()

    margin = margin_function(instance)
    program = Program.black_box(lambda point: -margin(landings(*point)), 0, 1, guess=[GALLOP[1], 0])
    program = replace(program, variables={"lag": slice(0, 1), "shift": slice(1, 2)}, maximize=True)
    return Posed(program, lambda values: read_phases(landings(*np.ravel([values["lag"], values["shift"]]))))


def phases(instance: WaveGait) -> Posed[Phases]:
    """`phase` holds the landings of legs 1 to 5."""
    margin = margin_function(instance)
    program = Program.black_box(lambda point: -margin(np.append(0, point)), 0, 1, guess=GALLOP[1:])
    program = replace(program, variables={"phase": slice(0, LEGS - 1)}, maximize=True)
    return Posed(program, lambda values: read_phases(np.append(0, values["phase"])))


def margin_function(instance: WaveGait) -> Callable[[Floats], float]:
    """The least margin of six times of landing, from the twelve moments that `orders` has."""
    robot, duty = instance.robot, instance.gait.duty_factor
    hips = robot.neutral_feet_m[:, 0] - robot.center_m[0]
    outward_hips = np.array([hips, -hips]).reshape(2, 1, 2, 3)
    weights = np.array(side_weights(robot))
    under_any_gait = -np.abs(hips).max() - robot.stroke_m

    def margin(landings: Floats) -> float:
        lag = 1 - (landings - landings[:, None]) % 1
        age = np.array([lag, lag.T]).reshape(2, LEGS, 2, 3)  # by edge, moment, side and leg
        unsupported = age.min(axis=-1).max() - duty
        if unsupported > SIMULTANEOUS:  # a side has no foot down for so long: slope back toward support
            return float(under_any_gait * (1 + unsupported))
        x = outward_hips + robot.stroke_m * (0.5 - age / duty)
        outermost = x.max(axis=-1, where=age <= duty + SIMULTANEOUS, initial=-np.inf)
        return float((outermost @ weights).min())

    return margin
