"""Search for the gains of law (11) that settle soonest on the worst pass."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from orbitbench.formulations.antenna.given_gains import flown, settled
from orbitbench.modeling.errors import InputError
from orbitbench.modeling.outcome import Solve
from orbitbench.modeling.program import Program, Vector
from orbitbench.problems.antenna.instance import Antenna, Gains
from orbitbench.problems.antenna.kernel import miss
from orbitbench.problems.antenna.passes import passes
from orbitbench.problems.antenna.solution import Pointing

# The best gains let an overshoot graze the tolerance, so the search keeps this far inside it.
MARGIN = 0.002


def gain_tuning(
    antenna: Antenna,
    solve: Solve,
    *,
    max_bandwidth_rad_s: Annotated[float, Field(ge=1e-3, le=1e3)] = 1.0,
    damping: Literal["scalar", "diagonal"] = "scalar",
) -> Pointing:
    """Only the product chi K matters, so chi is one and K is tuned: as one number, or as a diagonal."""
    moment, each = np.linalg.eigvalsh(antenna.inertia_kg_m2)[-1], passes(antenna)
    stiffest, most_damped = moment * max_bandwidth_rad_s**2, 2 * moment * max_bandwidth_rad_s
    upper = np.log10([stiffest, most_damped, *[most_damped] * (3 if damping == "diagonal" else 1)])
    lower = upper - np.r_[4, [3] * (upper.size - 1)]

    def gains(x: Vector) -> Gains:
        mu, eta, *k = (10**x).tolist()
        return Gains(mu=mu, chi=1, eta=eta, k=k if damping == "diagonal" else k[0])

    def settling_time(x: Vector) -> float:
        law = gains(x).law()
        misses = [miss(one, law, (1 - MARGIN) * one.tolerance) for one in each]
        # Gains that never settle rank by their mean square error, which leads toward those that do.
        return max(t if t <= antenna.deadline_s else antenna.duration_s * (1 + error) for t, error in misses)

    if fault := antenna.too_stiff(gains(upper)):
        raise InputError(f"max_bandwidth_rad_s: at this bandwidth {fault}.")
    best = gains(solve(Program.black_box(settling_time, lower, upper)).point)
    cure = "Raise the option max_bandwidth_rad_s, or see with time-optimal whether the wheels can do it."
    pointing = flown(antenna, best)
    if solve.remaining_s() <= 0:
        return pointing
    return settled(antenna, pointing, "The best gains found never settle", cure)
