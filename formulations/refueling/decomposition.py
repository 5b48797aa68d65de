"""Tables of legs, then the routes, then a polish of the times."""

from typing import Annotated

from pydantic import Field

from orbitbench.formulations.refueling.capacity import require_reach
from orbitbench.formulations.refueling.mission import Mission
from orbitbench.formulations.refueling.search import Search
from orbitbench.modeling.outcome import Solve
from orbitbench.problems.refueling.instance import Refueling
from orbitbench.problems.refueling.solution import Plan


def decomposition(
    instance: Refueling, solve: Solve, *, effort: Annotated[float, Field(gt=0, le=1000)] = 1.0
) -> Plan:
    """Tables of legs, then the routes, then a polish of the times."""
    mission = Mission(instance)
    require_reach(mission)
    search = Search(mission, solve.remaining_s)
    steps = int(effort * 10000 * mission.targets)
    f = search.run(
        search.first_route(),
        steps,
        (solve.seed,),
        tour_share=0.15 if mission.has_rounds else 0.5,
        round_share=0.25,
    )
    f = search.polish(f, steps // 5, (solve.seed,))
    return mission.plan(f.legs)
