"""A user's own N(t), from a file, from columns or from a function: always held as a table."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from orbitbench.modeling.errors import InputError
from orbitbench.problems.mechanics.vectors import Floats

MOST_ROWS = 200_000
MOST_PARAMETERS = 50
MOST_VALUES = 6_000_000
FUNCTION_TOLERANCE = 1e-9  # a tenth of the checker's tolerance of the miss
FIRST_INTERVALS = 256  # so that a user's function shows its narrow features at once
LARGEST = 1e100  # of a number in the input, so that products of two stay finite


@dataclass(frozen=True, eq=False)
class Influence:
    """A table of N(t).

    Attributes:
        names: Of the parameters.
        times: In seconds.
        values: Each parameter's change per m/s along x, y and z: (time, parameter, 3).
        axes: For a flight's linearization, those of an engine that turns with it: (time, 3, axis).
        noise: For a flight's linearization, the error of its integration as a share of N.
    """

    names: tuple[str, ...]
    times: Floats
    values: Floats
    axes: Floats | None = None
    noise: float = 0.0

    def columns(self) -> dict[str, list[float]]:
        flat = self.values.reshape(len(self.times), -1).T.tolist()
        return {"time_s": self.times.tolist(), **dict(zip(_headers(self.names), flat, strict=True))}

    def __eq__(self, other: object) -> bool:
        if self is other:
            return True
        if not isinstance(other, Influence) or self.names != other.names:
            return False
        if self.axes is not other.axes or self.noise != other.noise:
            return False
        return np.array_equal(self.times, other.times) and np.array_equal(self.values, other.values)

    def __hash__(self) -> int:
        return hash((self.names, len(self.times)))

    def __repr__(self) -> str:
        return f"Influence({', '.join(self.names)}; {len(self.times)} rows)"


def from_file(path: Path, wanted: Sequence[str]) -> Influence:
    """The wanted parameters, and the file's others where they are whole."""
    from orbitbench.problems.reading.table import read_table

    table = read_table(path, required=["time_s", *_headers(wanted)], most_rows=MOST_ROWS)
    columns = table.take(numbers=["time_s", *_headers(wanted)])
    taken = {_fold(name) for name in wanted}
    others = [name for name in _parameters(table.columns) if _fold(name) not in taken]
    if len(wanted) + len(others) <= MOST_PARAMETERS:
        for name in others:
            if all(map(table.has, _headers([name]))):
                with suppress(InputError):
                    columns |= table.take(numbers=_headers([name]))
    return from_columns(columns, lambda row: f"{path.name}, line {table.lines[row]}")


def from_columns(
    columns: Mapping[str, Any], place: Callable[[int], str] = lambda row: f"row {row + 1}"
) -> Influence:
    """The table in `time_s` and each parameter's three columns. `place` names a row in a message."""
    names = [name for name in _parameters(map(str, columns)) if all(h in columns for h in _headers([name]))]
    if "time_s" not in columns or not names:
        raise InputError("should have the column time_s and, for each parameter P, the columns P_x, P_y, P_z")
    try:
        table = np.array([columns[header] for header in ["time_s", *_headers(names)]], dtype=float)
    except (TypeError, ValueError, OverflowError):
        table = np.empty(0)
    if table.ndim != 2 or not table.size:
        raise InputError("should have columns of numbers, all of one length and not empty")
    if table.shape[1] > MOST_ROWS or len(names) > MOST_PARAMETERS or table.size > MOST_VALUES:
        raise InputError(
            f"has {table.shape[1]} rows and {len(names)} parameters. The limits are {MOST_ROWS} rows, "
            f"{MOST_PARAMETERS} parameters and {MOST_VALUES} numbers: thin the table"
        )
    if (wild := np.flatnonzero(~(np.abs(table) < LARGEST).all(axis=0))).size:
        raise InputError(f"{place(wild[0])} should hold finite numbers only, of a size under 1e100")
    times = table[0]
    if (backward := np.flatnonzero(np.diff(times) <= 0)).size:
        row = backward[0] + 1
        raise InputError(
            f"time_s should increase, but {place(row)} has {times[row]:.12g} after {times[row - 1]:.12g}. "
            "Sort the rows by time and remove repeated times"
        )
    return Influence(tuple(names), times, table[1:].T.reshape(len(times), -1, 3))


def from_function(
    function: Callable[[float], Any], names: Sequence[str], start: float, end: float
) -> Influence:
    """Sample `function(time_s)`: a matrix with a row for each of `names`, or a mapping of name to row."""
    from orbitbench.problems.correction.sampling import sample

    known: dict[float, Floats] = {}

    def rows_at(time: float) -> Floats:
        try:
            value = function(time)
            rows = np.array([value[name] for name in names] if isinstance(value, Mapping) else value, float)
        except Exception as error:
            raise InputError(
                f"the function gave no row of numbers for each of {', '.join(names)} at {time:.9g} s "
                f"({type(error).__name__}: {error})"
            ) from error
        if np.atleast_2d(rows).shape != (len(names), 3):
            raise InputError(
                f"the function should return {len(names)} x 3 numbers, a row for each of {', '.join(names)}, "
                f"but returned the shape {rows.shape}"
            )
        if not (np.abs(rows) < LARGEST).all():
            raise InputError(f"the function is not finite at {time:.9g} s. Leave that time out of the window")
        known[time] = np.atleast_2d(rows)
        return known[time]

    def all_rows(times: Floats) -> Floats:
        return np.array([known[time] if time in known else rows_at(time) for time in times.tolist()])

    return Influence(tuple(names), *sample(all_rows, start, end, FUNCTION_TOLERANCE, FIRST_INTERVALS))


def _fold(name: str) -> str:
    """As a table matches its headers: in any letter case, and with any spaces."""
    return "".join(name.casefold().split())


def _headers(names: Iterable[str]) -> list[str]:
    return [f"{name}_{axis}" for name in names for axis in "xyz"]


def _parameters(headers: Iterable[str]) -> list[str]:
    return [header[:-2] for header in headers if header[-2:].lower() == "_x"]
