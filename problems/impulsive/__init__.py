"""Cancel a predicted miss with the burns of least total size, their times and number free."""

from pathlib import Path

from orbitbench.problems.impulsive.schema import Burns, Impulsive
from orbitbench.problems.problem import Problem, import_on_call

PROBLEM = Problem(
    name="impulsive",
    summary="Cancel a miss at a planet, or in any linear system, with the least total of burns",
    unit="m/s",
    instance=Impulsive,
    solution=Burns,
    check=import_on_call(f"{__name__}.checker:check"),
    check_certificate=import_on_call(f"{__name__}.checker:check_certificate"),
    bundled=Path(__file__).parent / "instances",
    template="mars-2020",
    figures={
        "hull": f"{__name__}.figures:hull",
        "primer": f"{__name__}.figures:primer",
        "semi-axes": "orbitbench.problems.correction.figures:semi_axes",
        "trajectory": "orbitbench.problems.correction.in_flight.figures:trajectory",
        "sun-line": f"{__name__}.figures:sun_line",
    },
    writers={"opm": "orbitbench.problems.correction.in_flight.opm:opm_text"},
)
