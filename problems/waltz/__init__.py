"""Spin a robot on three steered wheels along a line in the least time (Platonov, after Okhotsimsky)."""

from pathlib import Path

from orbitbench.problems.problem import Problem
from orbitbench.problems.waltz.checker import check, check_certificate
from orbitbench.problems.waltz.schema import Pace, Waltz

PROBLEM = Problem(
    name="waltz",
    summary="The quickest way for a wheeled robot to spin along a line",
    unit="s",
    instance=Waltz,
    solution=Pace,
    check=check,
    check_certificate=check_certificate,
    bundled=Path(__file__).parent / "instances",
    template="tricol",
    figures={"pace": f"{__name__}.figures:pace"},
)
