"""The formulation `single`: one burn in closed form, so that only its time is left to search."""

from dataclasses import replace

import numpy as np

from orbitbench.formulations.correction.impulses import SINGULAR
from orbitbench.formulations.correction.plant import Plant, plant_of
from orbitbench.formulations.impulsive.solution import read_burns
from orbitbench.modeling.errors import Stopped
from orbitbench.modeling.named.values import Values
from orbitbench.modeling.posed import Posed
from orbitbench.modeling.program import Program
from orbitbench.problems.correction.system import TINY
from orbitbench.problems.impulsive.geometry import burn_geometry
from orbitbench.problems.impulsive.schema import Burns, Impulsive
from orbitbench.problems.mechanics.vectors import Floats

# With fewer directions than parameters, a burn suffices only at isolated times. This price finds them.
PRICE_OF_MISS = 1e6


def single(instance: Impulsive) -> Posed[Burns]:
    """A black box in `time_s`: the size of the shortest v with N(t) v = -miss, Platonov's N^-1 rho."""
    if instance.margins.any():
        raise Stopped(
            "unsupported", "One burn in closed form knows no tolerance: use 'exchange' with max_burns."
        )
    system = instance.system
    plant = plant_of(system)
    shift = plant.basis @ instance.shift

    def cost(time_s: Floats) -> float:
        return _best_burn(plant, shift, time_s[0])[0]

    program = Program.black_box(cost, system.start, system.end, guess=system.end)

    def read(values: Values) -> Burns:
        time_s = system.nearest_open(np.ravel(values["time_s"]))
        _, thrust = _best_burn(plant, shift, time_s[0])
        burns = read_burns(system, time_s, thrust[None])
        return Burns(burns=burns, **(burn_geometry(instance, burns[0]) if burns else {}))

    return Posed(replace(program, variables={"time_s": slice(0, 1)}), read)


def _best_burn(plant: Plant, shift: Floats, time_s: float) -> tuple[float, Floats]:
    """The least of size plus the price of what is left of the shift, and the thrust that has it, in m/s."""
    response = plant.response(plant.system.nearest_open(time_s))
    if plant.system.rays:
        effects = plant.system.directions @ response.T
        sizes = np.maximum(effects @ shift, 0) / np.maximum(np.vecdot(effects, effects), TINY)
        thrusts = sizes[:, None] * plant.system.directions
    else:
        thrusts = np.linalg.lstsq(response, shift, rcond=SINGULAR)[0][None]
    left = thrusts @ response.T - shift
    costs = np.sqrt(np.vecdot(thrusts, thrusts)) + PRICE_OF_MISS * np.sqrt(np.vecdot(left, left))
    return float(costs.min()), thrusts[costs.argmin()]
