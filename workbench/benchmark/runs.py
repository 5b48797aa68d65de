"""One run, as plain data that can travel to a worker."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from orbitbench.benchmark.hashing import code_digest, digest
from orbitbench.formulations.formulation import FormulationKind
from orbitbench.modeling.strategies.record import Mode
from orbitbench.run.verdict import Status

DEFAULT = "default"  # the label of a formulation or solver that the suite leaves open


class LoadFailure(NamedTuple):
    """How each run of a model file ends that did not load."""

    status: Status
    message: str


@dataclass(frozen=True)
class PlannedInstance:
    """An instance of a suite, opened once.

    Attributes:
        label: What tables call it.
        data: All its keys.
        hash: Of the data, and of the code that made it.
        maximizes: Whether a higher objective is better.
        model: The path or bundled name of a model file, which each run loads anew.
        overrides: That model's parameter values.
        sources: The digests of the user's files that it reads.
        registers: Whether loading it registers a solver, formulation or problem.
        failure: Why it did not load, if it did not.
        grid_point: Its place on its entry's grid.
    """

    label: str
    data: Mapping[str, Any]
    hash: str
    maximizes: bool = False
    model: Path | str | None = None
    overrides: Mapping[str, Any] = field(default_factory=dict)
    sources: Mapping[Path, str] = field(default_factory=dict)
    registers: bool = False
    failure: LoadFailure | None = None
    grid_point: Mapping[str, Any] = field(default_factory=dict)

    @property
    def problem(self) -> str:
        return str(self.data["problem"])


@dataclass(frozen=True)
class Choice:
    """A formulation or a solver, with its options.

    Attributes:
        label: What tables call it.
        name: None for the default, of which only a run tells the rest.
        options: As the suite gives them.
        hash: Of a user's code, or of a bundled solver's code and version.
        seeded: Whether it runs with every seed.
        uses_solver: False for a method that never calls one.
        kind: Of a formulation: whether it is one, or a method.
        is_matched: Whether a pattern found it. It then runs only where it fits.
        grid_point: Its place on its entry's grid.
    """

    label: str = DEFAULT
    name: str | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    hash: str = ""
    seeded: bool = False
    uses_solver: bool = True
    kind: FormulationKind | None = None
    is_matched: bool = False
    grid_point: Mapping[str, Any] = field(default_factory=dict)

    @property
    def identity(self) -> tuple[Any, ...]:
        """All of it that can change a result."""
        return self.name, self.options, self.hash


@dataclass(frozen=True)
class Limits:
    """`time_s` is what the solver is told, and after `hard_s` its worker is killed."""

    time_s: float
    hard_s: float
    memory_mb: float
    repeats: int
    max_evaluations: int | str | None = None
    trace: bool = False


@dataclass(frozen=True)
class Run:
    """What one row of the tables stands for. A case is a run apart from its seed.

    Attributes:
        without: The steps that are switched off, sorted. Empty in raw mode, which takes none.
        twin: How many earlier cases differ from this one in their labels alone. Each gets its own result.
    """

    instance: PlannedInstance
    formulation: Choice
    solver: Choice
    limits: Limits
    mode: Mode = "robust"
    without: tuple[str, ...] = ()
    seed: int = 0
    twin: int = 0

    @cached_property
    def key(self) -> str:
        """The hash of all that determines the result."""
        return digest(
            code_digest(),
            self.instance.hash,
            self.formulation.identity,
            self.solver.identity,
            vars(self.limits),
            self.mode,
            self.without,
            self.seed,
            self.twin,
        )

    @property
    def labels(self) -> tuple[str, str, str]:
        return self.instance.label, self.formulation.label, self.solver.label

    @property
    def places(self) -> list[tuple[str | None, ...]]:
        """Where its solver, its formulation and its problem would be among a user's registrations."""
        problem = self.instance.problem
        return [
            ("solver", self.solver.name),
            ("formulation", problem, self.formulation.name),
            ("problem", problem),
        ]

    @property
    def grid_points(self) -> dict[str, dict[str, Any]]:
        """Those of its instance, formulation and solver that lie on a grid, under these words."""
        parts: dict[str, PlannedInstance | Choice] = {
            "instance": self.instance,
            "formulation": self.formulation,
            "solver": self.solver,
        }
        return {name: dict(part.grid_point) for name, part in parts.items() if part.grid_point}

    @property
    def case_name(self) -> str:
        """For messages. It leaves the default mode unsaid."""
        name = " x ".join(self.labels)
        if self.mode == "robust" and not self.without:
            return name
        return f"{name}, {mode_label(self.mode, ', '.join(self.without))}"

    def with_seed(self, seed: int) -> "Run":
        return replace(self, seed=seed)


def mode_label(mode: str, without: str) -> str:
    """The two columns of a table as one name, such as `raw` or `robust without polish, scale`."""
    return f"{mode} without {without}" if without else mode
