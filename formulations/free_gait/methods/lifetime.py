"""The method `lifetime`: the paper's free gait, which looks one landing ahead."""

import numpy as np

from orbitbench.formulations.free_gait.terrain import SLACK_M, Stances, Terrain
from orbitbench.modeling.errors import Stopped
from orbitbench.modeling.outcome import Solve
from orbitbench.problems.free_gait.schema import FreeGait, Steps
from orbitbench.problems.mechanics.hexapod import LEGS


def lifetime(instance: FreeGait, solve: Solve) -> Steps:
    """Predict how long the support lasts, and land the leg on the foothold that prolongs it most."""
    terrain = Terrain(instance)
    stance = terrain.start
    path: list[Stances] = []
    last_lifetime_m = terrain.lifetimes(stance)[0]  # of each leg's latest foothold
    while True:
        passed, (horizon_m,) = terrain.coast(stance)
        if horizon_m + SLACK_M >= terrain.distance_m:
            return terrain.steps(path)
        if solve.remaining_s() <= 0:
            raise Stopped("limit", f"The time ran out at {horizon_m:.6g} m. Raise the limit.")

        options = Stances.join([terrain.land(terrain.lift(passed, leg), leg) for leg in range(LEGS)])
        lifetime_m = terrain.lifetimes(options)[np.arange(len(options)), options.landed]
        # Each leg only steps forward, so the walk cannot go round in circles.
        is_forward = lifetime_m > last_lifetime_m[options.landed] + SLACK_M
        options, lifetime_m = options[is_forward], lifetime_m[is_forward]
        if not len(options):
            cause = f"The heuristic is stuck at {horizon_m:.6g} m, where no leg can step forward."
            raise Stopped("failed", f"{cause} Use 'stances', which tries every walk.")

        _, horizons_m = terrain.coast(options)
        lasts_longest = np.flatnonzero(horizons_m >= horizons_m.max() - SLACK_M)
        best = lasts_longest[lifetime_m[lasts_longest].argmax()]
        stance = options[[best]]
        last_lifetime_m[stance.landed] = lifetime_m[best]
        path.append(stance)
