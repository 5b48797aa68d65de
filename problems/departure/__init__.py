"""Leave for a planet through a parking orbit with the least burn (Platonov, after Eneev)."""

from pathlib import Path

from orbitbench.problems.departure.schema import Departure, Launch
from orbitbench.problems.problem import Problem, import_on_call

PROBLEM = Problem(
    name="departure",
    summary="The launch moment, flight time and coast of the least burn from a parking orbit to a planet",
    unit="m/s",
    instance=Departure,
    solution=Launch,
    check=import_on_call(f"{__name__}.checker:check"),
    bundled=Path(__file__).parent / "instances",
    template="venus-1961",
    figures={"window": f"{__name__}.figures:window"},
)
