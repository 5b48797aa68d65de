"""A result folder read back, as one row for each run. Nothing here runs any code."""

from __future__ import annotations

import json
from collections.abc import Mapping
from contextlib import suppress
from itertools import compress
from math import inf
from operator import not_
from pathlib import Path
from sys import intern
from typing import TYPE_CHECKING, Any

from pydantic import BaseModel, ValidationError
from pydantic_core import PydanticSerializationError, to_json

from orbitbench.benchmark.folder.inputs import Inputs
from orbitbench.benchmark.folder.manifest import ListedRun, Manifest
from orbitbench.benchmark.runs import DEFAULT
from orbitbench.formulations.formulation import FormulationKind
from orbitbench.modeling.errors import InputError
from orbitbench.problems.reading.documents import MOST_JSON_BYTES, read_json
from orbitbench.problems.reading.paths import is_file
from orbitbench.problems.reading.text import read_bytes
from orbitbench.results.files import json_text
from orbitbench.results.format import NO_SOLVER, StoredTrace
from orbitbench.run.verdict import Status
from orbitbench.user_models import MODEL_KINDS

if TYPE_CHECKING:
    import pandas as pd

UNFINISHED = "unfinished"  # the status of a run that has no result yet

# The table's columns in their order, with the types of those that hold numbers.
COLUMNS: dict[str, Any] = {
    **dict.fromkeys(["instance", "formulation", "solver", "seed", "status", "passed"]),
    **dict.fromkeys(["objective", "gap", "bound"], float),
    **dict.fromkeys(["build_s", "solve_s", "time_s", "check_s", "time_limit_s"], float),
    "bound_kind": None,
    **dict.fromkeys(["iterations", "evaluations"], "Int64"),
    **dict.fromkeys(["problem", "maximizes", "message", "solver_status", "cpu"]),
    **dict.fromkeys(["asked_formulation", "asked_solver", "instance_hash", "file"]),
    **dict.fromkeys(["mode", "without", "kind", "steps"]),
    "calls": "Int64",
    "optimality": None,
    "violation": float,
    **dict.fromkeys(["gradients", "jacobians", "hessians", "variables", "max_evaluations"], "Int64"),
    "counted_by": None,
    "false_claim": bool,
}
# What a report needs besides, and no user's table shows.
DETAILS: dict[str, Any] = {
    "passes_otherwise": bool,  # the residuals that are no part of `violation` hold
    "given_options": None,  # for each distinct call, its backend and its options as JSON
    "grid_points": None,
    "start_objective": float,
    "trace": None,
}
# A model's checker measures these too, but they are no distance from a constraint.
NO_VIOLATIONS = ("gain from violations", "stated front")


class _Residual(BaseModel):
    name: str
    value: float | None
    tolerance: float | None
    passed: bool = False


class _Check(BaseModel):
    passed: bool
    residuals: list[_Residual] = []


class _Timing(BaseModel, allow_inf_nan=False):
    build_s: float
    solve_s: float
    check_s: float


class _Call(BaseModel):
    solver: str
    options: dict[str, Any] = {}
    variables: int | None = None
    counted_by: str | None = None


class _Environment(Inputs):
    cpu: str | None = None
    solver_hash: str | None = None


class StoredRun(BaseModel, allow_inf_nan=False):
    """What tables need of a result. Its instance and solution are left unread, and take no memory.

    `steps` and `calls` are None where they are not known: a killed run and the first release record none.
    """

    formulation: str
    kind: FormulationKind | None = None
    solver: str
    status: Status
    message: str
    false_claim: bool | None = None
    solver_status: str | None
    objective: float | None
    bound: float | None
    gap: float | None
    bound_kind: str | None
    optimality: str | None = None
    check: _Check | None
    timing: _Timing
    iterations: int | None = None
    evaluations: int | None = None
    gradients: int | None = None
    jacobians: int | None = None
    hessians: int | None = None
    max_evaluations: int | None = None
    steps: list[str] | None = None
    calls: list[_Call] | None = None
    solver_options: dict[str, Any] = {}
    trace: StoredTrace | None = None
    environment: _Environment


def result_text(data: Mapping[str, Any]) -> str:
    """The file of a result, from its strict JSON data. Python's own encoder is slow where it indents."""
    try:
        return to_json(data, indent=1).decode() + "\n"
    except PydanticSerializationError:  # such as a file's name that is not Unicode
        return json_text(data)


