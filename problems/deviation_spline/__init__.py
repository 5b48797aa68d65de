"""Digitize a curve by cubic pieces that keep its values and slopes (Platonov, after Okhotsimsky)."""

from pathlib import Path

from orbitbench.problems.deviation_spline.checker import check
from orbitbench.problems.deviation_spline.schema import DeviationSpline, Spline
from orbitbench.problems.problem import Problem

PROBLEM = Problem(
    name="deviation-spline",
    summary="The knots of the closest cubic spline to a table, or of that with the fewest pieces",
    unit="",
    instance=DeviationSpline,
    solution=Spline,
    check=check,
    bundled=Path(__file__).parent / "instances",
    template="quartic",
    figures={"fit": f"{__name__}.figures:fit"},
)
