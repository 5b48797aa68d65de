"""The files of S2MPJ, which the package optiprofiler carries. Asking about them imports nothing."""

import csv
import re
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from orbitbench.modeling.errors import InputError, suggest

FAMILY = "cutest"
NAME = re.compile(r"(\w+)(?:\(((?:\d+(?:\.\d+)?,? ?)+)\))?")  # with the problem's own arguments, if any
STATED_OPTIMUM = re.compile(r"^# *(?:LO +)?SOLTN(\S*) +(\S+)", re.MULTILINE)


@dataclass(frozen=True)
class Entry:
    """A problem of the collection: its `file`, and the `arguments` that set its size."""

    file: Path
    arguments: tuple[int | float, ...] = ()

    @property
    def stated_optimum(self) -> float | None:
        """The least value that the file states, unless it states them for several sizes of the problem."""
        text = self.file.read_text(encoding="utf-8", errors="replace")
        found = STATED_OPTIMUM.findall(text)
        if any(size for size, _ in found) or self.arguments:
            return None
        try:
            return min(float(value.upper().replace("D", "E")) for _, value in found)
        except ValueError:  # none, or words such as ??? for a value
            return None


def folder() -> Path:
    """S2MPJ's own folder, or an `InputError` that says how to install it."""
    package = find_spec("optiprofiler")
    if package is None or not package.submodule_search_locations:
        raise InputError(
            'The CUTEst problems are not installed. In a clone of orbitbench, run: pip install ".[cutest]"'
        )
    return Path(package.submodule_search_locations[0], "problem_libs", "s2mpj")


@cache
def sizes() -> dict[str, tuple[int, int]]:
    """The numbers of variables and of constraints of each problem by its name, at its default size."""
    with (folder() / "probinfo_python.csv").open(encoding="utf-8") as table:
        rows = csv.DictReader(table)
        return {row["problem_name"]: (int(float(row["dim"])), int(float(row["mcon"]))) for row in rows}


@cache
def files() -> dict[str, Path]:
    """The file of each problem by its name, with HS2 before HS10."""
    found = (folder() / "src" / "python_problems").glob("[A-Za-z]*.py")
    in_order = sorted(found, key=lambda file: re.sub(r"\d+", lambda digits: digits[0].zfill(9), file.stem))
    return {file.stem: file for file in in_order}


def is_cutest(target: object) -> bool:
    """Whether the target has the form `cutest/NAME`."""
    return (
        isinstance(target, str) and target.startswith(f"{FAMILY}/") and not Path(target).suffix[1:].isalpha()
    )


def find(target: str) -> Entry:
    """The problem `cutest/NAME`, or `cutest/NAME(100)` with its arguments. Any letter case will do."""
    asked = target.removeprefix(f"{FAMILY}/")
    parsed, known = NAME.fullmatch(asked), files()
    name = parsed and next((each for each in (parsed[1], parsed[1].upper()) if each in known), None)
    if not parsed or not name:
        is_pattern = any(mark in asked for mark in "*?[")
        cure = (
            "A pattern names several, as a suite's `instances` may." if is_pattern else suggest(asked, known)
        )
        raise InputError(f"'{target}' is no problem of CUTEst. {cure}")
    numbers = (parsed[2] or "").replace(",", " ").split()
    return Entry(known[name], tuple(float(text) if "." in text else int(text) for text in numbers))
