"""A table with named columns, from CSV in any dialect or from a workbook."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from itertools import islice
from typing import Any

from orbitbench.modeling.errors import InputError, suggest
from orbitbench.problems.mistakes import listing
from orbitbench.problems.reading.cells import Layout, Row, layouts
from orbitbench.problems.reading.numbers import NumberStyle
from orbitbench.problems.reading.paths import PathLike

MOST_ROWS = 200_000
MOST_LINES = 2**20  # empty ones too: a full Excel sheet
HEADER_WITHIN = 50


def fold(header: object) -> str:
    """A header without regard to case, spaces and brackets: `Demand (kg)` is `demand_kg`."""
    words = re.split(r"[\s_\-()\[\]#%]+", unicodedata.normalize("NFKC", str(header)).casefold())
    return "_".join(filter(None, words))


@dataclass(frozen=True)
class Table:
    """`columns` are the headers as written, and `lines` says where each row stands in the file."""

    source: PathLike
    columns: list[str]
    lines: list[int]
    cells: list[list[Any]]
    decimal_mark: str | None

    def has(self, name: str) -> bool:
        return fold(name) in map(fold, self.columns)

    def take(
        self, numbers: Sequence[str] = (), texts: Sequence[str] = (), mistakes: list[str] | None = None
    ) -> dict[str, list[Any]]:
        """These columns by the names given. One `InputError` lists every bad cell.

        A caller with more to check gives its `mistakes`: bad cells are then noted there, and read as 0.
        """
        places = self._places([*numbers, *texts])
        style = NumberStyle.of((row[places[n]] for n in numbers for row in self.cells), self.decimal_mark)
        taken: dict[str, list[Any]] = {
            name: [_text(row[places[name]]) for row in self.cells] for name in texts
        }
        taken |= {name: [] for name in numbers}
        found = [] if mistakes is None else mistakes
        for line, row in zip(self.lines, self.cells, strict=True):
            for name in numbers:
                try:
                    taken[name].append(style.read(row[places[name]]))
                except ValueError as error:
                    found.append(f"line {line}, {name}: {error}")
                    taken[name].append(0.0)
        if found and mistakes is None:
            raise listing(found, self.source)
        return taken

    def _places(self, names: Sequence[str]) -> dict[str, int]:
        places, mistakes = {}, []
        for name in names:
            alike = [i for i, column in enumerate(self.columns) if fold(column) == fold(name)]
            if len(alike) > 1:  # P_x and p_x may be two columns
                alike = [i for i in alike if self.columns[i] == name] or alike
            if len(alike) == 1:
                places[name] = alike[0]
            elif alike:
                mistakes.append(f"the column '{name}' stands {len(alike)} times. Keep one.")
            else:
                spare = [column for column in self.columns if fold(column) not in map(fold, names)]
                hint = suggest(name, spare).replace("Did you mean", "Is it")
                mistakes.append(f"the column '{name}' is missing. {hint if '?' in hint else 'Add it.'}")
        if mistakes:
            raise listing(mistakes, self.source)
        return places


def read_table(path: PathLike, required: Sequence[str], most_rows: int = MOST_ROWS) -> Table:
    """The table under the first row that names the `required` columns. Titles above it are passed over."""
    wanted = set(map(fold, required))
    found = [(*_best_header(layout, wanted), layout) for layout in layouts(path)]
    score, number, layout = max(found, key=lambda entry: entry[0], default=((0, 0), 0, None))
    if layout is None or not score[0]:
        raise InputError(
            f"{path}: has no header row. Start the table with the columns {', '.join(required)}."
        )
    rivals = [other.sheet for (count, _), _, other in found if other.sheet and count == len(wanted)]
    if len(rivals) > 1:
        raise InputError(
            f"{path}: the sheets {', '.join(rivals)} each hold such a table. Keep one, or hide the rest."
        )
    rows = (row for row in layout.rows() if row[0] >= number)
    columns = [str(cell) for cell in next(rows)[1]]
    lines, cells = _body(path, rows, columns, most_rows, delimited=layout.sheet is None)
    table = Table(path, columns, lines, cells, layout.decimal_mark)
    table._places(required)
    if not cells:
        raise InputError(f"{path}: has a header and no rows. The file may be cut off.")
    return table


def table_columns(path: PathLike) -> set[str]:
    """Every folded cell of the first rows, to tell what kind of table a file holds."""
    return {fold(cell) for layout in layouts(path) for _, cells in _first_rows(layout) for cell in cells}


def _first_rows(layout: Layout) -> Iterator[Row]:
    with suppress(InputError):  # a wrong delimiter may break the quoting
        yield from islice(layout.rows(), HEADER_WITHIN)


def _best_header(layout: Layout, wanted: set[str]) -> tuple[tuple[int, int], int]:
    """The line that names most of the wanted columns, with its score. A comment comes second."""
    scored = (
        ((len(wanted & set(map(fold, cells))), not str(cells[0]).startswith("#")), number)
        for number, cells in _first_rows(layout)
        if cells
    )
    return max(scored, key=lambda entry: entry[0], default=((0, 0), 0))


def _body(
    source: PathLike, rows: Iterable[Row], columns: list[str], most_rows: int, *, delimited: bool
) -> tuple[list[int], list[list[Any]]]:
    lines: list[int] = []
    body, mistakes = [], []
    named = max(place for place, column in enumerate(columns, 1) if column)
    for number, cells in rows:
        filled = [place for place, cell in enumerate(cells, 1) if cell != ""]
        is_comment = filled and str(cells[0]).startswith("#") and len(filled) < named
        if filled and cells != columns and not is_comment:
            if delimited and filled[-1] > len(columns):
                cure = "Quote a value that holds the delimiter, or write decimal points."
                mistakes.append(f"line {number}: has {filled[-1]} cells under {len(columns)} headers. {cure}")
            lines.append(number)
            body.append(cells + [""] * (len(columns) - len(cells)))
        if len(lines) > most_rows or number > MOST_LINES:
            raise InputError(f"{source}: has more than the limit of {most_rows:,} rows. Use fewer.")
    if mistakes:
        raise listing(mistakes, source)
    return lines, body


def _text(cell: Any) -> str:
    """A workbook's typed cell as it would be typed: the name 7 is not 7.0."""
    if isinstance(cell, date):
        return cell.isoformat()
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)
