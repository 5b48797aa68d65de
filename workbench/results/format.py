"""The keys of a result file. Only the problem, its instance and a solution are needed for a check."""

import math
from typing import Any, Literal, Self

import numpy as np
from pydantic import model_validator

from orbitbench.formulations.formulation import FormulationKind
from orbitbench.modeling.strategies.record import Mode
from orbitbench.problems.check import BoundKind, Check, Optimality, Residual
from orbitbench.problems.schema import Keys
from orbitbench.run.verdict import Status

FORMAT = 1
NO_SOLVER = "none"
TRACE_COLUMNS = {"evaluations": int, "time_s": float, "objective": float, "violation": float}


class Timing(Keys):
    """Seconds spent posing programs, in solvers, and in the checker.

    A method that calls no solver is its own, and all of its time is `solve_s`.
    """

    build_s: float = 0.0
    solve_s: float = 0.0
    check_s: float = 0.0


class StoredResidual(Keys):
    name: str
    value: float | None
    tolerance: float | None
    unit: str = ""
    passed: bool = False

    def residual(self) -> Residual:
        """The residual that was stored. Null stands for NaN or infinity, which JSON lacks."""
        value = (-math.inf if self.passed else math.nan) if self.value is None else self.value
        return Residual(self.name, value, math.inf if self.tolerance is None else self.tolerance, self.unit)


class StoredCheck(Keys):
    passed: bool = False
    residuals: list[StoredResidual] = []
    note: str = ""
    is_stationary: bool = False
    shortfall: str = ""

    @staticmethod
    def data_of(check: Check) -> dict[str, Any]:
        residuals = [{**vars(residual), "passed": residual.passed} for residual in check.residuals]
        return {
            "passed": check.passed,
            "residuals": residuals,
            "note": check.note,
            "is_stationary": check.is_stationary,
            "shortfall": check.shortfall,
        }


class StoredCall(Keys):
    solver: str
    step: str
    options: dict[str, Any] = {}
    variables: int
    constraints: int
    status: str
    iterations: int | None = None
    evaluations: int | None = None
    solve_s: float = 0.0
    gradients: int | None = None
    jacobians: int | None = None
    hessians: int | None = None
    counted_by: Literal["harness", "solver"] | None = None


class StoredStart(Keys):
    status: str
    objective: float | None = None
    optimum: int | None = None
    iterations: int | None = None
    guess: list[float | None] | None = None
    x: list[float | None] | None = None


class StoredTrace(Keys):
    """A trace by its columns, and the objective at the guess. Null stands for a number that is not finite."""

    evaluations: list[int]
    time_s: list[float]
    objective: list[float | None]
    violation: list[float | None]
    start_objective: float | None = None

    @model_validator(mode="after")
    def _require_one_length(self) -> Self:
        if len({len(self[column]) for column in TRACE_COLUMNS}) > 1:
            raise ValueError("should have columns of one length")
        return self

    def to_records(self) -> "np.recarray[Any, Any]":
        """Its rows, with NaN for null."""
        columns: list[Any] = [np.array(self[column], kind) for column, kind in TRACE_COLUMNS.items()]
        return np.rec.fromarrays(columns, dtype=list(TRACE_COLUMNS.items()))


class StoredChangedModel(Keys):
    instance: dict[str, Any]
    solution: dict[str, Any] | None = None


class StoredResult(Keys):
    """A result's file. docs/reference/files.md describes each key."""

    format: Literal[1] = 1
    problem: str
    name: str = ""
    formulation: str = ""
    kind: FormulationKind | None = None
    solver: str = NO_SOLVER
    options: dict[str, Any] = {}
    solver_options: dict[str, Any] = {}
    seed: int = 0
    time_limit_s: float | None = None
    max_evaluations: int | None = None
    mode: Mode = "robust"
    without: list[str] = []
    status: Status = "solved"
    message: str = ""
    false_claim: bool | None = None
    solver_status: str = ""
    objective: float | None = None
    bound: float | None = None
    gap: float | None = None
    bound_kind: BoundKind | None = None
    optimality: Optimality | None = None
    check: StoredCheck = StoredCheck()
    timing: Timing = Timing()
    iterations: int | None = None
    evaluations: int | None = None
    gradients: int | None = None
    jacobians: int | None = None
    hessians: int | None = None
    steps: list[str] = []
    calls: list[StoredCall] = []
    environment: dict[str, Any] = {}
    instance: dict[str, Any]
    solution: dict[str, Any] | None = None
    model_duals: dict[str, Any] | None = None
    changed_model: StoredChangedModel | None = None
    certificate: dict[str, Any] | None = None
    history: list[float | None] = []
    starts: list[StoredStart] = []
    trace: StoredTrace | None = None

    def verdict(self) -> Check:
        """The checker's findings, as the file states them."""
        residuals = [stored.residual() for stored in self.check.residuals]
        return Check(
            residuals,
            self.objective,
            self.bound,
            self.bound_kind,
            note=self.check.note,
            is_stationary=self.check.is_stationary,
            shortfall=self.check.shortfall,
        )
