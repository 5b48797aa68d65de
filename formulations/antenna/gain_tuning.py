"""The gains of law (11) that settle soonest on the worst pass, as a black box."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from orbitbench.formulations.antenna.flights import fly_passes
from orbitbench.formulations.antenna.simulation import fly_quickly
from orbitbench.modeling.errors import InputError
from orbitbench.modeling.posed import Posed
from orbitbench.modeling.program import Program, Vector
from orbitbench.problems.antenna.dynamics import Law
from orbitbench.problems.antenna.instance import Antenna
from orbitbench.problems.antenna.passes import Pass, passes
from orbitbench.problems.antenna.solution import Pointing
from orbitbench.problems.antenna.tables import Gains

MARGIN = 0.002  # of the tolerance. The best gains let an overshoot graze it, so the search keeps inside.
STIFFNESS_DECADES = 4  # searched below the greatest mu: bandwidths down to a hundredth
DAMPING_DECADES = 3  # searched below the greatest eta and chi K
VARIABLES = ("log_mu", "log_eta", "log_chi_k")


def gain_tuning(
    antenna: Antenna,
    *,
    max_bandwidth_rad_s: Annotated[float, Field(ge=1e-3, le=1e3)] = 1.0,
    damping: Literal["scalar", "diagonal"] = "scalar",
) -> Posed[Pointing]:
    """Minimize the worst settling time over the decimal logarithms of mu, eta and chi K in (11).

    The guess is the middle of the ranges.

    Args:
        antenna: The instance. Its own gains play no part.
        max_bandwidth_rad_s: The greatest gains are those of a critically damped loop as fast as this.
        damping: Whether chi K is one number, or one for each axis.
    """
    moment = np.linalg.eigvalsh(antenna.inertia_kg_m2).max()
    dampings = 4 if damping == "diagonal" else 2  # eta and chi K
    greatest_mu = moment * max_bandwidth_rad_s**2
    greatest_damping = 2 * moment * max_bandwidth_rad_s
    upper = np.log10([greatest_mu] + [greatest_damping] * dampings)
    lower = upper - ([STIFFNESS_DECADES] + [DAMPING_DECADES] * dampings)
    if fault := antenna.explain_too_stiff(_gains_at(upper)):
        raise InputError(f"max_bandwidth_rad_s: at this bandwidth {fault}.")

    objective = partial(worst_settling_time, passes(antenna), antenna.deadline_s)
    program = Program.black_box(objective, lower, upper, guess=(lower + upper) / 2)
    places = slice(0, 1), slice(1, 2), slice(2, upper.size)
    program = replace(program, variables=dict(zip(VARIABLES, places, strict=True)))
    return Posed(program, partial(_read_gains, antenna), {"max_bandwidth_rad_s": max_bandwidth_rad_s})


def worst_settling_time(flown: Sequence[Pass], deadline_s: float, x: Vector) -> float:
    """The objective over these passes, in seconds, at the logarithms x of the gains."""
    mu, eta, *chi_k = (10**x).tolist()
    kx, ky, kz = chi_k if len(chi_k) == 3 else chi_k * 3
    law = Law(mu, ((kx, 0.0, 0.0), (0.0, ky, 0.0), (0.0, 0.0, kz)), eta)
    worst = 0.0
    for pass_ in flown:
        flight = fly_quickly(pass_, law, (1 - MARGIN) * pass_.tolerance)
        if flight.last_off_target_s <= deadline_s:
            worst = max(worst, flight.last_off_target_s)
        else:  # Late gains rank by their error, which leads a search toward those in time.
            worst = max(worst, pass_.duration_s * (1 + flight.mean_square_chord))
    return worst


def _read_gains(antenna: Antenna, values: Any) -> Pointing:
    variables = getattr(values, "variables", values)
    # A user's own black box has the one variable x.
    x = variables["x"] if "x" in variables else np.hstack([variables[name] for name in VARIABLES])
    return fly_passes(antenna, _gains_at(x))


def _gains_at(x: Vector) -> Gains:
    """Only the product chi K matters, so chi is one."""
    mu, eta, *chi_k = (10**x).tolist()
    return Gains(mu=mu, chi=1, eta=eta, k=chi_k if len(chi_k) == 3 else chi_k[0])
