"""Walk over scarce footholds with the fewest footfalls, always statically stable (Platonov)."""

from pathlib import Path

from orbitbench.problems.free_gait.checker import check
from orbitbench.problems.free_gait.schema import FreeGait, Steps
from orbitbench.problems.problem import Problem

PROBLEM = Problem(
    name="free-gait",
    summary="The fewest footfalls that carry a machine with six legs over scarce footholds",
    unit="landings",
    instance=FreeGait,
    solution=Steps,
    check=check,
    bundled=Path(__file__).parent / "instances",
    template="ditch",
    figures={"walk": f"{__name__}.figures:walk"},
)
