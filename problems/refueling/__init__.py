"""Sequencing the refueling of geosynchronous satellites (Liu et al. 2024)."""

from pathlib import Path

from orbitbench.problems.problem import Problem
from orbitbench.problems.refueling.checker import check, check_certificate
from orbitbench.problems.refueling.instance import Refueling
from orbitbench.problems.refueling.solution import Plan

PROBLEM = Problem(
    name="refueling",
    summary="The order and timing of visits that refuel geosynchronous satellites",
    unit="",
    instance=Refueling,
    solution=Plan,
    check=check,
    bundled=Path(__file__).parent / "instances",
    template="small",
    figures={
        name: f"{__name__}.figures:{name.replace('-', '_')}" for name in ("timeline", "fuel", "leg-cost")
    },
    check_certificate=check_certificate,
)
