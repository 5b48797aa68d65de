"""manifest.json: a folder's suite, complete enough to run again, its runs, and where they were made."""

import json
import os
import platform
import subprocess
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field

from orbitbench import __version__
from orbitbench.benchmark.hashing import DIGEST_LENGTH, PACKAGE, code_digest
from orbitbench.benchmark.runs import Run
from orbitbench.benchmark.suite import MOST_RUNS, Seed, Suite
from orbitbench.formulations.formulation import FormulationKind
from orbitbench.modeling.errors import InputError
from orbitbench.modeling.strategies.record import Mode
from orbitbench.problems.reading.documents import read_json, require_known_format
from orbitbench.problems.reading.paths import is_file
from orbitbench.problems.schema import Keys
from orbitbench.run.environment import environment
from orbitbench.run.targets import located

MANIFEST = "manifest.json"
SOURCES = "sources"
REGISTERED = "registered"
KEY = rf"^[0-9a-f]{{{DIGEST_LENGTH}}}$"
GIT_LIMIT_S = 20  # A repository on a network disk may not answer.
LIBRARIES = (
    "casadi",
    "clarabel",
    "cma",
    "cvxpy",
    "cyipopt",
    "cyipopt-wheels",
    "highspy",
    "nlopt",
    "numba",
    "numpy",
    "optiprofiler",
    "osqp",
    "piqp",
    "pyerfa",
    "pygmo",
    "pyomo",
    "pyscipopt",
    "scipy",
    "scs",
)


class ListedRun(Keys):
    """A run by its labels. Its result is runs/KEY.json."""

    key: str = Field(pattern=KEY)
    instance: str
    formulation: str
    solver: str
    seed: Seed
    problem: str
    maximizes: bool
    instance_hash: str
    time_limit_s: float = Field(gt=0)
    mode: Mode = "robust"
    without: list[str] = []
    kind: FormulationKind | None = None
    grid_points: dict[Literal["instance", "formulation", "solver"], dict[str, Any]] = {}

    @classmethod
    def of(cls, run: Run) -> Self:
        return cls(
            key=run.key,
            instance=run.instance.label,
            formulation=run.formulation.label,
            solver=run.solver.label,
            seed=run.seed,
            problem=run.instance.problem,
            maximizes=run.instance.maximizes,
            instance_hash=run.instance.hash,
            time_limit_s=run.limits.time_s,
            mode=run.mode,
            without=list(run.without),
            kind=run.formulation.kind,
            grid_points=run.grid_points,
        )


class Setting(Keys):
    """Where the runs were made.

    `commit` is orbitbench's, and `suite_commit` that of the suite's folder. On a cluster `jobs` is null.
    """

    versions: dict[str, str]
    commit: str | None
    suite_commit: str | None
    code_hash: str
    platform: str
    cpu: str
    cores: int | None
    threads: int
    jobs: int | None


class Registered(Keys):
    """A solver, formulation or problem that a script or notebook registered, and its pickle in the folder.

    `place` is its kind and its name, with a formulation's problem between them.
    """

    place: list[str] = Field(min_length=2, max_length=3)
    file: str = Field(pattern=rf"^{REGISTERED}/[0-9a-f]+\.pickle$")


class Manifest(Keys):
    """The keys of manifest.json. `lacks` says what the folder cannot supply to run it again."""

    format: Literal[1] = 1
    environment: Setting
    suite: Suite
    registered: list[Registered] = []
    lacks: list[str] = []
    runs: list[ListedRun] = Field(min_length=1, max_length=MOST_RUNS)


def read_manifest(folder: Path) -> Manifest:
    """That of a result folder."""
    if not is_file(folder / MANIFEST):
        raise InputError(f"{folder}: has no {MANIFEST}. Name a folder that `orbitbench bench` wrote.")
    return read_manifest_file(folder / MANIFEST)


def read_manifest_file(file: Path) -> Manifest:
    """One of any name, from this release or an earlier one."""
    data = read_json(file)
    with located(file):
        if not is_manifest(data):
            raise InputError("is not a manifest. Name one that `orbitbench bench` wrote.")
        require_known_format(data, 1)
        return Manifest.from_data(data)


def is_manifest(data: Any) -> bool:
    """Whether JSON data is ours. Other programs write files of that name too."""
    return isinstance(data, dict) and "suite" in data


def current_setting(suite_file: Path | None, jobs: int | None) -> Setting:
    """This machine and its installation, for runs that are made `jobs` at a time."""
    versions = {"orbitbench": __version__, "python": platform.python_version()}
    for library in LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[library] = metadata.version(library)
    return Setting(
        versions=versions,
        commit=_commit(PACKAGE / "__init__.py") or _installed_commit(),
        suite_commit=_commit(suite_file) if suite_file else None,
        code_hash=code_digest(),
        platform=platform.platform(),
        cpu=environment()["cpu"],
        cores=os.cpu_count(),
        threads=1,
        jobs=jobs,
    )


def _commit(file: Path) -> str | None:
    """Of the repository that tracks the file. Neither command runs a hook that the repository names."""
    file = file.resolve()
    git = ["git", "-C", str(file.parent)]
    with suppress(OSError, subprocess.SubprocessError):
        require_tracked = [*git, "rev-parse", f"HEAD:./{file.name}"]
        subprocess.run(require_tracked, capture_output=True, check=True, timeout=GIT_LIMIT_S)
        return subprocess.check_output([*git, "rev-parse", "HEAD"], text=True, timeout=GIT_LIMIT_S).strip()
    return None


def _installed_commit() -> str | None:
    """The one that pip recorded, if it installed orbitbench from a repository."""
    with suppress(metadata.PackageNotFoundError):
        origin = json.loads(metadata.distribution("orbitbench").read_text("direct_url.json") or "{}")
        return origin.get("vcs_info", {}).get("commit_id")
    return None
