"""Reads CPLEX's LP format, as CPLEX, Gurobi, HiGHS, SCIP, GLPK and Pyomo write it."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

from orbitbench.modeling.interop.files.statement import (
    OBJECTIVE,
    ONE,
    Malformed,
    Statement,
    quoted,
    read_coefficient,
    read_limit,
)
from orbitbench.modeling.named.named_program import NamedProgram

HEADINGS = {
    "minimize": r"min(?:imi[sz]e|imum)?",
    "maximize": r"max(?:imi[sz]e|imum)?",
    "refused": r"general\s+constraints?|gencons|pwl(?:obj)?|scenario",
    "rows": r"subject\s+to|such\s+that|s\.t\.?|st\.?|lazy\s+constraints|user\s+cuts",
    "bounds": r"bounds?",
    "integers": r"generals?|gen|integers?",
    "binaries": r"binary|binaries|bin",
    "semis": r"semi-continuous|semis?",
    "sets": r"sos",
    "end": r"end",
}
LISTS = ("integers", "binaries", "semis")
HEADING = re.compile(
    r"\s*(?:" + "|".join(f"(?P<{kind}>{words})" for kind, words in HEADINGS.items()) + r")(?=\s|:|$)", re.I
)
COMMENT = re.compile(r"\\\*[^\\]*\*\\|\\[^\n]*")
TOKEN = re.compile(
    r"""(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?                       # a number
      | [^\s\-+*^<>=:\[\]/\d](?:[^\s\-+*^<>=:\[\]]|\[[^\s\[\]]*\])*  # a name, which may hold an index
      | <=|=<|>=|=>|==|->|\S""",
    re.VERBOSE,
)
SENSES = {"<": "<=", "<=": "<=", "=<": "<=", ">": ">=", ">=": ">=", "=>": ">=", "=": "=", "==": "="}
MIRRORED = {"<=": ">=", ">=": "<=", "=": "="}
SIGNS = {"+": 1.0, "-": -1.0}
PUNCTUATION = {*SENSES, *SIGNS, "*", "^", ":", "[", "]", "/", "->", ""}
INFINITIES = ("inf", "infinity")
LOOKAHEAD = 4  # empty tokens after a section's last, so that the reader may look ahead anywhere


def read_lp(text: str, name: str) -> NamedProgram:
    """The model in an LP file's text. `name` is the model's. Raises `Malformed`."""
    reader = _Reader(name)
    for section in _sections(text):
        reader.read(section)
    return reader.finish()


@dataclass
class _Section:
    """The tokens under one heading, each with its line."""

    kind: str
    line: int
    tokens: list[str] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)


def _sections(text: str) -> list[_Section]:
    sections: list[_Section] = []
    lines = COMMENT.sub(lambda comment: "\n" * comment[0].count("\n"), text).split("\n")
    for number, line in enumerate(lines, 1):
        heading = HEADING.match(line)
        present_kind = sections[-1].kind if sections else ""
        if heading and heading.lastgroup and _is_heading(heading, after=present_kind):
            if heading.lastgroup == "end":
                return sections
            if heading.lastgroup == "refused":
                cause = f"the section {quoted(heading[0].strip())} states what orbitbench cannot solve."
                raise Malformed(cause, number)
            sections.append(_Section(heading.lastgroup, number))
            line = line[heading.end() :].removeprefix(":")
        if tokens := TOKEN.findall(line):
            if not sections:
                raise Malformed(f"{quoted(line.strip())} stands where Minimize or Maximize should.", number)
            sections[-1].tokens += tokens
            sections[-1].lines += [number] * len(tokens)
    if text.rstrip().endswith(";"):
        raise Malformed("is in lp_solve's LP format, not in CPLEX's. Have lp_solve write MPS.", len(lines))
    raise Malformed("the file ends before End. It may be cut off.", len(lines))


def _is_heading(word: re.Match[str], after: str) -> bool:
    """Whether a key word starts a section, `after` one of this kind. Variables may have such names too."""
    rest = word.string[word.end() :].strip()
    is_indented = word.string[0].isspace()
    if word.lastgroup in ("minimize", "maximize"):
        return not after
    if is_indented and after in LISTS and word[0].strip() in ("bin", "gen", "semi", "sos"):
        return False  # an entry of the list
    if not rest or (rest == ":" and " " in word[0].strip()):
        return True
    if rest[0] in ":<>=*^" or rest.lower() == "free":
        return False
    if word.lastgroup == "rows":
        return not is_indented or rest[0] not in SIGNS
    return rest[0] not in SIGNS


def _is_number(token: str) -> bool:
    return token[:1].isdigit() or (token[:1] == "." and token[1:2].isdigit())


@dataclass
class _Sum:
    """An expression: its terms by variable, its products, and its constant."""

    terms: list[tuple[int, float]] = field(default_factory=list)
    products: list[tuple[int, int, float]] = field(default_factory=list)
    constant: float = 0.0


class _Reader:
    """Reads section by section, from a cursor on the section's tokens."""

    def __init__(self, name: str) -> None:
        self.model = Statement(name)
        self.unnamed: list[str] = []
        self.tokens: list[str] = []
        self.lines: list[int] = []
        self.at = 0

    def read(self, section: _Section) -> None:
        """Enter all that one section states into the model."""
        self.tokens = section.tokens + [""] * LOOKAHEAD
        self.lines = section.lines
        self.at = 0
        entries: dict[str, Callable[[], object]] = {
            "minimize": self._objective,
            "maximize": self._objective,
            "rows": self._row,
            "bounds": self._bound,
            "integers": lambda: self.model.integer.add(self._variable()),
            "binaries": self._binary,
            "semis": lambda: self.model.semicontinuous.add(self._variable()),
            "sets": self._set,
        }
        self.model.maximize |= section.kind == "maximize"
        try:
            while self.tokens[self.at]:
                entries[section.kind]()
        except Malformed as error:
            error.place = self.lines[min(self.at, len(self.lines) - 1)]
            raise

    def finish(self) -> NamedProgram:
        """The model, with a name such as c3 for each row that has none."""
        model, unnamed = self.model, set(self.unnamed)
        taken = model.rows.keys() - unnamed
        rows = {}
        for name, row in model.rows.items():
            if name in unnamed:
                name = f"c{row}"
                while name in taken:
                    name += "_"
            rows[name] = row
        model.rows = rows
        return model.named()

    # Tokens

    def _take(self, token: str) -> bool:
        """Step over this token if it comes next."""
        found = self.tokens[self.at] == token
        self.at += found
        return found

    def _unexpected(self, wanted: str) -> Malformed:
        token = self.tokens[self.at]
        return Malformed(f"{wanted} should come here, not {quoted(token) if token else 'the next section'}.")

    def _label(self) -> str:
        if self.tokens[self.at + 1] != ":" or self.tokens[self.at] in PUNCTUATION:
            return ""
        self.at += 2
        return self.tokens[self.at - 2]

    def _sign(self) -> float:
        sign = 1.0
        while self.tokens[self.at] in SIGNS:
            sign *= SIGNS[self.tokens[self.at]]
            self.at += 1
        return sign

    def _sense(self) -> str:
        if self.tokens[self.at] not in SENSES:
            raise self._unexpected("+, -, <=, >= or =")
        self.at += 1
        return SENSES[self.tokens[self.at - 1]]

    def _limit(self) -> float:
        sign, token = self._sign(), self.tokens[self.at]
        if not _is_number(token) and token.lower() not in INFINITIES:
            raise self._unexpected("a number")
        self.at += 1
        return sign * read_limit(token)

    def _limit_comes_first(self) -> bool:
        """Whether a number and a comparison come next, as in 0 <= x."""
        at = self.at + (self.tokens[self.at] in SIGNS)
        is_limit = _is_number(self.tokens[at]) or self.tokens[at].lower() in INFINITIES
        return is_limit and self.tokens[at + 1] in SENSES

    def _variable(self) -> int:
        token = self.tokens[self.at]
        if token in PUNCTUATION or _is_number(token):
            raise self._unexpected("a variable")
        self.at += 1
        return self.model.column(token)

    # Expressions

    def _sum(self) -> _Sum:
        total, tokens = _Sum(), self.tokens
        while True:
            weight = self._sign()
            if self._take("["):
                self._products(total, weight)
            else:
                if has_number := _is_number(tokens[self.at]):
                    weight *= read_coefficient(tokens[self.at])
                    self.at += 1
                    self._take("*")
                if self._take(ONE) or (has_number and tokens[self.at] in PUNCTUATION):
                    total.constant += weight
                else:
                    total.terms.append((self._variable(), weight))
            if tokens[self.at] not in SIGNS and tokens[self.at] != "[":
                return total

    def _products(self, total: _Sum, factor: float) -> None:
        """The quadratic terms between brackets, and what they are divided by."""
        products: list[tuple[int, int, float]] = []
        while not self._take("]"):
            if products and self.tokens[self.at] not in SIGNS:
                raise self._unexpected("+, - or ]")
            weight = self._sign()
            if _is_number(self.tokens[self.at]):
                weight *= self._coefficient()
            left = self._variable()
            if self._take("*"):
                products.append((left, self._variable(), weight))
            elif self._take("^") and self._take("2"):
                products.append((left, left, weight))
            else:
                raise self._unexpected("* and a variable, or ^ 2,")
        if self._take("/"):
            if self._coefficient() != 2:
                raise Malformed("quadratic terms can be divided by 2 only.")
            factor /= 2
        total.products += [(left, right, factor * weight) for left, right, weight in products]

    def _coefficient(self) -> float:
        if not _is_number(self.tokens[self.at]):
            raise self._unexpected("a number")
        self.at += 1
        return read_coefficient(self.tokens[self.at - 1])

    def _enter(self, row: int, total: _Sum) -> None:
        for column, weight in total.terms:
            self.model.add_term(row, column, weight)
        self.model.products += [(row, *product) for product in total.products]
        self.model.constants[row] = total.constant

    # Entries

    def _objective(self) -> None:
        if "".join(self.tokens[self.at : self.at + 3]).lower() == "multi-objectives":
            raise Malformed("the file has several objectives. Weigh them into one.")
        self._label()
        if self.tokens[self.at]:
            self._enter(OBJECTIVE, self._sum())
        if self.tokens[self.at]:
            raise self._unexpected("+, - or Subject To")

    def _row(self) -> None:
        name = self._label()
        condition = None
        if self.tokens[self.at + 3] == "->":
            switch = self._variable()
            if self._sense() != "=" or self.tokens[self.at] not in ("0", "1"):
                raise self._unexpected("= 0 or = 1")
            condition = (switch, self._limit() == 1)
            self.at += 1
        sides = []
        if self._limit_comes_first():
            limit = self._limit()
            sides.append((MIRRORED[self._sense()], limit))
        total = _Sum() if self.tokens[self.at] in SENSES else self._sum()
        if not sides or self.tokens[self.at] in SENSES:
            sides.append((self._sense(), self._limit()))
        is_on_same_line = bool(self.tokens[self.at]) and self.lines[self.at] == self.lines[self.at - 1]
        if is_on_same_line and self.tokens[self.at + 1] != ":":
            raise Malformed("a right-hand side should be one number. Move the variables to the left.")
        if not name:
            self.unnamed.append(name := f" {len(self.unnamed)}")  # no name in a file has a blank
        lower = max((limit for sense, limit in sides if sense != "<="), default=-math.inf)
        upper = min((limit for sense, limit in sides if sense != ">="), default=math.inf)
        row = self.model.add_row(name, lower, upper)
        self._enter(row, total)
        if condition:
            self.model.indicators[row] = condition

    def _bound(self) -> None:
        sides = []
        if self._limit_comes_first():
            limit = self._limit()
            sides.append((MIRRORED[self._sense()], limit))
        column = None if self._take(ONE) else self._variable()
        if not sides and self.tokens[self.at].lower() == "free":
            self.at += 1
            sides = [(">=", -math.inf), ("<=", math.inf)]
        elif not sides or self.tokens[self.at] in SENSES:
            sides.append((self._sense(), self._limit()))
        for sense, limit in sides:
            if column is not None and sense != "<=":
                self.model.lower[column] = limit
            if column is not None and sense != ">=":
                self.model.upper[column] = limit

    def _binary(self) -> None:
        model, column = self.model, self._variable()
        model.integer.add(column)
        model.lower[column] = max(model.lower[column], 0.0)
        model.upper[column] = min(model.upper[column], 1.0)

    def _set(self) -> None:
        name = "" if self.tokens[self.at + 2] == ":" else self._label()
        kind = self.tokens[self.at].upper()
        if kind not in ("S1", "S2") or self.tokens[self.at + 1 : self.at + 3] != [":", ":"]:
            raise self._unexpected("S1:: or S2::")
        self.at += 3
        weights = {}
        while self.tokens[self.at + 1] == ":" and (
            _is_number(self.tokens[self.at + 2]) or self.tokens[self.at + 2] in SIGNS
        ):
            member = self._variable()
            self.at += 1
            weights[member] = self._sign() * self._coefficient()
        order: Literal[1, 2] = 1 if kind == "S1" else 2
        self.model.add_set(name, order, weights)
