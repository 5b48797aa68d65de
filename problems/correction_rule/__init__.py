"""Decide by a rule when to correct a miss that tracking reveals by degrees (Platonov, after Ryasin)."""

from pathlib import Path

from orbitbench.problems.correction_rule.checker import check
from orbitbench.problems.correction_rule.schema import CorrectionRule, Rule
from orbitbench.problems.problem import Problem

PROBLEM = Problem(
    name="correction-rule",
    summary="When to correct a miss that tracking reveals by degrees, for the least expected fuel",
    unit="m/s",
    instance=CorrectionRule,
    solution=Rule,
    check=check,
    bundled=Path(__file__).parent / "instances",
    template="okhotsimsky",
    figures={"rule": f"{__name__}.figures:rule"},
)
