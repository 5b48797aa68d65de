"""Cancel a predicted miss with the burns of least total size, their times and number free."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from orbitbench.problems.check import Check, Residual
from orbitbench.problems.impulsive.schema import Burns, Impulsive
from orbitbench.problems.problem import Problem


# The checker loads SciPy and numba, which listing the problems should not.
def _check(instance: Impulsive, solution: Burns) -> Check:
    from orbitbench.problems.impulsive.checker import check

    return check(instance, solution)


def _check_certificate(instance: Impulsive, certificate: Mapping[str, Any]) -> Sequence[Residual]:
    from orbitbench.problems.impulsive.checker import check_certificate

    return check_certificate(instance, certificate)


PROBLEM = Problem(
    name="impulsive",
    summary="Cancel a miss at a planet, or in any linear system, with the least total of burns",
    unit="m/s",
    instance=Impulsive,
    solution=Burns,
    check=_check,
    check_certificate=_check_certificate,
    bundled=Path(__file__).parent / "instances",
    template="mars-2020",
    figures={
        "hull": "orbitbench.problems.impulsive.figures:hull",
        "primer": "orbitbench.problems.impulsive.figures:primer",
        "semi-axes": "orbitbench.problems.correction.figures:semi_axes",
        "trajectory": "orbitbench.problems.correction.in_flight.figures:trajectory",
        "sun-line": "orbitbench.problems.impulsive.figures:sun_line",
    },
    writers={"opm": "orbitbench.problems.correction.in_flight.opm:opm_text"},
)
