"""Search for the gains of law (11) that settle soonest on the worst pass."""

from collections.abc import Sequence
from functools import partial
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from orbitbench.formulations.antenna.methods.given_gains import flown, settled
from orbitbench.formulations.antenna.simulation import miss
from orbitbench.formulations.antenna.slew_guess import SlewGuess
from orbitbench.modeling.errors import InputError
from orbitbench.modeling.outcome import Solve
from orbitbench.modeling.program import Program, Vector
from orbitbench.problems.antenna.dynamics import Law
from orbitbench.problems.antenna.instance import Antenna
from orbitbench.problems.antenna.passes import Pass, passes
from orbitbench.problems.antenna.solution import Pointing
from orbitbench.problems.antenna.tables import Gains

# The best gains let an overshoot graze the tolerance, so the search keeps this far inside it.
MARGIN = 0.002


def gain_tuning(
    antenna: Antenna,
    solve: Solve,
    *,
    max_bandwidth_rad_s: Annotated[float, Field(ge=1e-3, le=1e3)] = 1.0,
    damping: Literal["scalar", "diagonal"] = "scalar",
) -> Pointing:
    """The unknowns are the logarithms of mu, eta and K. Only the product chi K matters, so chi is one."""
    moment, each = np.linalg.eigvalsh(antenna.inertia_kg_m2)[-1], passes(antenna)
    axes = 3 if damping == "diagonal" else 1
    upper = np.log10([moment * max_bandwidth_rad_s**2, *[2 * moment * max_bandwidth_rad_s] * (1 + axes)])
    lower = upper - [4, 3, *[3] * axes]
    best = upper - np.log10([4, 8, *[2] * axes])  # critical damping at half the bandwidth
    if fault := antenna.too_stiff(_gains(upper)):
        raise InputError(f"max_bandwidth_rad_s: at this bandwidth {fault}.")

    # Gains that are best over the opening of each pass, and stay on target after it, are best over all of it.
    whole = partial(_settling_time, each, antenna.deadline_s)
    soon_s = 2 * max(SlewGuess(pass_).slew_s for pass_ in each) + 10 / max_bandwidth_rad_s
    opening = partial(_settling_time, [pass_._replace(duration_s=1.5 * soon_s) for pass_ in each], soon_s)
    for objective in [opening, whole] if 3 * soon_s < antenna.deadline_s else [whole]:
        outcome = solve(Program.black_box(objective, lower, upper, guess=best))
        best = min(outcome.point, best, key=whole)
        if whole(outcome.point) <= min(objective(outcome.point), soon_s) or solve.remaining_s() <= 0:
            break

    pointing = flown(antenna, _gains(best))
    if outcome.status == "limit":
        return pointing
    cure = "Raise the option max_bandwidth_rad_s, or see with time-optimal whether the wheels can do it."
    return settled(antenna, pointing, "The best gains found never settle", cure)


def _settling_time(each: Sequence[Pass], deadline_s: float, x: Vector) -> float:
    """Gains that settle too late rank by their mean square error, which leads toward those in time."""
    mu, eta, *k = (10**x).tolist()
    kx, ky, kz = k * (3 // len(k))
    law = Law(mu, ((kx, 0.0, 0.0), (0.0, ky, 0.0), (0.0, 0.0, kz)), eta)
    misses = [miss(pass_, law, (1 - MARGIN) * pass_.tolerance) for pass_ in each]
    return max(time if time <= deadline_s else each[0].duration_s * (1 + error) for time, error in misses)


def _gains(x: Vector) -> Gains:
    mu, eta, *k = (10**x).tolist()
    return Gains(mu=mu, chi=1, eta=eta, k=k if len(k) == 3 else k[0])
