"""The keys of a curve to digitize, and its spline."""

from collections.abc import Mapping
from itertools import pairwise
from os import PathLike, fspath
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt, ValidationInfo, field_validator, model_validator

from orbitbench.problems.mechanics.vectors import Floats
from orbitbench.problems.reading.table import read_table
from orbitbench.problems.schema import Instance, Keys, Solution, locate

FEWEST_SAMPLES = 4  # which a not-a-knot cubic needs
MOST_SAMPLES = 5_000  # a search over all pieces takes up to the cube of their number
LARGEST = 1e50  # of a number, and the inverse of the least step in x, so that every cubic stays finite
ROUNDING = 1e-13  # of the largest |y|: errors that differ by less cannot be told apart
COLUMNS = ("x", "y", "slope")

Column = Annotated[list[float], Field(min_length=FEWEST_SAMPLES, max_length=MOST_SAMPLES)]


class Samples(NamedTuple):
    x: Floats
    y: Floats
    slope: Floats


class Curve(Keys):
    """A table of samples. A file named by `table` is read into the lists."""

    table: None = Field(None, exclude=True)
    x: Column
    y: Column
    slope: Column | None = None

    @model_validator(mode="before")
    @classmethod
    def _read_file(cls, given: Any, info: ValidationInfo) -> Any:
        if not isinstance(given, Mapping) or given.get("table") is None:
            return given
        if not isinstance(given["table"], str | PathLike):
            raise ValueError("`table` should name a file with the columns x and y")
        if listed := [name for name in COLUMNS if given.get(name) is not None]:
            raise ValueError(f"has both table and {listed[0]}. Keep the file or the lists")
        table = read_table(locate(fspath(given["table"]), info), ["x", "y"], MOST_SAMPLES)
        return {**given, "table": None, **table.take([name for name in COLUMNS if table.has(name)])}

    @field_validator(*COLUMNS)
    @classmethod
    def _require_fitting_column(cls, column: list[float] | None, info: ValidationInfo) -> list[float] | None:
        if column is None:
            return None
        if max(map(abs, column)) > LARGEST:
            raise ValueError(f"should stay under {LARGEST:g}. Use other units")
        if len(column) != len(x := info.data.get("x", column)):
            raise ValueError(f"has {len(column)} values, but x has {len(x)}. Give one for each")
        return column

    @field_validator("x")
    @classmethod
    def _require_increasing(cls, x: list[float]) -> list[float]:
        for earlier, later in pairwise(x):
            if later - earlier < 1 / LARGEST:
                raise ValueError(f"should be increasing, but {later:g} follows {earlier:g}. Sort the samples")
        return x


class Fit(Keys):
    """Either the most `pieces`, for the least error, or the `tolerance`, for the fewest pieces."""

    pieces: PositiveInt | None = None
    tolerance: PositiveFloat | None = None

    @model_validator(mode="after")
    def _require_one_aim(self) -> Self:
        if (self.pieces is None) == (self.tolerance is None):
            raise ValueError("should have either pieces or tolerance. Give exactly one")
        return self


class DeviationSpline(Instance):
    problem: Literal["deviation-spline"] = "deviation-spline"
    curve: Curve
    fit: Fit

    @property
    def samples(self) -> Samples:
        """The table as arrays. Slopes that it lacks are those of its not-a-knot cubic spline."""
        x, y = np.array(self.curve.x), np.array(self.curve.y)
        if self.curve.slope is not None:
            return Samples(x, y, np.array(self.curve.slope))
        from scipy.interpolate import CubicSpline  # slow to import

        return Samples(x, y, CubicSpline(x, y)(x, 1))

    @property
    def rounding(self) -> float:
        """The least difference between errors that counts, in the unit of y."""
        return ROUNDING * max(map(abs, self.curve.y))


class Spline(Solution):
    """The samples that are knots, by their indices, and the deviations (d0, d1) of each piece."""

    knots: list[int]
    deviations: list[tuple[float, float]]

    def rows(self) -> list[dict[str, Any]]:
        """One row a piece."""
        return [
            {"first": first, "last": last, "d0": d0, "d1": d1}
            for (first, last), (d0, d1) in zip(pairwise(self.knots), self.deviations, strict=False)
        ]
