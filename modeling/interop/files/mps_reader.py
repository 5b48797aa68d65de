"""Reads MPS, fixed or free, with the sections for quadratic terms, ordered sets and indicators."""

import math
from collections.abc import Callable
from itertools import compress, repeat
from operator import not_
from typing import Literal

import numpy as np

from orbitbench.modeling.interop.files.mps_blocks import (
    NotPlain,
    are_distinct,
    blocks_of,
    entries_in,
    is_worthwhile,
    numbers_of,
    pairs_in,
    require_plain,
)
from orbitbench.modeling.interop.files.statement import (
    INFINITE,
    OBJECTIVE,
    ONE,
    Malformed,
    Statement,
    quoted,
    read_coefficient,
    read_limit,
)
from orbitbench.modeling.named.named_program import NamedProgram

FIXED_FIELDS = (slice(1, 3), slice(4, 12), slice(14, 22), slice(24, 39), slice(39, 47), slice(49, 72))
FIXED_GAPS = (slice(0, 1), slice(3, 4), slice(12, 14), slice(22, 24), slice(47, 49))
DROPPED = -1  # the number of a free row that is not the objective
BOUNDS_WITH_VALUE = {"UP", "LO", "FX", "LI", "UI"}
BOUNDS_WITHOUT = {"FR", "MI", "PL", "BV", "SC", "SI"}  # though some writers give them one
IMPLIED_LOWER = {"FR": -math.inf, "MI": -math.inf, "BV": 0.0}
IMPLIED_UPPER = {"FR": math.inf, "PL": math.inf, "BV": 1.0}
SECTIONS_WITH_ARGUMENT = {"NAME", "OBJSENSE", "OBJSENS", "OBJNAME", "QSECTION", "QCMATRIX", "CSECTION"}
REFUSED = {
    "CSECTION": "cones",
    "GENCONS": "general constraints",
    "PWLOBJ": "a piecewise-linear objective",
    "PWLCON": "piecewise-linear constraints",
    "PWLNAM": "piecewise-linear constraints",
    "SCENARIOS": "scenarios",
}

Section = Callable[[list[str]], None]  # takes the fields of one line


def read_mps(text: str, name: str) -> NamedProgram:
    """The model in an MPS file's text. `name` serves where it states none. Raises `Malformed`."""
    try:
        statement = _Reader(name, str.split).read(text)
    except Malformed as as_free:
        # Only the fixed format allows blanks in names, and nothing in a file says which format it has.
        try:
            statement = _Reader(name, _fixed_fields).read(text)
        except Malformed as as_fixed:
            raise (as_fixed if as_fixed.place > as_free.place else as_free) from None
    return statement.named()


def _fixed_fields(line: str) -> list[str]:
    if any(line[gap].strip() for gap in FIXED_GAPS):
        raise Malformed("its fields do not lie in the columns of the fixed format.")
    return [field for place in FIXED_FIELDS if (field := line[place].strip())]


