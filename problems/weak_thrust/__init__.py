"""Cancel a predicted miss with the least velocity change from an engine of limited acceleration."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from orbitbench.problems.check import Check, Residual
from orbitbench.problems.problem import Problem
from orbitbench.problems.weak_thrust.schema import Arcs, WeakThrust


# The checker loads SciPy and numba, which listing the problems should not.
def _check(instance: WeakThrust, solution: Arcs) -> Check:
    from orbitbench.problems.weak_thrust.checker import check

    return check(instance, solution)


def _check_certificate(instance: WeakThrust, certificate: Mapping[str, Any]) -> Sequence[Residual]:
    from orbitbench.problems.weak_thrust.checker import check_certificate

    return check_certificate(instance, certificate)


PROBLEM = Problem(
    name="weak-thrust",
    summary="Cancel a miss at a planet, or in any linear system, with an engine of limited acceleration",
    unit="m/s",
    instance=WeakThrust,
    solution=Arcs,
    check=_check,
    check_certificate=_check_certificate,
    bundled=Path(__file__).parent / "instances",
    template="mars-2020",
    figures={
        "primer": "orbitbench.problems.weak_thrust.figures:primer",
        "field": "orbitbench.problems.weak_thrust.figures:field",
        "semi-axes": "orbitbench.problems.correction.figures:semi_axes",
        "trajectory": "orbitbench.problems.correction.in_flight.figures:trajectory",
    },
    writers={"opm": "orbitbench.problems.correction.in_flight.opm:opm_text"},
)
