"""The periodic gait of six legs with the greatest static stability margin (Platonov)."""

from pathlib import Path

from orbitbench.problems.problem import Problem
from orbitbench.problems.wave_gait.checker import check, check_certificate
from orbitbench.problems.wave_gait.schema import Phases, WaveGait

PROBLEM = Problem(
    name="wave-gait",
    summary="The steadiest periodic gait of a machine with six legs",
    unit="m",
    instance=WaveGait,
    solution=Phases,
    check=check,
    check_certificate=check_certificate,
    bundled=Path(__file__).parent / "instances",
    template="hexapod",
    figures={"cycle": f"{__name__}.figures:cycle"},
)
