"""Place a dispersion ellipse among the limits of a lunar flyby (Platonov, after Okhotsimsky)."""

from pathlib import Path

from orbitbench.problems.lunar_flyby.checker import check, check_certificate
from orbitbench.problems.lunar_flyby.schema import Aim, LunarFlyby
from orbitbench.problems.problem import Problem

PROBLEM = Problem(
    name="lunar-flyby",
    summary="The aim point at the Moon that lies the most sigmas from any limit of flyby and return",
    unit="sigmas",
    instance=LunarFlyby,
    solution=Aim,
    check=check,
    check_certificate=check_certificate,
    bundled=Path(__file__).parent / "instances",
    template="luna-3",
    figures={"aiming-plane": f"{__name__}.figures:aiming_plane"},
)
