"""Tables of legs, then the routes, then a polish of the times."""

from itertools import accumulate
from typing import Annotated

from pydantic import Field

from orbitbench.formulations.refueling.legs.tables import ROUGH
from orbitbench.formulations.refueling.methods.bounds import sampled_bound
from orbitbench.formulations.refueling.methods.routing import MOST_EXACT, WORK, annealed, exact
from orbitbench.formulations.refueling.mission import Mission
from orbitbench.formulations.refueling.screen import advice, capacities, lightest, require_reach
from orbitbench.formulations.refueling.search.runs import Found, Search, rank
from orbitbench.modeling.errors import Stopped
from orbitbench.modeling.outcome import Outcome, Solve
from orbitbench.problems.refueling.instance import Refueling
from orbitbench.problems.refueling.solution import Plan


def decomposition(
    instance: Refueling, solve: Solve, *, effort: Annotated[float, Field(ge=0.01, le=1000)] = 1.0
) -> Plan:
    """Tables of legs, then the routes, then a polish of the times; with a bound."""
    mission = Mission(instance)
    require_reach(mission)
    search = Search(mission, solve.remaining_s)
    found = list(annealed(search, solve.seed, effort))
    if min(found, key=rank).excess_kg:
        found += annealed(search, solve.seed, effort, _fitting_start(search))
    if mission.targets <= MOST_EXACT:
        found += exact(search, solve.seed, effort, min(found, key=rank))
    steps = int(effort * min(4000 * mission.targets, WORK / 10 / mission.targets))
    found.append(best := search.polish(min(found, key=rank), steps, (solve.seed,)))
    if best.excess_kg:
        cause = f"No plan was found that fits the tank; the nearest is {best.excess_kg:.3g} kg over."
        raise Stopped("limit" if search.cut_short else "failed", f"{cause} Raise the capacity or the effort.")
    bound = (
        None
        if search.sampling is ROUGH
        else sampled_bound(mission, search.table, best.objective, solve.remaining_s)
    )
    history = list(accumulate((each.objective for each in found if not each.excess_kg), min))
    if search.cut_short:
        solve.rest_on(Outcome("limit", solver_status="time limit", history=history))
    else:
        solve.rest_on(Outcome("success", history=history))
    return mission.plan(best.legs, bound)


def _fitting_start(search: Search) -> Found:
    """The lightest plan, if it fits. That it does not is no proof that none does."""
    light = lightest(search.mission, search.remaining_s)
    start = search.run(light, 0, (0,))
    if start.excess_kg:
        cause = "No plan was found that fits the tank, though the plane changes alone do not rule one out."
        cure = advice(capacities(search.mission, light))
        raise Stopped("limit" if search.cut_short else "failed", f"{cause} {cure}")
    return start
