"""Point a body-fixed antenna at a ground station with reaction wheels (Ivanova and Khoroshilov, 2020)."""

from pathlib import Path

from orbitbench.problems.antenna.checker import check
from orbitbench.problems.antenna.instance import Antenna
from orbitbench.problems.antenna.solution import Pointing
from orbitbench.problems.problem import Problem

FIGURES = ("overview", "error", "attitude", "rates", "momenta", "torques", "elevation")

PROBLEM = Problem(
    name="antenna",
    summary="Turn a body-fixed antenna to a ground station as soon as possible, and keep it there",
    unit="s",
    instance=Antenna,
    solution=Pointing,
    check=check,
    bundled=Path(__file__).parent / "instances",
    template="ivanova-2020",
    figures={name: f"orbitbench.problems.antenna.figures:{name}" for name in FIGURES},
)
