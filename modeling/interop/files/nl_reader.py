"""Reads AMPL's .nl format, text or binary, as Gay (2005) describes it in "Writing .nl Files"."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import casadi as ca

from orbitbench.modeling.expressions.tape import pick
from orbitbench.modeling.interop.files.nl_expressions import Expressions
from orbitbench.modeling.interop.files.nl_source import CUT_OFF, BinarySource, Source, TextSource
from orbitbench.modeling.interop.files.statement import OBJECTIVE, Malformed, Statement, quoted
from orbitbench.modeling.named.named_program import NamedProgram

MOST_DIGITS = 18  # of a count, so that it fits 64 bits
HEADER_LINES = 10
LEAST_COUNTS = (3, 2, 2, 2, 2, 2, 2, 2, 5)  # the numbers that each later line of the header must have
BIG_ENDIAN = 2
ON_VARIABLES, WITH_DOUBLES = 0, 4  # in the kind of a suffix, whose last two bits say what it is on


def is_binary(data: bytes) -> bool:
    return data[:1] == b"b" and data[1:2] != b"\0"


def read_nl(
    content: str | bytes, name: str, columns: Sequence[str] = (), rows: Sequence[str] = ()
) -> NamedProgram:
    """The model in an .nl file. Raises `Malformed`.

    Args:
        content: The text of a text file, or the bytes of a binary one.
        name: The model's name.
        columns: The names of its variables, as a .col file lists them.
        rows: Those of its constraints and then its objectives, as a .row file does.
    """
    source: Source
    if isinstance(content, bytes):
        *head, rest = content.split(b"\n", HEADER_LINES)
        header = _Header.read([line.decode("latin-1") for line in head], "b", len(content))
        source = BinarySource(content, len(content) - len(rest), header.arithmetic == BIG_ENDIAN)
    else:
        lines = content.split("\n")
        header = _Header.read(lines[:HEADER_LINES], "g", len(content))
        source = TextSource(lines, HEADER_LINES)
    model = _declare(header, name, columns, rows)
    reader = _Reader(source, header, model)
    try:
        reader.read()
    except Malformed as error:
        source.locate(error)
        raise
    return model.named(reader.nonlinear_terms(), is_anonymous=not (columns or rows))


@dataclass(frozen=True)
class _Header:
    """The sizes that a file announces. `integers` are the places of the variables that take whole values."""

    variables: int
    constraints: int
    objectives: int
    linear_terms: int
    arithmetic: int
    integers: set[int]

    @classmethod
    def read(cls, lines: list[str], letter: str, file_size: int) -> "_Header":
        if not lines or not lines[0].lstrip().startswith(letter):
            raise Malformed("is no .nl file, which starts with g or b.", 1)
        if len(lines) < HEADER_LINES:
            raise Malformed(CUT_OFF, len(lines))
        counts = [
            _counts(line, least, number)
            for number, (line, least) in enumerate(zip(lines[1:], LEAST_COUNTS, strict=True), 2)
        ]
        sizes, curved, _, nonlinear, other, discrete, nonzeros, *_ = counts
        variables, constraints, objectives, _, _, logical = sizes[:6]
        if logical:
            raise Malformed("the model has logical constraints, which orbitbench cannot solve.", 2)
        if curved[2] or curved[3]:
            raise Malformed("the model has complementarity constraints, which orbitbench cannot solve.", 3)
        if max(variables, constraints, objectives) > file_size:
            raise Malformed("the header announces more than the file can hold. It may be cut off.", 2)
        integers = _integers(variables, nonlinear, discrete)
        return cls(variables, constraints, objectives, nonzeros[0] + nonzeros[1], other[2], integers)


def _counts(line: str, least: int, number: int) -> list[int]:
    """The numbers on a line of the header. Those that older writers leave out are zero."""
    words = line.partition("#")[0].split()
    are_counts = all(word.isascii() and word.isdigit() and len(word) <= MOST_DIGITS for word in words)
    if len(words) < least or not are_counts:
        raise Malformed(f"this line of the header should hold at least {least} counts.", number)
    return [*map(int, words), *[0] * 6]


def _integers(variables: int, nonlinear: list[int], discrete: list[int]) -> set[int]:
    """Variables stand in groups by where they are nonlinear, and each group ends with its integers."""
    in_constraints, in_objectives, in_both = nonlinear[:3]
    binary, linear, whole_in_both, whole_in_constraints, whole_in_objectives = discrete[:5]
    groups = [
        (in_both, whole_in_both),
        (in_constraints, whole_in_constraints),
        (max(in_objectives, in_constraints), whole_in_objectives),
        (variables, binary + linear),
    ]
    if any(not count <= end <= variables for end, count in groups):
        raise Malformed("the counts of nonlinear and discrete variables do not fit together.", 7)
    return {place for end, count in groups for place in range(end - count, end)}


def _declare(header: _Header, name: str, columns: Sequence[str], rows: Sequence[str]) -> Statement:
    model = Statement(name, integer=header.integers)
    for each in _names(columns, header.variables, header.variables, "x", ".col"):
        model.column(each)
    for each in _names(rows, header.constraints, header.constraints + header.objectives, "g", ".row"):
        model.add_row(each)
    return model


def _names(given: Sequence[str], count: int, most: int, letter: str, ending: str) -> Sequence[str]:
    if not given:
        return [f"{letter}[{place}]" for place in range(count)]
    if not count <= len(given) <= most or len(set(given[:count])) < count:
        raise Malformed(
            f"the {ending} file beside it should have {count} different names, one a line, "
            "so it belongs to another model. Replace it or remove it."
        )
    return given[:count]


class _Reader:
    """One pass over the segments, each of which starts with its letter."""

    def __init__(self, source: Source, header: _Header, model: Statement) -> None:
        self.source, self.header, self.model = source, header, model
        self.expressions = Expressions(source, header.variables)
        self.nodes: dict[int, int] = {}  # of each function's nonlinear part
        self.seen: set[tuple[str, int]] = set()
        self.linear_terms = 0
        self.suffixes: dict[str, dict[int, float]] = defaultdict(dict)

    def read(self) -> None:
        segments: dict[str, Callable[[], object]] = {
            "F": self._imported_function,
            "S": self._suffix,
            "V": self._defined_variable,
            "C": self._constraint,
            "O": self._objective,
            "d": lambda: self._pairs(self._count(), self.header.constraints),
            "x": self._guess,
            "r": self._limits,
            "b": self._bounds,
            "k": self._column_lengths,
            "K": self._column_lengths,
            "J": self._constraint_terms,
            "G": self._objective_terms,
        }
        while letter := self.source.letter():
            if letter not in segments:
                raise Malformed(f"{quoted(letter)} starts no segment of an .nl file.")
            segments[letter]()
        self._require_whole()
        self._ordered_sets()

    def nonlinear_terms(self) -> tuple[Any, Any] | None:
        """The symbols, and the nonlinear part of each function; None if all of those are numbers."""
        expressions = self.expressions
        if all(node in expressions.constants for node in self.nodes.values()):
            for row, node in self.nodes.items():
                self.model.constants[row] = expressions.constants[node]
            if not all(map(math.isfinite, self.model.constants)):
                raise Malformed("a function has an infinite constant.")
            return None
        zero = expressions.tape.constant(0.0)
        x = ca.SX.sym("x", self.header.variables)
        built = expressions.tape.build([expressions.variables[k] for k in range(self.header.variables)], x)
        return x, pick(built, [self.nodes.get(row, zero) for row in range(1 + self.header.constraints)])

    def _count(self) -> int:
        """The one number after a segment's letter."""
        return int(*self.source.rest("i"))

    def _once(self, letter: str, number: int = 0, count: int = 1) -> int:
        """The number of a segment, which must be one of `count` and must not come twice."""
        if not 0 <= number < count:
            raise Malformed(f"segment {letter}{number} is past the {count} that the header announces.")
        if (letter, number) in self.seen:
            raise Malformed(f"segment {letter}{number} comes twice.")
        self.seen.add((letter, number))
        return number

    def _pairs(self, count: int, size: float, kind: str = "d") -> list[tuple[int, float]]:
        """Records of an index under `size` and a finite value."""
        pairs = []
        for _ in range(count):
            index, value = self.source.record("i" + kind)
            if not 0 <= index < size or math.isinf(value):
                raise Malformed(f"the index {index} or its value {value} is out of range.")
            pairs.append((index, value))
        return pairs

    def _imported_function(self) -> None:
        *_, name = self.source.rest("iiis")
        raise Malformed(f"the model calls the imported function {quoted(name)}, which orbitbench lacks.")

    def _suffix(self) -> None:
        kind, count, name = self.source.rest("iis")
        is_on_variables = kind % WITH_DOUBLES == ON_VARIABLES
        size = self.header.variables if is_on_variables else math.inf
        values = self._pairs(count, size, "d" if kind & WITH_DOUBLES else "i")
        if is_on_variables:
            self.suffixes[name].update(values)

    def _defined_variable(self) -> None:
        number, count, _ = self.source.rest("iii")
        expressions = self.expressions
        if number in expressions.variables:
            raise Malformed(f"variable {number} is defined twice.")
        terms = self._pairs(count, math.inf)
        node = expressions.read()
        if terms:
            nodes = [expressions.node_of(variable) for variable, _ in terms]
            node = expressions.tape.weighted_sum([1.0, *(weight for _, weight in terms)], [node, *nodes])
        expressions.variables[number] = node

    def _constraint(self) -> None:
        number = self._once("C", self._count(), self.header.constraints)
        self.nodes[1 + number] = self.expressions.read()

    def _objective(self) -> None:
        """The model has the first objective, as AMPL's solvers have it."""
        number, sense = self.source.rest("ii")
        self._once("O", number, self.header.objectives)
        node = self.expressions.read()
        if number == 0:
            self.nodes[OBJECTIVE], self.model.maximize = node, sense != 0

    def _guess(self) -> None:
        self.model.guess.update(self._pairs(self._count(), self.header.variables))

    def _limits(self) -> None:
        self._once("r")
        for row in range(1, 1 + self.header.constraints):
            self.model.row_lower[row], self.model.row_upper[row] = self._interval()

    def _bounds(self) -> None:
        self._once("b")
        for column in range(self.header.variables):
            self.model.lower[column], self.model.upper[column] = self._interval()

    def _interval(self) -> tuple[float, float]:
        source = self.source
        match source.letter():
            case "0":
                lower, upper = source.rest("dd")
                return lower, upper
            case "1":
                return -math.inf, source.rest("d")[0]
            case "2":
                return source.rest("d")[0], math.inf
            case "3":
                return -math.inf, math.inf
            case "4":
                (value,) = source.rest("d")
                return value, value
            case "5":
                raise Malformed("the model has complementarity constraints, which orbitbench cannot solve.")
            case other:
                raise Malformed(f"{quoted(other)} is no kind of bound." if other else CUT_OFF)

    def _column_lengths(self) -> None:
        for _ in range(self._count()):
            self.source.record("i")

    def _constraint_terms(self) -> None:
        number, count = self.source.rest("ii")
        row = 1 + self._once("J", number, self.header.constraints)
        for column, value in self._linear_terms(count):
            self.model.add_term(row, column, value)

    def _objective_terms(self) -> None:
        number, count = self.source.rest("ii")
        self._once("G", number, self.header.objectives)
        for column, value in self._linear_terms(count):
            if number == 0:
                self.model.add_term(OBJECTIVE, column, value)

    def _linear_terms(self, count: int) -> list[tuple[int, float]]:
        self.linear_terms += count
        return self._pairs(count, self.header.variables)

    def _require_whole(self) -> None:
        """The format has no mark for its end, so a file that is cut between segments shows only in this."""
        header = self.header
        needed = [("O", number) for number in range(header.objectives)]
        needed += [("b", 0)] * bool(header.variables) + [("r", 0)] * bool(header.constraints)
        if not self.seen.issuperset(needed) or self.linear_terms < header.linear_terms:
            raise Malformed(CUT_OFF)

    def _ordered_sets(self) -> None:
        """Variables that share a `sosno` form a set, of order 2 if it is negative. `ref` orders them."""
        groups: dict[float, dict[int, float]] = defaultdict(dict)
        for column, number in self.suffixes["sosno"].items():
            if number:
                groups[number][column] = self.suffixes["ref"].get(column, 0.0)
        for number, weights in groups.items():
            self.model.add_set("", 2 if number < 0 else 1, weights)
