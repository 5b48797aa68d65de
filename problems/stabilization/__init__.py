"""Design one of three attitude stabilization techniques for a spacecraft (Kim, Kim and Yong)."""

from pathlib import Path

from orbitbench.problems.problem import Problem, import_on_call
from orbitbench.problems.stabilization.instance import Stabilization
from orbitbench.problems.stabilization.solution import Design

FIGURES = ("pointing", "offset", "impulse")

PROBLEM = Problem(
    name="stabilization",
    summary="The cheapest gravity-gradient, spin or three-axis design that is stable and points well enough",
    unit="",
    instance=Stabilization,
    solution=Design,
    check=import_on_call(f"{__name__}.checker:check"),
    check_certificate=import_on_call(f"{__name__}.stability:check_proof"),
    bundled=Path(__file__).parent / "instances",
    template="three-axis",
    figures={name: f"{__name__}.figures:{name}" for name in FIGURES},
)
