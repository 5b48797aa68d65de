"""The formulation `choice`: a binary for each number of turns."""

from math import tau

import casadi as ca
import numpy as np

from orbitbench.formulations.waltz.kinematics import drive_demands
from orbitbench.modeling.errors import Stopped
from orbitbench.modeling.model import Model
from orbitbench.modeling.named.values import Values
from orbitbench.modeling.posed import Posed
from orbitbench.problems.waltz.schema import Pace, Waltz


def choice(instance: Waltz) -> Posed[Pace]:
    """Pick n, and minimize the time spent in each cell over all turns, in which the limits are linear."""
    robot, cells = instance.robot, instance.waltz.cells
    turns = np.array(instance.turn_counts)
    possible = np.array([not instance.has_cusp(n) for n in turns])
    windings = np.array([instance.cable_windings(n) for n in turns])
    swept_rad = turns * tau / cells  # by the body, in one cell over all turns
    q, g = np.zeros((2, cells, turns.size))
    for k in np.flatnonzero(possible):
        q[:, k], g[:, k] = drive_demands(instance, turns[k])

    model = Model("choice")
    pick = model.variable("pick", turns.size, bounds=(0, possible.astype(float)), integer=True)
    time_s = model.variable("time_s", cells, bounds=(0, None))
    model.subject_to(ca.sum1(pick) == 1, name="one number of turns")
    model.subject_to(ca.dot(windings, pick) <= robot.cable_turns, name="cables")
    model.subject_to((q * swept_rad) @ pick <= robot.wheel_speed_m_s * time_s, name="wheel speed")
    model.subject_to((g * swept_rad) @ pick <= robot.steering_rate_rad_s * time_s, name="steering rate")
    model.minimize(ca.sum1(time_s))

    def read(values: Values) -> Pace:
        picked, spent_s = np.argmax(values["pick"]), np.ravel(values["time_s"])
        if not spent_s.all():
            raise Stopped("failed", "The solver's point spends no time in a cell. Try another solver.")
        return Pace(turns=int(turns[picked]), rates_rad_s=(swept_rad[picked] / spent_s).tolist())

    return Posed(model, read, data={"turns": turns})
