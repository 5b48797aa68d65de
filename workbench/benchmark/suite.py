"""The keys of a suite."""

import json
from collections.abc import Mapping
from datetime import date
from os import PathLike, fspath
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, ConfigDict, Field, PositiveFloat, model_validator

from orbitbench.problems.schema import Keys

MOST_RUNS = 100_000
LONGEST_S = 1e7


def _printable(text: str) -> str:
    if not text.strip() or any(sign in text for sign in "\0\n\r"):
        raise ValueError("should be one line of text, and not empty")
    return text


def _distinct(seeds: list[int]) -> list[int]:
    if len(set(seeds)) < len(seeds):
        raise ValueError("lists a seed twice. Give each once, and use `repeats` to repeat a timing")
    return seeds


def _as_json(value: Any) -> Any:
    if isinstance(value, date):
        return value.isoformat()
    return value.tolist() if hasattr(value, "tolist") else fspath(value)


Label = Annotated[str, Field(max_length=500), AfterValidator(_printable)]
Seconds = Annotated[float, Field(gt=0, le=LONGEST_S)]
Seed = Annotated[int, Field(ge=0, lt=2**31)]


class Entry(Keys):
    """An instance, a formulation or a solver: its name, or a table whose other keys are its `options`.

    An instance's options override its keys; with the key `problem`, they are a whole instance.
    """

    model_config = ConfigDict(extra="allow")

    name: Label | None = None
    label: Label | None = None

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
            return json.loads(json.dumps(dict(given), allow_nan=False, default=_as_json))
        except (TypeError, ValueError, RecursionError):
            raise ValueError("should hold only text, finite numbers, dates, lists and tables") from None

    @property
    def options(self) -> dict[str, Any]:
        return self.model_extra or {}

    def titled(self, name: str) -> str:
        """The label, or else the name with the options that tell it from others."""
        options = ", ".join(f"{key}={value}" for key, value in self.options.items())
        return self.label or (f"{name} ({options:.400})" if options else name)


class ChoiceEntry(Entry):
    """`seeded` asks for every seed where an option, such as random starts, makes the method use one."""

    seeded: bool = False


class Group(Keys):
    instances: list[Entry] = Field(min_length=1, max_length=MOST_RUNS)
    formulations: list[ChoiceEntry] = []
    solvers: list[ChoiceEntry] = []
    time_limit_s: Seconds | None = None


class Scoring(Keys):
    """The keys that judge runs, and have no part in making them."""

    tolerance: PositiveFloat = 1e-4
    absolute_tolerance: PositiveFloat = 1e-7
    shift_s: PositiveFloat = 0.1
    best_known: dict[str, float] = {}


class Suite(Scoring):
    format: Literal[1] = 1
    name: Label = "suite"
    time_limit_s: Seconds = 60
    grace_s: Seconds | None = None
    memory_limit_mb: PositiveFloat = 4096
    seeds: Annotated[list[Seed], Field(min_length=1, max_length=MOST_RUNS), AfterValidator(_distinct)] = [0]
    repeats: int = Field(1, ge=1, le=1000)
    plugins: list[Label] = []
    include: list[Label] = []
    group: list[Group] = []

    @model_validator(mode="after")
    def _not_empty(self) -> Self:
        if not self.group and not self.include:
            raise ValueError('group: is missing. Add one: [[group]], then instances = ["gyro/*"]')
        return self
