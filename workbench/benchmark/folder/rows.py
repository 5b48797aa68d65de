"""A result folder read back, as one row for each run. Nothing here runs any code."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic import BaseModel, ValidationError

from orbitbench.benchmark.folder.manifest import ListedRun, Manifest
from orbitbench.benchmark.runs import DEFAULT
from orbitbench.formulations.formulation import FormulationKind
from orbitbench.modeling.errors import InputError
from orbitbench.problems.reading.documents import read_json
from orbitbench.problems.reading.paths import is_file
from orbitbench.results.format import NO_SOLVER
from orbitbench.run.verdict import Status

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
}


class _Check(BaseModel):
    passed: bool


class _Timing(BaseModel, allow_inf_nan=False):
    build_s: float
    solve_s: float
    check_s: float


class _Call(BaseModel):
    solver: str


class _Environment(BaseModel):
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
    solver_status: str | None
    objective: float | None
    bound: float | None
    gap: float | None
    bound_kind: str | None
    check: _Check | None
    timing: _Timing
    iterations: int | None = None
    evaluations: int | None = None
    steps: list[str] | None = None
    calls: list[_Call] | None = None
    environment: _Environment


def read_stored_run(path: Path) -> StoredRun:
    """A result file, or an `InputError` that names its damaged key."""
    try:
        return StoredRun.model_validate(read_json(path))
    except ValidationError as error:
        key = ".".join(map(str, error.errors()[0]["loc"])) or "the whole"
        raise InputError(f"{path}: '{key}' is damaged. Run the suite again to replace this result.") from None


def read_runs(folder: Path, manifest: Manifest) -> pd.DataFrame:
    """One row for each run of the manifest, finished or not, with the `COLUMNS`."""
    import pandas as pd

    runs = pd.DataFrame((_read_row(folder, run) for run in manifest.runs), columns=list(COLUMNS))
    return runs.astype({name: kind for name, kind in COLUMNS.items() if kind})


def _read_row(folder: Path, run: ListedRun) -> dict[str, Any]:
    row = run.model_dump() | {
        "without": ", ".join(run.without),
        "asked_formulation": run.formulation,
        "asked_solver": run.solver,
    }
    file = f"runs/{run.key}.json"
    if not is_file(folder / file):
        return row | {"status": UNFINISHED, "passed": False, "message": "Run the suite again to finish."}
    stored = read_stored_run(folder / file)
    return {
        **row,
        **stored.model_dump(exclude={"check", "timing", "environment", "calls"}),
        **stored.timing.model_dump(),
        "time_s": stored.timing.build_s + stored.timing.solve_s,
        "formulation": (stored.formulation or DEFAULT) if run.formulation == DEFAULT else run.formulation,
        "solver": _solver_at_work(run, stored),
        "steps": None if stored.steps is None else ", ".join(stored.steps),
        "calls": None if stored.calls is None else len(stored.calls),
        "passed": bool(stored.check and stored.check.passed),
        "cpu": stored.environment.cpu,
        "file": file,
    }


def _solver_at_work(run: ListedRun, stored: StoredRun) -> str:
    """The label of the solver that ran or refused the program. One that was never asked is not named."""
    if stored.solver != NO_SOLVER:
        return stored.solver if run.solver == DEFAULT else run.solver
    is_untold = stored.calls is None and stored.status in ("limit", "failed") and stored.objective is None
    # Of a run that was killed, nobody knows whether it reached its default solver, or which that was.
    return DEFAULT if is_untold and run.solver == DEFAULT else NO_SOLVER
