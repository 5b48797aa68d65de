"""Cancel a predicted miss with the least velocity change from an engine of limited acceleration."""

from pathlib import Path

from orbitbench.problems.problem import Problem, import_on_call
from orbitbench.problems.weak_thrust.schema import Arcs, WeakThrust

PROBLEM = Problem(
    name="weak-thrust",
    summary="Cancel a miss at a planet, or in any linear system, with an engine of limited acceleration",
    unit="m/s",
    instance=WeakThrust,
    solution=Arcs,
    check=import_on_call(f"{__name__}.checker:check"),
    check_certificate=import_on_call(f"{__name__}.checker:check_certificate"),
    bundled=Path(__file__).parent / "instances",
    template="mars-2020",
    figures={
        "primer": f"{__name__}.figures:primer",
        "field": f"{__name__}.figures:field",
        "semi-axes": "orbitbench.problems.correction.figures:semi_axes",
        "trajectory": "orbitbench.problems.correction.in_flight.figures:trajectory",
    },
    writers={"opm": "orbitbench.problems.correction.in_flight.opm:opm_text"},
)
