"""The base types of instances and solutions: validated, frozen, and plain data on the way out."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    ValidationInfo,
)

from orbitbench.problems.mistakes import validate
from orbitbench.problems.reading.paths import user_path
from orbitbench.problems.tabulating import flatten, html_pairs


def _finite_array(value: Any) -> NDArray[np.float64]:
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise ValueError("should be an array of numbers") from None
    if not np.isfinite(array).all():
        raise ValueError("should hold finite numbers only")
    return array


Array = Annotated[NDArray[np.float64], PlainValidator(_finite_array), PlainSerializer(lambda a: a.tolist())]

LARGEST_SIZE = 10**9  # of a machine's dimensions and rates, so that their products stay finite
Size = Annotated[float, Field(gt=0, le=LARGEST_SIZE)]
Coordinate = Annotated[float, Field(ge=-LARGEST_SIZE, le=LARGEST_SIZE)]


def _require_order(pair: tuple[Any, Any]) -> tuple[Any, Any]:
    low, high = pair
    if low > high:
        raise ValueError("should be [low, high], with the low end first")
    return pair


Ordered = AfterValidator(_require_order)  # annotates a pair of limits, which may be equal


class Keys(BaseModel):
    """A table of named values. Unknown keys and non-finite numbers are refused."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @classmethod
    def from_data(cls, data: Mapping[str, Any], folder: Path | None = None) -> Self:
        """Validate plain data; an `InputError` lists every mistake. Paths are relative to `folder`."""
        return validate(cls, data, folder)

    def to_data(self) -> dict[str, Any]:
        """Plain JSON data, complete, from which `from_data` rebuilds this with no other file."""
        return self.model_dump(mode="json")

    def __getitem__(self, key: str) -> Any:
        if key not in type(self).model_fields:
            raise KeyError(key)
        return getattr(self, key)

    def _repr_html_(self) -> str:
        return html_pairs(flatten(self.to_data()))


class Instance(Keys):
    """One question. A subclass narrows `problem` to its own name."""

    problem: str
    format: Literal[1] = 1

    @property
    def maximizes(self) -> bool:
        """Whether a larger objective is the better one."""
        return False

    @property
    def usual_figure(self) -> str | None:
        """The name of the figure that suits this instance, where that is not the problem's first."""
        return None

    def receive(self, solution: "Solution") -> None:
        """Called with a run's solution: a Pyomo model takes its values back here."""


class Solution(Keys):
    """One answer, in the problem's own fields."""

    def rows(self) -> list[dict[str, Any]]:
        """The answer as a flat table, such as one row a burn, for summaries."""
        return []

    def table(self) -> list[dict[str, Any]]:
        """The same in full, for CSV: it has more rows where one of those is too coarse to fly from."""
        return self.rows()


def locate(path: str | Path, info: ValidationInfo) -> Path:
    """In a validator: where a file named by the instance is. Stored results may name no files."""
    folder = info.context["folder"] if info.context else Path()
    if folder is None:
        raise ValueError(f"names the file '{path}', but a stored instance must hold its tables itself")
    return Path(folder, user_path(path))