class _Reader:
    """One pass over the lines. Each section has a method that takes the fields of one of its lines.

    The long sections also have one that takes a block of plain lines at once, several times faster.
    """

    def __init__(self, name: str, split: Callable[[str], list[str]]) -> None:
        self.model = Statement(name)
        self.split = split
        self.rows: dict[str, int] = {}  # the objective and other free rows too
        self.objective_name = ""
        self.has_objective = False
        self.senses = ["N"]
        self.right_sides: dict[int, float] = {}
        self.ranges: dict[int, float] = {}
        self.first_vector: dict[str, str] = {}
        self.is_within_markers = False
        self.unbounded_integers: set[int] = set()
        self.has_lower: set[int] = set()
        self.column_name = ""
        self.rows_of_column: set[int] = set()
        self.quadratic_row = OBJECTIVE
        self.triangle: set[tuple[int, int, int]] = set()
        self.sets: list[tuple[str, Literal[1, 2], dict[int, float]]] = []
        self.sections: dict[str, Section] = {
            "NAME": self._outside,
            "OBJSENSE": self._sense,
            "OBJSENS": self._sense,
            "OBJNAME": self._objective_name,
            "ROWS": self._row,
            "LAZYCONS": self._row,
            "USERCUTS": self._row,
            "COLUMNS": self._column,
            "RHS": self._right_side,
            "RANGES": self._range,
            "BOUNDS": self._bound,
            "QUADOBJ": self._triangle_entry,
            "QSECTION": self._triangle_entry,
            "QMATRIX": lambda fields: self._matrix_entry(fields, 0.5),
            "QCMATRIX": lambda fields: self._matrix_entry(fields, 1.0),
            "SOS": self._set_entry,
            "SETS": self._set_entry,
            "INDICATORS": self._indicator,
        }
        self.section: Section = self._outside
        self.by_block: dict[Section, Callable[[str], None]] = {
            self._row: self._block_of_rows,
            self._column: self._block_of_columns,
            self._right_side: self._block_of_right_sides,
            self._triangle_entry: self._block_of_triangle,
        }

    def read(self, text: str) -> Statement:
        """The statement of a whole file. Raises `Malformed`, with the line."""
        start = 0  # of the line at hand
        try:
            for block in blocks_of(text):
                lines = [] if self._read_at_once(block) else block.split("\n")
                for line in lines:
                    if not self._read_line(line):
                        return self._finish()
                    start += len(line) + 1
                if not lines:
                    start += len(block) + 1
            raise Malformed("the file ends before ENDATA. It may be cut off.")
        except Malformed as error:
            error.place = 1 + text.count("\n", 0, start)
            raise

    def _read_at_once(self, block: str) -> bool:
        """Read a block of plain entries. If it holds anything else, change nothing and return False."""
        if self.section not in self.by_block or self.split is not str.split or not is_worthwhile(block):
            return False
        try:
            self.by_block[self.section](block)
        except NotPlain:
            return False
        return True

    def _read_line(self, line: str) -> bool:
        """Read an entry or a section's heading. Returns False at the end of the model."""
        words = line.split()
        if not words or line[0] == "*" or (words[0] == "*" and words[0] not in self.model.columns):
            return True
        if not line[0].isspace() or len(words) == 1:
            key = words[0].upper()
            if key == "ENDATA":
                return False
            is_known = key in self.sections or key in REFUSED
            if is_known and (len(words) == 1 or self._takes_argument(key)):
                self.section = self._open(key, line.strip()[len(key) :].strip())
                return True
            takes_one_word = self.section in (self._sense, self._objective_name)
            if len(words) == 1 and key.isalpha() and not takes_one_word:
                raise Malformed(f"{quoted(words[0])} is no section of an MPS file.")
        fields = words if self.split is str.split else self.split(line)
        self.section(_without_comment(fields) if "$" in line else fields)
        return True

    def _takes_argument(self, key: str) -> bool:
        """A free file need not indent its entries, so a column may have a section's name."""
        return key in SECTIONS_WITH_ARGUMENT and (key != "NAME" or self.section == self._outside)

    def _open(self, key: str, argument: str) -> Section:
        if key in REFUSED:
            raise Malformed(f"section {key} states {REFUSED[key]}, which orbitbench cannot solve.")
        section = self.sections[key]
        self.quadratic_row = OBJECTIVE
        if key == "NAME":
            self.model.name = argument.split()[0] if argument else self.model.name
        elif key in ("QSECTION", "QCMATRIX"):
            self.quadratic_row = self._row_number(argument) if argument else OBJECTIVE
        elif argument:
            section([argument])
        return section

    def _outside(self, fields: list[str]) -> None:
        raise Malformed(f"{quoted(' '.join(fields))} stands where a section such as ROWS should start.")

    def _sense(self, fields: list[str]) -> None:
        word = " ".join(fields).upper()
        if word not in ("MIN", "MINIMIZE", "MINIMISE", "MAX", "MAXIMIZE", "MAXIMISE"):
            raise Malformed(f"OBJSENSE should be MIN or MAX, not {quoted(word)}.")
        self.model.maximize = word.startswith("MAX")

    def _objective_name(self, fields: list[str]) -> None:
        self.objective_name = " ".join(fields)

    def _row(self, fields: list[str]) -> None:
        sense = fields[0].upper() if len(fields) == 2 else ""
        if sense not in ("N", "E", "L", "G"):
            raise Malformed("a row should be N, E, L or G, and then its name.")
        name = fields[1]
        if name in self.rows:
            raise Malformed(f"there are two rows named {quoted(name)}. Rename one.")
        if sense != "N":
            self.rows[name] = self.model.add_row(name)
            self.senses.append(sense)
        elif not self.has_objective and self.objective_name in ("", name):
            self.rows[name], self.has_objective = OBJECTIVE, True
        else:
            self.rows[name] = DROPPED

    def _block_of_rows(self, block: str) -> None:
        senses, names = pairs_in(block)
        require_plain(set(senses) <= {"N", "E", "L", "G"})
        require_plain(len(set(names)) == len(names) and self.rows.keys().isdisjoint(names))
        is_constraint = [sense != "N" for sense in senses]
        constraints = list(compress(names, is_constraint))
        self.rows.update(zip(constraints, self.model.add_rows(constraints), strict=True))
        self.senses += compress(senses, is_constraint)
        for name in compress(names, map(not_, is_constraint)):
            self._row(["N", name])

    def _column(self, fields: list[str]) -> None:
        if len(fields) > 2 and fields[-2].strip("'\"").upper() == "MARKER" and fields[-2] not in self.rows:
            marker = fields[-1].strip("'\"").upper()
            if marker not in ("INTORG", "INTEND"):
                raise Malformed(f"a marker should be INTORG or INTEND, not {quoted(marker)}.")
            self.is_within_markers = marker == "INTORG"
            return
        if len(fields) not in (3, 5):
            raise Malformed("an entry of COLUMNS should be a column, then one or two rows with a value each.")
        model = self.model
        if fields[0] == ONE and len(fields) == 3 and self._row_number(fields[1]) == OBJECTIVE:
            model.constants[OBJECTIVE] += read_coefficient(fields[2])
            return
        column = model.column(fields[0])
        if fields[0] != self.column_name:
            self.column_name, self.rows_of_column = fields[0], set()
            if self.is_within_markers:
                model.integer.add(column)
                self.unbounded_integers.add(column)
        for at in range(1, len(fields), 2):
            row, value = self._row_number(fields[at]), read_coefficient(fields[at + 1])
            if row in self.rows_of_column:
                raise Malformed(f"column {quoted(fields[0])} has two entries in row {quoted(fields[at])}.")
            if row != DROPPED:
                self.rows_of_column.add(row)
                model.add_term(row, column, value)

    def _block_of_columns(self, block: str) -> None:
        entries, model = entries_in(block, self.rows), self.model
        require_plain(not self.is_within_markers and ONE not in entries.owners)
        is_kept = entries.places != DROPPED
        runs, rows, values = entries.runs[is_kept], entries.places[is_kept], entries.values[is_kept]

        # A row may not come twice in a run of one column's lines, which may have begun before this block.
        earlier_rows = self.rows_of_column if entries.owners[0] == self.column_name else set()
        require_plain(are_distinct(runs * len(model.constants) + rows))
        require_plain(earlier_rows.isdisjoint(rows[runs == 0].tolist()))

        model.add_columns(entries.owners)
        model.add_terms(rows, numbers_of(entries.owners, model.columns)[runs], values)
        last_run = len(entries.owners) - 1
        self.column_name = entries.owners[last_run]
        self.rows_of_column = set(rows[runs == last_run].tolist()).union(() if last_run else earlier_rows)

    def _block_of_right_sides(self, block: str) -> None:
        entries = entries_in(block, self.rows)
        require_plain(len(entries.owners) == 1 and np.abs(entries.values).max() < INFINITE)
        if self._is_first_vector("RHS", entries.owners[0]):
            self.right_sides.update(zip(entries.places.tolist(), entries.values.tolist(), strict=True))

    def _right_side(self, fields: list[str]) -> None:
        for row, text in self._by_row("RHS", fields):
            self.right_sides[row] = read_coefficient(text) if row == OBJECTIVE else read_limit(text)

    def _range(self, fields: list[str]) -> None:
        for row, text in self._by_row("RANGES", fields):
            self.ranges[row] = read_limit(text)

    def _by_row(self, section: str, fields: list[str]) -> list[tuple[int, str]]:
        """The rows and values on a line. The name of their vector may be missing."""
        if not 2 <= len(fields) <= 5:
            raise Malformed(f"an entry of {section} should be one or two rows with a value each.")
        start = len(fields) % 2
        pairs = [(self._row_number(fields[at]), fields[at + 1]) for at in range(start, len(fields), 2)]
        return pairs if self._is_first_vector(section, fields[0] if start else "") else []

    def _is_first_vector(self, section: str, name: str) -> bool:
        """A file may hold several right-hand sides, ranges or sets of bounds. Its model has the first."""
        return not name or self.first_vector.setdefault(section, name) == name

    def _bound(self, fields: list[str]) -> None:
        kind, model = fields[0].upper(), self.model
        if kind not in BOUNDS_WITH_VALUE and kind not in BOUNDS_WITHOUT:
            raise Malformed(f"{quoted(fields[0])} is no kind of bound.")
        rest = fields[1:]
        if len(rest) == 1 or (len(rest) == 2 and (kind in BOUNDS_WITH_VALUE or rest[1] not in model.columns)):
            rest = ["", *rest]  # the name of the set of bounds is missing
        if len(rest) not in ((3,) if kind in BOUNDS_WITH_VALUE else (2, 3)):
            raise Malformed(f"a bound {kind} should name its set and its column, and give a value.")
        if rest[1] == ONE and ONE not in model.columns:
            return
        column = self._column_number(rest[1])
        value = read_limit(rest[2]) if len(rest) == 3 else math.inf
        if not self._is_first_vector("BOUNDS", rest[0]):
            return
        self.unbounded_integers.discard(column)
        if kind in ("LO", "LI", "FX", "FR", "MI", "BV"):
            model.lower[column] = IMPLIED_LOWER.get(kind, value)
            self.has_lower.add(column)
        if kind in ("UP", "UI", "FX", "FR", "PL", "BV"):
            model.upper[column] = IMPLIED_UPPER.get(kind, value)
        if kind in ("UP", "UI") and value < 0 and column not in self.has_lower:
            model.lower[column] = -math.inf
        if kind in ("SC", "SI"):
            model.upper[column] = value or math.inf
            model.semicontinuous.add(column)
        if kind in ("LI", "UI", "BV", "SI"):
            model.integer.add(column)

    def _triangle_entry(self, fields: list[str]) -> None:
        """One half of a symmetric Q, for the term x Q x / 2."""
        for left, right, value in self._quadratic_entries(fields):
            place = (self.quadratic_row, min(left, right), max(left, right))
            if place in self.triangle:
                raise Malformed(
                    "this entry is given twice. Give half of the matrix, or all of it as QMATRIX."
                )
            self.triangle.add(place)
            self.model.products.append((*place, value / 2 if left == right else value))

    def _block_of_triangle(self, block: str) -> None:
        entries = entries_in(block, self.model.columns)
        left, right = numbers_of(entries.owners, self.model.columns)[entries.runs], entries.places
        first, second = np.minimum(left, right).tolist(), np.maximum(left, right).tolist()
        places = set(zip(repeat(self.quadratic_row), first, second))
        require_plain(len(places) == len(first) and places.isdisjoint(self.triangle))
        if self.quadratic_row != DROPPED:
            self.triangle |= places
            weights = np.where(left == right, entries.values / 2, entries.values).tolist()
            self.model.products += zip(repeat(self.quadratic_row), first, second, weights)

    def _matrix_entry(self, fields: list[str], factor: float) -> None:
        for left, right, value in self._quadratic_entries(fields):
            self.model.products.append((self.quadratic_row, left, right, factor * value))

    def _quadratic_entries(self, fields: list[str]) -> list[tuple[int, int, float]]:
        if len(fields) not in (3, 5):
            raise Malformed("a quadratic entry should be two columns and a value.")
        left = self._column_number(fields[0])
        entries = [
            (left, self._column_number(fields[at]), read_coefficient(fields[at + 1]))
            for at in range(1, len(fields), 2)
        ]
        return [] if self.quadratic_row == DROPPED else entries

    def _set_entry(self, fields: list[str]) -> None:
        kind = fields[0].upper()
        names_a_member = len(fields) == 2 and fields[0] in self.model.columns
        continues_set = len(fields) == 3 and bool(self.sets) and fields[1] in self.model.columns
        if kind in ("S1", "S2") and not names_a_member and not continues_set:
            names = [field for field in fields[1:] if field.upper() != "SOS"]
            self.sets.append((names[0] if names else "", 1 if kind == "S1" else 2, {}))
            return
        if not self.sets:
            raise Malformed("a set should start with a line S1 or S2.")
        if ":" in fields[-1] and fields[-1] not in self.model.columns:
            fields = [*fields[:-1], *fields[-1].rsplit(":", 1)]
        *_, weights = self.sets[-1]
        if len(fields) == 1:
            weights[self._column_number(fields[0])] = len(weights)
        else:
            weights[self._column_number(fields[-2])] = read_coefficient(fields[-1])

    def _indicator(self, fields: list[str]) -> None:
        if len(fields) != 4 or fields[0].upper() != "IF" or fields[3] not in ("0", "1"):
            raise Malformed("an indicator should be IF, a row, a binary column, and 0 or 1.")
        row = self._row_number(fields[1])
        if row <= OBJECTIVE:
            raise Malformed(f"the row {quoted(fields[1])} of this indicator is no constraint.")
        self.model.indicators[row] = (self._column_number(fields[2]), fields[3] == "1")

    def _row_number(self, name: str) -> int:
        try:
            return self.rows[name]
        except KeyError:
            raise Malformed(f"the row {quoted(name)} is not declared in ROWS.") from None

    def _column_number(self, name: str) -> int:
        try:
            return self.model.columns[name]
        except KeyError:
            raise Malformed(f"the column {quoted(name)} is not declared in COLUMNS.") from None

    def _finish(self) -> Statement:
        model = self.model
        if self.objective_name and not self.has_objective:
            raise Malformed(f"OBJNAME names {quoted(self.objective_name)}, which is no row of kind N.")
        model.constants[OBJECTIVE] -= self.right_sides.get(OBJECTIVE, 0.0)
        sides = [self.right_sides.get(row, 0.0) for row in range(len(self.senses))]
        rows = list(zip(self.senses, sides, strict=True))
        model.row_lower = [side if sense in "EG" else -math.inf for sense, side in rows]
        model.row_upper = [side if sense in "EL" else math.inf for sense, side in rows]
        for row, width in self.ranges.items():
            if row > OBJECTIVE and math.isfinite(sides[row]):
                model.row_lower[row], model.row_upper[row] = _limits(self.senses[row], sides[row], width)
        for column in self.unbounded_integers:  # binary, as in MPSX, CPLEX, HiGHS and SCIP
            model.upper[column] = 1.0
        for name, order, weights in self.sets:
            model.add_set(name, order, weights)
        return model


def _without_comment(fields: list[str]) -> list[str]:
    """A `$` that stands alone after the first fields starts a comment."""
    return fields[: fields.index("$", 2)] if "$" in fields[2:] else fields


def _limits(sense: str, side: float, width: float) -> tuple[float, float]:
    """The least and greatest value of a row with a range. For an equation, its sign says on which side."""
    if sense == "L" or (sense == "E" and width < 0):
        return side - abs(width), side
    return side, side + abs(width)