def read_stored_run(path: Path) -> StoredRun:
    """A result file, or an `InputError` that names its damaged key."""
    with suppress(ValidationError):  # the quick way, for a file as it was written
        return StoredRun.model_validate_json(read_bytes(path, MOST_JSON_BYTES))
    try:
        return StoredRun.model_validate(read_json(path))
    except ValidationError as error:
        key = ".".join(map(str, error.errors()[0]["loc"])) or "the whole"
        raise InputError(f"{path}: '{key}' is damaged. Run the suite again to replace this result.") from None


def read_runs(folder: Path, manifest: Manifest) -> pd.DataFrame:
    """One row for each run of the manifest, finished or not, with the `COLUMNS` and the `DETAILS`."""
    import pandas as pd

    columns = COLUMNS | DETAILS
    runs = pd.DataFrame((_read_row(folder, run) for run in manifest.runs), columns=list(columns))
    return runs.astype({name: kind for name, kind in columns.items() if kind})


def _read_row(folder: Path, run: ListedRun) -> dict[str, Any]:
    row = run.model_dump() | {
        "without": ", ".join(run.without),
        "asked_formulation": run.formulation,
        "asked_solver": run.solver,
    }
    file = f"runs/{run.key}.json"
    if not is_file(folder / file):
        unfinished = {"status": UNFINISHED, "message": "Run the suite again to finish.", "given_options": ()}
        return row | unfinished | dict.fromkeys(["passed", "passes_otherwise", "false_claim"], False)
    stored = read_stored_run(folder / file)
    passed = bool(stored.check and stored.check.passed)
    return {
        **row,
        **stored.model_dump(exclude={"check", "timing", "environment", "calls", "solver_options", "trace"}),
        **stored.timing.model_dump(),
        **_describe_feasibility(run, stored),
        **_describe_calls(stored),
        "time_s": stored.timing.build_s + stored.timing.solve_s,
        "formulation": (stored.formulation or DEFAULT) if run.formulation == DEFAULT else run.formulation,
        "solver": _solver_at_work(run, stored),
        "steps": None if stored.steps is None else ", ".join(stored.steps),
        "passed": passed,
        # The first release stored neither, and blamed the solver for every rejection.
        "optimality": stored.optimality or ("feasible" if passed else None),
        "false_claim": stored.status == "rejected" if stored.false_claim is None else stored.false_claim,
        "start_objective": stored.trace.start_objective if stored.trace else None,
        "trace": stored.trace.to_records() if stored.trace else None,
        "cpu": stored.environment.cpu,
        "file": file,
    }


def _describe_feasibility(run: ListedRun, stored: StoredRun) -> dict[str, Any]:
    """A user's model has one relative tolerance. A bundled problem's are physical needs, and stay."""
    residuals = stored.check.residuals if stored.check else []
    is_measured = [
        run.problem in MODEL_KINDS and bool(each.tolerance) and each.name not in NO_VIOLATIONS
        for each in residuals
    ]
    measured = list(compress(residuals, is_measured))
    others = compress(residuals, map(not_, is_measured))
    return {
        "violation": max((inf if each.value is None else each.value for each in measured), default=None),
        "passes_otherwise": all(each.passed for each in others),
    }


def _describe_calls(stored: StoredRun) -> dict[str, Any]:
    calls = stored.calls or []
    given = [(call.solver, call.options) for call in calls]
    if stored.calls is None and stored.solver_options:  # with no record of calls, only the user's are known
        given = [(stored.solver, stored.solver_options)]
    counters = {call.counted_by for call in calls}
    return {
        "calls": None if stored.calls is None else len(calls),
        "variables": calls[0].variables if calls else None,
        "counted_by": None if stored.evaluations is None else _least_trusted(counters),
        "given_options": tuple({(name, intern(json.dumps(options))): None for name, options in given}),
    }


def _least_trusted(counters: set[str | None]) -> str:
    return "harness" if "harness" in counters and "solver" not in counters else "solver"


def _solver_at_work(run: ListedRun, stored: StoredRun) -> str:
    """The label of the solver that ran or refused the program. One that was never asked is not named."""
    if stored.solver != NO_SOLVER:
        return stored.solver if run.solver == DEFAULT else run.solver
    is_untold = stored.calls is None and stored.status in ("limit", "failed") and stored.objective is None
    # Of a run that was killed, nobody knows whether it reached its default solver, or which that was.
    return DEFAULT if is_untold and run.solver == DEFAULT else NO_SOLVER
