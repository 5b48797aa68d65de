"""A table with named columns, from CSV in any dialect or from a workbook."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from itertools import islice
from typing import Any, NamedTuple

from orbitbench.modeling.errors import InputError, suggest
from orbitbench.problems.mistakes import listing
from orbitbench.problems.reading.cells import Layout, Row, layouts
from orbitbench.problems.reading.numbers import NumberStyle
from orbitbench.problems.reading.paths import PathLike

MOST_ROWS = 200_000
MOST_LINES = 2**20  # empty ones too: a full Excel sheet
HEADER_WITHIN = 50  # lines
UNIT = re.compile(r"(?i)-$|[(\[]?(?!nan|inf|n/a)(?:[^\W\d]|[°%$€£])")
UNITS_ROW = "has words and no number. If it is a row of units, remove it: a column's name carries its unit."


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
        """Whether there is such a column, however its header is spelled."""
        return fold(name) in map(fold, self.columns)

    def take(
        self,
        numbers: Sequence[str] = (),
        texts: Sequence[str] = (),
        mistakes: list[str] | None = None,
        may_be_empty: Sequence[str] = (),
    ) -> dict[str, list[Any]]:
        """The cells of some columns, by the names given.

        Args:
            numbers: The columns to read as numbers.
            texts: Those to read as text.
            mistakes: For a caller with more to check: bad cells are noted there, and read as 0.
            may_be_empty: Those of the `numbers` in which an empty cell is None.

        Raises:
            InputError: For missing columns, and without `mistakes`, for all the bad cells at once.
        """
        places = self._places([*numbers, *texts])
        style = NumberStyle.of((row[places[n]] for n in numbers for row in self.cells), self.decimal_mark)
        taken: dict[str, list[Any]] = {
            name: [_text(row[places[name]]) for row in self.cells] for name in texts
        }
        taken |= {name: [] for name in numbers}
        found = [] if mistakes is None else mistakes
        for line, row in zip(self.lines, self.cells, strict=True):
            is_units = line == self.lines[0] and _are_units([row[places[name]] for name in numbers])
            if is_units:
                raise InputError(f"{self.source}, line {line}: {UNITS_ROW}")
            for name in numbers:
                cell = row[places[name]]
                try:
                    taken[name].append(None if cell == "" and name in may_be_empty else style.read(cell))
                except ValueError as error:
                    found.append(f"line {line}, {name}: {error}")
                    taken[name].append(None if name in may_be_empty else 0.0)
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


class _Header(NamedTuple):
    """A line that may be the header, when the file is read in some layout."""

    columns_named: int
    is_uncommented: bool
    line: int
    layout: Layout


def _merit(header: _Header) -> tuple[int, bool]:
    return header.columns_named, header.is_uncommented


def read_table(path: PathLike, required: Sequence[str], most_rows: int = MOST_ROWS) -> Table:
    """The table under the first row that names the `required` columns. Titles above it are passed over."""
    wanted = set(map(fold, required))
    headers = [header for layout in layouts(path) for header in _possible_headers(layout, wanted)]
    if not headers:
        raise InputError(
            f"{path}: has no header row. Start the table with the columns {', '.join(required)}."
        )
    full_headers = (header for header in headers if header.columns_named == len(wanted))
    sheets = list(dict.fromkeys(header.layout.sheet for header in full_headers if header.layout.sheet))
    if len(sheets) > 1:
        raise InputError(
            f"{path}: the sheets {', '.join(sheets)} each hold such a table. Keep one, or hide the rest."
        )
    header = max(headers, key=_merit)
    layout = header.layout
    rows = ((line, cells) for line, cells in layout.rows() if line >= header.line)
    _, header_cells = next(rows)
    columns = [str(cell) for cell in header_cells]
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


def _possible_headers(layout: Layout, wanted: set[str]) -> Iterator[_Header]:
    for line, cells in _first_rows(layout):
        if named := wanted & set(map(fold, cells)):
            yield _Header(len(named), not str(cells[0]).startswith("#"), line, layout)


def _body(
    source: PathLike, rows: Iterable[Row], columns: list[str], most_rows: int, *, delimited: bool
) -> tuple[list[int], list[list[Any]]]:
    """The line numbers and cells of the rows of data: not empty ones, comments, or the header again."""
    lines: list[int] = []
    body, mistakes = [], []
    named = max(place for place, column in enumerate(columns, 1) if column)
    for number, cells in rows:
        filled = [place for place, cell in enumerate(cells, 1) if cell != ""]
        is_comment = filled and str(cells[0]).startswith("#") and len(filled) < named
        is_code_fence = filled == [1] and cells[0] == "```"
        if filled and cells != columns and not is_comment and not is_code_fence:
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


def _are_units(cells: Sequence[Any]) -> bool:
    """Whether several cells that should be numbers are all text, in which none starts as a number does."""
    words = [cell for cell in cells if cell != ""]
    return len(words) > 1 and all(isinstance(word, str) and UNIT.match(word) for word in words)


def _text(cell: Any) -> str:
    """A workbook's typed cell as it would be typed: the name 7 is not 7.0."""
    if isinstance(cell, date):
        return cell.isoformat()
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)
