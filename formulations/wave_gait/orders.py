"""The formulation `orders`: once the order of the landings is chosen, every margin is linear in the phases.

Standing feet move backward. So the front margin is least just before a landing, and the rear one just after
a lift. If leg i lands a time `lag` after leg j, then j has stood that long as i lands, and i has that long
left as j lifts.
"""

from itertools import combinations, permutations

import casadi as ca
import numpy as np

from orbitbench.formulations.wave_gait.cycle import GALLOP, read_phases, side_weights
from orbitbench.modeling.model import Model
from orbitbench.modeling.posed import Posed
from orbitbench.problems.mechanics.hexapod import LEFT, LEGS, RIGHT
from orbitbench.problems.wave_gait.schema import Phases, WaveGait

PAIRS = list(combinations(range(LEGS), 2))


def orders(instance: WaveGait) -> Posed[Phases]:
    """Maximize the least of twelve margins, each measured from one chosen foot on either side."""
    robot, duty = instance.robot, instance.gait.duty_factor
    hips = robot.neutral_feet_m[:, 0] - robot.center_m[0]
    farthest = np.abs(hips).max() + robot.stroke_m

    model = Model("orders")
    margin = model.variable("margin", bounds=(-farthest, farthest))
    phase = model.variable("phase", LEGS, bounds=(0, [0] + [1] * (LEGS - 1)), guess=GALLOP)
    first_leads = [float(i == 0) for i, _ in PAIRS]
    before = model.variable("before", len(PAIRS), bounds=(first_leads, 1), integer=True)

    precedes = dict(zip(PAIRS, ca.vertsplit(before), strict=True))
    precedes |= {(j, i): 1 - precedes[i, j] for i, j in PAIRS}
    lag = ca.SX.ones(LEGS, LEGS)  # from the last landing of leg j to that of leg i
    for i, j in permutations(range(LEGS), 2):
        lag[i, j] = phase[i] - phase[j] + precedes[i, j]
    model.subject_to(ca.vertcat(*(lag[pair] for pair in PAIRS)), bounds=(0, 1), name="order")
    # Legs that land together still need an order, so that the first of them counts on none of the others.
    circles = [precedes[i, j] + precedes[j, k] + precedes[k, i] for i, j, k in combinations(range(LEGS), 3)]
    model.subject_to(ca.vertcat(*circles), bounds=(1, 2), name="no circle")

    # Backward in time, and seen from behind, a lift is a landing.
    for edge, outward_hips, age in [("front", hips, lag), ("rear", -hips, lag.T)]:
        # Row i is the moment of leg i's event. `foot` marks the two feet that make the edge then.
        foot = model.variable(f"{edge}_foot", (LEGS, LEGS), bounds=(0, 1 - np.eye(LEGS)), integer=True)
        foot_age = model.variable(f"{edge}_age", (LEGS, LEGS), bounds=(0, duty))
        model.subject_to([ca.sum2(foot[:, side]) == 1 for side in (LEFT, RIGHT)], name=f"{edge} feet")
        model.subject_to(foot_age >= age - (1 - foot), name=f"{edge} ages")
        x = foot @ ca.diag(outward_hips + robot.stroke_m / 2) - robot.stroke_m / duty * foot_age
        model.subject_to(margin <= x @ np.repeat(side_weights(robot), 3), name=f"{edge} margin")
    model.maximize(margin)
    return Posed(model, read=lambda values: read_phases(values["phase"]), data={"pairs": PAIRS})
