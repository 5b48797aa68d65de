"""One run, as plain data that can travel to a worker."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from orbitbench.benchmark.hashing import code_digest, digest

DEFAULT = "default"


@dataclass(frozen=True)
class PlannedInstance:
    """An instance, as its complete `data`.

    A model file is loaded anew for each run, from `model`: its path or bundled name. `sources` are the
    digests of the user's files that it reads. `failure` is the status and message of one that did not load.
    """

    label: str
    data: Mapping[str, Any]
    hash: str
    maximizes: bool = False
    model: Path | str | None = None
    overrides: Mapping[str, Any] = field(default_factory=dict)
    sources: Mapping[Path, str] = field(default_factory=dict)
    registers: bool = False
    failure: tuple[str, str] | None = None

    @property
    def problem(self) -> str:
        return str(self.data["problem"])


@dataclass(frozen=True)
class Choice:
    """A formulation or a solver. The default has no `name`, and only a run tells whether it is `seeded`."""

    label: str = DEFAULT
    name: str | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    hash: str = ""
    seeded: bool = False
    uses_solver: bool = True

    @property
    def identity(self) -> tuple[Any, ...]:
        return self.name, self.options, self.hash


@dataclass(frozen=True)
class Limits:
    time_s: float
    hard_s: float
    memory_mb: float
    repeats: int


@dataclass(frozen=True)
class Run:
    """`twin` counts the earlier cases that differ from this one in their labels alone."""

    instance: PlannedInstance
    formulation: Choice
    solver: Choice
    limits: Limits
    seed: int = 0
    twin: int = 0

    @cached_property
    def key(self) -> str:
        """The hash of all that determines the result."""
        methods = self.formulation.identity, self.solver.identity
        return digest(code_digest(), self.instance.hash, methods, vars(self.limits), self.seed, self.twin)

    @property
    def labels(self) -> tuple[str, str, str]:
        return self.instance.label, self.formulation.label, self.solver.label

    def with_seed(self, seed: int) -> "Run":
        return replace(self, seed=seed)
