"""Time-optimal reorientation with one gimballed rotor (Mileva 1969, whose equations the brackets cite)."""

from pathlib import Path

from orbitbench.problems.gyro.checker import check
from orbitbench.problems.gyro.instance import Gyro
from orbitbench.problems.gyro.solution import Turn
from orbitbench.problems.problem import Problem

PROBLEM = Problem(
    name="gyro",
    summary="Time-optimal reorientation with one gimballed rotor",
    unit="s",
    instance=Gyro,
    solution=Turn,
    check=check,
    bundled=Path(__file__).parent / "instances",
    template="oblique",
    figures={name: f"orbitbench.problems.gyro.figures:{name}" for name in ("sphere", "history", "families")},
)
