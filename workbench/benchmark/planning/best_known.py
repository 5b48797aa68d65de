"""A suite's best known objectives, from a table in a file, or as a collection states them."""

import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path, PurePosixPath

from orbitbench.benchmark.runs import PlannedInstance
from orbitbench.modeling.errors import InputError, suggest
from orbitbench.modeling.interop.cutest import collection
from orbitbench.problems.mistakes import listing
from orbitbench.problems.reading.table import fold, read_table, table_columns

# The headers that may stand over each of the two columns. The first that a file has is taken.
NAME_HEADERS = ("instance", "label", "file", "name", "problem")
VALUE_HEADERS = ("best_known", "objective", "optimum", "best", "value")
NO_VALUE = {"", "-", "na", "n/a", "#n/a", "nan", "unknown", "infeasible", "unbounded"}


def stated_by_cutest(instances: Iterable[PlannedInstance]) -> dict[str, float]:
    """The optima that the files of these instances state, by label, for those that are CUTEst's."""
    own = (each for each in instances if collection.is_cutest(each.model))
    stated = {each.label: collection.find(str(each.model)).stated_optimum for each in own}
    return {label: value for label, value in stated.items() if value is not None}


def match_best_known(file: Path, labels: Sequence[str]) -> dict[str, float]:
    """The file's values for the instances of these labels, by label. Its other rows are passed over.

    A row names an instance by its label, or by the end of that: `hs013`, `hs013.nl` and `nl/hs013.nl` all
    name `testsets/nl/hs013.nl`. The fullest name wins.
    """
    values = _read_values(file)
    matched = {}
    for label in labels:
        name = next((name for name in _names_of(_normalize(label)) if name in values), None)
        if name is not None:
            matched[label] = values[name]
    if labels and not matched:
        example = next(iter(values), "")
        raise InputError(f"{file}: has a value for no instance of this suite. {suggest(example, labels)}")
    return matched


def _normalize(name: str) -> str:
    """One spelling of a file's name: Windows has other slashes, macOS other accents, the web other spaces."""
    return unicodedata.normalize("NFKC", name).replace("\\", "/").removeprefix("./")


def _names_of(label: str) -> list[str]:
    """From the whole label down to a file's bare stem."""
    parts = label.split("/")
    endings = ["/".join(parts[start:]) for start in range(len(parts))]
    suffix = PurePosixPath(label.removesuffix(".gz")).suffix
    if not suffix[1:].isalnum():  # as in `gyro/sphere (end_deg.psi=30)`, which is not gyro/sphere
        return endings
    return [name for end in endings for name in (end, end.removesuffix(".gz").removesuffix(suffix))]


def _read_values(file: Path) -> dict[str, float]:
    headers = table_columns(file)
    name_header = next((header for header in NAME_HEADERS if header in headers), NAME_HEADERS[0])
    value_header = next((header for header in VALUE_HEADERS if header in headers), VALUE_HEADERS[0])
    table = read_table(file, [name_header, value_header])

    place = list(map(fold, table.columns)).index(value_header)
    filled = [index for index, row in enumerate(table.cells) if str(row[place]).lower() not in NO_VALUE]
    table = replace(table, lines=[table.lines[i] for i in filled], cells=[table.cells[i] for i in filled])
    columns = table.take(numbers=[value_header], texts=[name_header])

    values: dict[str, float] = {}
    mistakes = []
    for line, name, value in zip(table.lines, columns[name_header], columns[value_header], strict=True):
        if values.setdefault(_normalize(name), value) != value:
            mistakes.append(f"line {line}: '{name}' has another value above. Keep one.")
    if mistakes:
        raise listing(mistakes, file)
    return values
