"""The method `enumerate`."""

import numpy as np

from orbitbench.formulations.waltz.kinematics import fastest_pace, require_allowed_turns
from orbitbench.modeling.outcome import Solve
from orbitbench.problems.waltz.schema import Pace, Waltz


def enumerate_turns(instance: Waltz, solve: Solve) -> Pace:
    """The quickest of the fastest paces of all allowed numbers of turns."""
    require_allowed_turns(instance)
    paces = (fastest_pace(instance, turns) for turns in filter(instance.allows, instance.turn_counts))
    return min(paces, key=lambda pace: pace.turns * np.reciprocal(pace.rates_rad_s).sum())
