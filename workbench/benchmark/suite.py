"""The keys of a suite. docs/reference/benchmarks.md describes each."""

import json
from collections.abc import Callable, Mapping
from datetime import date
from os import PathLike, fspath
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, PositiveFloat, model_validator

from orbitbench.benchmark import grids
from orbitbench.modeling.errors import InputError
from orbitbench.modeling.strategies.record import Mode, read_mode, read_without
from orbitbench.problems.schema import Keys
from orbitbench.problems.tabulating import flatten
from orbitbench.run.request import MAX_SEED
from orbitbench.solvers.support.meter import Budget

MOST_RUNS = 100_000  # The plan and the table of runs are held in memory.
LONGEST_LIMIT_S = 1e7  # Some libraries overflow on more.
LONGEST_LABEL = 500
OPTIONS_IN_LABEL = 400  # characters, which leaves room for the name


def _require_one_line(text: str) -> str:
    if not text.strip() or any(sign in text for sign in "\0\n\r"):
        raise ValueError("should be one line of text, and not empty")
    return text


def _require_distinct(seeds: list[int]) -> list[int]:
    if len(set(seeds)) < len(seeds):
        raise ValueError("lists a seed twice. Give each once, and use `repeats` to repeat a timing")
    return seeds


def _read_as_in_solve(key: str, read: Callable[[Any], Any]) -> BeforeValidator:
    """A validator with the rules and the cures that `solve` has for its argument of this name."""

    def validate(given: Any) -> Any:
        try:
            return read(given)
        except InputError as error:
            raise ValueError(str(error).removeprefix(f"{key}: ")) from None

    return BeforeValidator(validate)


def read_evaluations(given: Any) -> int | str | None:
    """A user's `max_evaluations` in one spelling, since a run's hash holds it."""
    budget = Budget.read(given)
    if budget is None:
        return None
    return f"{budget.count} (n + 1)" if budget.scales else budget.count


def _as_json(value: Any) -> Any:
    if isinstance(value, date):
        return value.isoformat()
    return value.tolist() if hasattr(value, "tolist") else fspath(value)


Label = Annotated[str, Field(max_length=LONGEST_LABEL), AfterValidator(_require_one_line)]
Seconds = Annotated[float, Field(gt=0, le=LONGEST_LIMIT_S)]
Seed = Annotated[int, Field(ge=0, le=MAX_SEED)]
Seeds = Annotated[list[Seed], Field(min_length=1, max_length=MOST_RUNS), AfterValidator(_require_distinct)]
ModeName = Annotated[Mode, _read_as_in_solve("mode", read_mode)]
StepNames = Annotated[list[str], _read_as_in_solve("without", read_without)]
# A count, or a multiple of n + 1 in words
Evaluations = Annotated[int | str, _read_as_in_solve("max_evaluations", read_evaluations)]
Success = Literal["best-known", "stationary", "feasible"]


class Entry(Keys):
    """An instance, a formulation or a solver: its name, or a table whose other keys are its `options`.

    An instance's options override its keys; with the key `problem`, they are a whole instance.
    A group holds one entry for each point of a `grid`, with those values among its options. `grid_point`
    records them, for labels and for the columns of the table.
    """

    model_config = ConfigDict(extra="allow")

    name: Label | None = None
    label: Label | None = None
    grid_point: dict[str, Any] = {}

    @model_validator(mode="before")
    @classmethod
    def _from_name_or_table(cls, given: Any) -> Any:
        if isinstance(given, str | PathLike):
            return {"name": fspath(given)}
        if not isinstance(given, Mapping):
            raise ValueError('should be a name in quotes, or a table such as { name = "ipopt", tol = 1e-6 }')
        if given.get("name") is None and "problem" not in given:
            raise ValueError('needs a name, as in { name = "ipopt", tol = 1e-6 }')
        try:
            keys = json.loads(json.dumps(dict(given), allow_nan=False, default=_as_json))
        except (TypeError, ValueError, RecursionError):
            raise ValueError("should hold only text, finite numbers, dates, lists and tables") from None
        if grids.is_grid(keys.get(grids.GRID)) and not keys.get("grid_point"):
            next(grids.expand(keys))  # a mistake is told at this entry
        return keys

    def over_grid(self) -> list[Self]:
        """An entry for each point of its grid, or itself if it has none."""
        if self.grid_point or not grids.is_grid(self.options.get(grids.GRID)):
            return [self]
        points = grids.expand(self.model_dump(exclude={"grid_point"}))
        return [self.model_validate(keys | {"grid_point": point}) for keys, point in points]

    @property
    def options(self) -> dict[str, Any]:
        return self.model_extra or {}

    def label_for(self, name: str) -> str:
        """What tables call one of the things that this entry names."""
        if self.label:
            is_one_of_many = self.is_pattern and name != self.name
            label = f"{name} ({self.label})" if is_one_of_many else self.label
        else:
            options = flatten(self.options) if self.grid_point else self.options
            fixed = ", ".join(f"{k}={value}" for k, value in options.items() if k not in self.grid_point)
            label = f"{name} ({fixed[:OPTIONS_IN_LABEL]})" if fixed else name
        return grids.label_at(label, self.grid_point)

    @property
    def is_pattern(self) -> bool:
        return any(sign in (self.name or "") for sign in "*?[")


