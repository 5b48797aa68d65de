"""A result folder read back: its manifest, and one row for each stored run. Nothing here runs any code."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic import BaseModel, ValidationError

from orbitbench.benchmark.folder.manifest import ListedRun, Manifest
from orbitbench.benchmark.runs import DEFAULT
from orbitbench.modeling.errors import InputError
from orbitbench.problems.reading.documents import read_json
from orbitbench.problems.reading.paths import is_file
from orbitbench.results.format import NO_SOLVER
from orbitbench.run.verdict import Status

if TYPE_CHECKING:
    import pandas as pd

UNFINISHED = "unfinished"
CLAIMS = ["solved", "rejected", "infeasible", "unbounded"]
NUMBERS = ["objective", "gap", "bound", "build_s", "solve_s", "check_s", "time_limit_s"]
COLUMNS = [
    *("instance", "formulation", "solver", "seed", "status", "passed", *NUMBERS, "bound_kind"),
    *("iterations", "evaluations", "problem", "maximizes", "message", "solver_status", "cpu"),
    *("asked_formulation", "asked_solver", "instance_hash", "file"),
]


class _Check(BaseModel):
    passed: bool


class _Timing(BaseModel, allow_inf_nan=False):
    build_s: float
    solve_s: float
    check_s: float


class _Environment(BaseModel):
    cpu: str | None = None
    solver_hash: str | None = None


class StoredRun(BaseModel, allow_inf_nan=False):
    """What tables need of a result. Its instance and solution are left unread, and take no memory."""

    formulation: str
    solver: str
    status: Status
    message: str
    solver_status: str | None
    objective: float | None
    bound: float | None
    gap: float | None
    bound_kind: str | None
    check: _Check | None
    timing: _Timing
    iterations: int | None = None
    evaluations: int | None = None
    environment: _Environment


def read_record(path: Path) -> StoredRun:
    try:
        return StoredRun.model_validate(read_json(path))
    except ValidationError as error:
        key = ".".join(map(str, error.errors()[0]["loc"])) or "the whole"
        raise InputError(f"{path}: '{key}' is damaged. Run the suite again to replace this result.") from None


def row(run: ListedRun, record: StoredRun | None) -> dict[str, Any]:
    listed = run.model_dump() | {"asked_formulation": run.formulation, "asked_solver": run.solver}
    if record is None:
        return listed | {"status": UNFINISHED, "passed": False, "message": "Run the suite again to finish."}
    passed = bool(record.check and record.check.passed)
    if record.solver == NO_SOLVER:
        # A solver answers for every failure under its name, but gets no credit for work that it never did.
        solver = NO_SOLVER if passed or record.status in CLAIMS else run.solver
    else:
        solver = record.solver if run.solver == DEFAULT else run.solver
    return {
        **listed,
        **record.model_dump(exclude={"check", "timing", "environment"}),
        **record.timing.model_dump(),
        "formulation": (record.formulation or DEFAULT) if run.formulation == DEFAULT else run.formulation,
        "solver": solver,
        "passed": passed,
        "cpu": record.environment.cpu,
        "file": f"runs/{run.key}.json",
    }


def read_runs(folder: Path, manifest: Manifest) -> pd.DataFrame:
    """One row for each run of the manifest, finished or not."""
    import pandas as pd

    paths = (folder / "runs" / f"{run.key}.json" for run in manifest.runs)
    records = (read_record(path) if is_file(path) else None for path in paths)
    runs = pd.DataFrame(map(row, manifest.runs, records), columns=COLUMNS)
    runs = runs.astype(dict.fromkeys(NUMBERS, float) | {"iterations": "Int64", "evaluations": "Int64"})
    runs.insert(COLUMNS.index("solve_s") + 1, "time_s", runs.build_s + runs.solve_s)
    return runs
