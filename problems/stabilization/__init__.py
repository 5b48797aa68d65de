"""Design one of three attitude stabilization techniques for a spacecraft (Kim, Kim and Yong)."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from orbitbench.problems.check import Check, Residual
from orbitbench.problems.problem import Problem
from orbitbench.problems.stabilization.instance import Stabilization
from orbitbench.problems.stabilization.solution import Design

FIGURES = ("pointing", "offset", "impulse")


def _check(instance: Stabilization, design: Design) -> Check:
    from orbitbench.problems.stabilization.checker import check  # CasADi is slow to import

    return check(instance, design)


def _check_certificate(instance: Stabilization, proof: Mapping[str, Any]) -> list[Residual]:
    from orbitbench.problems.stabilization.stability import check_proof  # CasADi is slow to import

    return check_proof(instance, proof)


PROBLEM = Problem(
    name="stabilization",
    summary="The cheapest gravity-gradient, spin or three-axis design that is stable and points well enough",
    unit="",
    instance=Stabilization,
    solution=Design,
    check=_check,
    check_certificate=_check_certificate,
    bundled=Path(__file__).parent / "instances",
    template="three-axis",
    figures={name: f"{__name__}.figures:{name}" for name in FIGURES},
)