class ChoiceEntry(Entry):
    """A formulation or a solver. `seeded` asks for every seed, where an option makes it use one."""

    seeded: bool = False

    @property
    def is_pattern(self) -> bool:
        return "*" in (self.name or "")


AnEntry = TypeVar("AnEntry", bound=Entry)


def _expand_grids(entries: list[AnEntry]) -> list[AnEntry]:
    return [point for entry in entries for point in entry.over_grid()]


class Group(Keys):
    """Each instance with each formulation and solver. A key that is None has the suite's value."""

    instances: Annotated[
        list[Entry], Field(min_length=1, max_length=MOST_RUNS), AfterValidator(_expand_grids)
    ]
    formulations: Annotated[list[ChoiceEntry], AfterValidator(_expand_grids)] = []
    solvers: Annotated[list[ChoiceEntry], AfterValidator(_expand_grids)] = []
    time_limit_s: Seconds | None = None
    mode: ModeName | None = None
    without: StepNames | None = None
    max_evaluations: Evaluations | None = None
    trace: bool | None = None


class Scoring(Keys):
    """The keys that judge runs, and have no part in making them."""

    success: Success = "best-known"
    feasibility_tolerance: PositiveFloat | None = None
    tolerance: PositiveFloat = 1e-4
    absolute_tolerance: PositiveFloat = 1e-7
    shift_s: PositiveFloat = 0.1
    best_known: dict[str, float] = {}


class Suite(Scoring):
    """Groups of runs, and what holds for all of them."""

    format: Literal[1] = 1
    name: Label = "suite"
    mode: ModeName = "robust"
    without: StepNames = []
    time_limit_s: Seconds = 60
    max_evaluations: Evaluations | None = None
    trace: bool = False
    grace_s: Seconds | None = None
    memory_limit_mb: PositiveFloat = 4096
    seeds: Seeds = [0]
    repeats: int = Field(1, ge=1, le=1000)
    plugins: list[Label] = []
    include: list[Label] = []
    group: list[Group] = []

    @model_validator(mode="after")
    def _require_group(self) -> Self:
        if not self.group and not self.include:
            raise ValueError('group: is missing. Add one: [[group]], then instances = ["gyro/*"]')
        return self

    def mode_of(self, group: Group) -> Mode:
        return group.mode or self.mode

    def without_of(self, group: Group) -> tuple[str, ...]:
        """The steps that are off in a group's runs. Raw mode has none to switch off."""
        if self.mode_of(group) == "raw":
            return ()
        return tuple(self.without if group.without is None else group.without)

    def with_keys(self, **keys: Any) -> Self:
        """A copy in which the suite and every group have these keys. Those that are None stay as they are."""
        given = {key: value for key, value in keys.items() if value is not None}
        groups = [group.model_copy(update=given) for group in self.group]
        return self.model_copy(update=given | {"group": groups})

    def with_mode(self, mode: Mode | None, without: tuple[str, ...]) -> Self:
        """A copy in which every group has this mode, if one is given, and these further steps off."""

        def update(keys: Group | Suite) -> dict[str, Any]:
            steps = None if keys.without is None else sorted({*keys.without, *without})
            return {"mode": mode or keys.mode, "without": steps}

        groups = [group.model_copy(update=update(group)) for group in self.group]
        return self.model_copy(update=update(self) | {"group": groups})
