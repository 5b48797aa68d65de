"""One burn. At a given time it is the shortest v with N(t) v = -rho, so only its time is left to search."""

import numpy as np

from orbitbench.formulations.correction.impulses import Impulses, find_cheapest, settle, unmet
from orbitbench.formulations.correction.plant import Aim, aim_of
from orbitbench.formulations.impulsive.answer import answer, no_burns
from orbitbench.modeling.errors import Stopped
from orbitbench.modeling.outcome import Solve
from orbitbench.modeling.program import Program
from orbitbench.problems.impulsive.geometry import burn_geometry
from orbitbench.problems.impulsive.one_burn import undecided_share
from orbitbench.problems.impulsive.schema import Burns, Impulsive
from orbitbench.problems.mechanics.vectors import Floats

# With fewer directions than parameters, a burn meets the goal only at isolated times. This price finds them.
PRICE_OF_MISS = 1e6


def single(instance: Impulsive, solve: Solve) -> Burns:
    """The multipliers are those of any number of burns, so that the gap shows the price of one."""
    aim = aim_of(instance)
    if not aim.unit_m_s:
        return no_burns(instance)
    system, optimum = instance.system, find_cheapest(aim)
    if len(optimum.impulses.times) > 1 and undecided_share(system, instance.shift) == 0:
        if instance.engine.max_burns != 1:
            raise Stopped("unsupported", "No single burn cancels this miss: use 'exchange'.")
        from orbitbench.formulations.impulsive.methods.few_burns import too_few

        raise too_few(instance, aim, optimum.impulses, solve.remaining_s)

    def time_at(share: Floats) -> float:
        return min(system.start + float(share[0].clip(0, 1)) * (system.end - system.start), system.end)

    def cost(share: Floats) -> float:
        return aim.unit_m_s * _burn(aim, time_at(share))[0]

    time = time_at(solve(Program.black_box(cost, 0, 1)).point)
    burn = Impulses(np.array([time]), _burn(aim, time)[1][None])
    if burn.sizes.all() and np.abs(unmet(aim, burn)).max() < 1e-3:
        burn = settle(aim, burn)[0]
    solution = answer(aim, burn, optimum.multipliers)
    return solution.model_copy(update=burn_geometry(instance, solution.burns[0]))


def _burn(aim: Aim, time: float) -> tuple[float, Floats]:
    """The best burn at this time, after its size plus the price of what it leaves."""
    response = aim.plant.response(time)
    if aim.plant.system.rays:
        lengths = np.maximum(np.vecdot(response.T, response.T), 1e-300)
        thrusts = np.diag(np.maximum(aim.goal @ response, 0) / lengths)
    else:
        thrusts = np.linalg.lstsq(response, aim.goal, rcond=1e-9)[0][None]
    left = thrusts @ response.T - aim.goal
    costs = np.sqrt(np.vecdot(thrusts, thrusts)) + PRICE_OF_MISS * np.sqrt(np.vecdot(left, left))
    return float(costs.min()), thrusts[costs.argmin()]
