"""Writes a linear or quadratic program as MPS in the free format, or as CPLEX's LP."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from orbitbench.modeling.errors import Stopped
from orbitbench.modeling.expressions.choices import OrderedSet, SemiContinuous
from orbitbench.modeling.expressions.quadratic import QuadraticRows, quadratic_rows
from orbitbench.modeling.interop.files.lp_reader import HEADING
from orbitbench.modeling.interop.files.statement import OBJECTIVE, ONE
from orbitbench.modeling.program import Program, Symbolic

LONGEST_NAME = 200  # with its index, a name must fit the 255 characters that readers take
NOT_IN_MPS_NAMES = re.compile(r"[^!-~]+|^[*$]")
NOT_IN_LP_NAMES = re.compile(r"[^\w!#$%&(),.;?@{}~]+", re.ASCII)
READS_AS_NUMBER = re.compile(r"(?i)[\d.]|e(\d|$)|inf|nan|free$|s[12]$")
TERMS_A_LINE = 8  # readers limit the length of a line
MPS_INFINITY = 1e30  # where the format needs a number, this is the one that readers take for no bound


@dataclass(frozen=True)
class _Table:
    """A program as both formats state it.

    Attributes:
        functions: The objective in the model's own sense, then the constraints.
        products: The entries (variable, variable, weight) of each function that has any.
        rows: The name of each function.
        limits: The least and greatest value of each function, its constant aside.
        bounds: Those of each variable; of a semi-continuous one, where it is not zero.
    """

    functions: QuadraticRows
    products: Mapping[int, list[tuple[int, int, float]]]
    rows: list[str]
    limits: list[tuple[float, float]]
    columns: list[str]
    bounds: list[tuple[float, float]]
    integer: list[bool]
    semicontinuous: set[int]
    sets: list[OrderedSet]

    @classmethod
    def of(cls, program: Program, ending: str) -> "_Table":
        height = program.constraint_lower.size
        rows = file_names(
            {"objective": slice(0, 1)} | _after_objective(program.constraints), 1 + height, "g", ending
        )
        functions = quadratic_rows(program)
        if functions is None:
            culprit = _first_beyond_quadratic(program.symbolic, rows)
            raise Stopped(
                "unsupported", f"{ending} holds only linear and quadratic terms, {culprit}. Write .nl."
            )
        functions = functions.scaled(np.r_[program.in_sense(1.0), np.ones(height)])
        products = defaultdict(list)
        for row, left, right, weight in functions.products.tolist():
            products[int(row)].append((int(left), int(right), weight))
        lower = np.r_[-np.inf, program.constraint_lower] - functions.constant
        upper = np.r_[np.inf, program.constraint_upper] - functions.constant
        bounds = list(zip(program.lower.tolist(), program.upper.tolist(), strict=True))
        gaps = [choice for choice in program.choices if isinstance(choice, SemiContinuous)]
        for gap in gaps:
            bounds[gap.variable] = (gap.lower, gap.upper)
        return cls(
            functions,
            dict(products),
            rows,
            list(zip(lower.tolist(), upper.tolist(), strict=True)),
            file_names(program.variables, program.lower.size, "x", ending),
            bounds,
            program.integer.tolist(),
            {gap.variable for gap in gaps},
            [choice for choice in program.choices if isinstance(choice, OrderedSet)],
        )

    @property
    def constant(self) -> float:
        return float(self.functions.constant[OBJECTIVE])

    @property
    def binding_rows(self) -> list[int]:
        """The constraints that have a limit. Readers drop the others."""
        return [row for row, limits in enumerate(self.limits) if limits != (-math.inf, math.inf)]


def file_names(parts: Mapping[str, slice], size: int, letter: str, ending: str) -> list[str]:
    """Distinct names such as `cost` or `z(0)` for the entries: the user's, as far as the format allows."""
    names = [f"{letter}({index})" for index in range(size)]
    for name, part in parts.items():
        stem = (NOT_IN_LP_NAMES if ending == ".lp" else NOT_IN_MPS_NAMES).sub("_", name)[:LONGEST_NAME]
        if ending == ".lp" and (READS_AS_NUMBER.match(stem) or HEADING.fullmatch(stem) or stem == ONE):
            stem = f"_{stem}"
        count = len(names[part])
        names[part] = [stem] if count == 1 else [f"{stem}({index})" for index in range(count)]
    return names if len(set(names)) == size else [f"{name}_{index}" for index, name in enumerate(names)]


def _after_objective(constraints: Mapping[str, slice]) -> dict[str, slice]:
    """The places of the constraints among the functions."""
    return {
        name: slice(1 + (part.start or 0), 1 + part.stop, part.step) for name, part in constraints.items()
    }


def _first_beyond_quadratic(body: Symbolic, names: list[str]) -> str:
    """Words that name the first function which is not quadratic."""
    for row in np.flatnonzero(body.bent).tolist():
        function = body.f if row == OBJECTIVE else body.g[row - 1]
        lifted = Symbolic(body.x, body.p, function, body.g[:0]).lifted
        if lifted is None or not lifted.norms.is_empty():
            culprit = "the objective" if row == OBJECTIVE else f"constraint '{names[row]}'"
            return f"and {culprit} has others"
    return "and the model has a rounding, a comparison or a call"


def write_mps(program: Program, name: str) -> str:
    """The text of an MPS file. Raises `Stopped` for a program that is not quadratic."""
    table = _Table.of(program, ".mps")
    lines = [f"NAME {NOT_IN_MPS_NAMES.sub('_', name)[:LONGEST_NAME]} FREE"]  # or CBC reads fixed columns
    if program.maximize:  # GLPK refuses the section, so it is left out where it can be
        lines += ["OBJSENSE", " MAX"]
    senses, sides, ranges = [f" N {table.rows[OBJECTIVE]}"], [], []
    for row in table.binding_rows:
        lower, upper = table.limits[row]
        sense = "E" if lower == upper else "L" if lower == -math.inf else "G"
        senses.append(f" {sense} {table.rows[row]}")
        sides.append(f" RHS {table.rows[row]} {upper if sense == 'L' else lower!r}")
        if sense == "G" and upper < math.inf:
            ranges.append(f" RANGE {table.rows[row]} {upper - lower!r}")
    lines += ["ROWS", *senses, "COLUMNS", *_mps_columns(table), "RHS", *sides]
    lines += ["RANGES", *ranges] if ranges else []
    lines += ["BOUNDS", *_mps_bounds(table), *_mps_products(table)]
    lines += ["SOS"] if table.sets else []
    for number, each in enumerate(table.sets, 1):
        lines.append(f" S{each.order} SOS set{number}")
        lines += [f"    {table.columns[member]} {rank}" for rank, member in enumerate(each.members, 1)]
    return "\n".join([*lines, "ENDATA", ""])


def _mps_columns(table: _Table) -> Iterator[str]:
    kept = [OBJECTIVE, *table.binding_rows]
    matrix = table.functions.linear[kept].tocsc()
    rows, values = [table.rows[kept[row]] for row in matrix.indices.tolist()], matrix.data.tolist()
    is_within_markers = False
    for column, (start, stop) in enumerate(pairwise(matrix.indptr.tolist())):
        if table.integer[column] != is_within_markers:
            is_within_markers = not is_within_markers
            yield f" MARKER 'MARKER' '{'INTORG' if is_within_markers else 'INTEND'}'"
        name = table.columns[column]
        yield from (f" {name} {rows[entry]} {values[entry]!r}" for entry in range(start, stop))
        if start == stop:
            yield f" {name} {table.rows[OBJECTIVE]} 0"
    if is_within_markers:
        yield " MARKER 'MARKER' 'INTEND'"
    if table.constant:  # readers disagree on the sign of a right-hand side of the objective
        yield f" {ONE} {table.rows[OBJECTIVE]} {table.constant!r}"


def _mps_bounds(table: _Table) -> Iterator[str]:
    for column, (name, (lower, upper)) in enumerate(zip(table.columns, table.bounds, strict=True)):
        if column in table.semicontinuous:
            yield f" LO BOUND {name} {max(lower, -MPS_INFINITY)!r}"
            yield f" SC BOUND {name} {min(upper, MPS_INFINITY)!r}"
        elif lower == upper:
            yield f" FX BOUND {name} {lower!r}"
        elif (lower, upper) == (-math.inf, math.inf):
            yield f" FR BOUND {name}"
        else:
            if lower:
                yield f" MI BOUND {name}" if lower == -math.inf else f" LO BOUND {name} {lower!r}"
            if upper < math.inf:
                yield f" UP BOUND {name} {upper!r}"
            elif table.integer[column]:  # which readers would take for binary
                yield f" PL BOUND {name}"
    if table.constant:
        yield f" FX BOUND {ONE} 1"


def _mps_products(table: _Table) -> Iterator[str]:
    """The objective's section has half of Q for x Q x / 2, and a constraint's all of Q for x Q x."""
    names = table.columns
    for row in sorted(table.products.keys() & {OBJECTIVE, *table.binding_rows}):
        yield "QUADOBJ" if row == OBJECTIVE else f"QCMATRIX {table.rows[row]}"
        for left, right, weight in table.products[row]:
            if row == OBJECTIVE:
                yield f" {names[left]} {names[right]} {2 * weight if left == right else weight!r}"
            elif left == right:
                yield f" {names[left]} {names[right]} {weight!r}"
            else:
                yield f" {names[left]} {names[right]} {weight / 2!r}"
                yield f" {names[right]} {names[left]} {weight / 2!r}"


def write_lp(program: Program) -> str:
    """The text of an LP file. Raises `Stopped` for a program that the format cannot hold."""
    table = _Table.of(program, ".lp")
    lines = ["Maximize" if program.maximize else "Minimize"]
    lines += [f" {table.rows[OBJECTIVE]}: {_lp_sum(table, OBJECTIVE)}", "Subject To", *_lp_rows(table)]
    lines.append("Bounds")
    for name, (lower, upper) in zip(table.columns, table.bounds, strict=True):
        lines.append(f" {lower:+} <= {name} <= {upper:+}")
    lines += [f" 1 <= {ONE} <= 1"] if table.constant else []
    lists = {
        "Generals": np.flatnonzero(table.integer).tolist(),
        "Semi-Continuous": sorted(table.semicontinuous),
    }
    for heading, columns in lists.items():
        lines += [heading, *(f" {table.columns[column]}" for column in columns)] if columns else []
    lines += ["SOS"] if table.sets else []
    for number, each in enumerate(table.sets, 1):
        members = [f"{table.columns[member]}:{rank}" for rank, member in enumerate(each.members, 1)]
        lines.append(f" set{number}: S{each.order}:: {_wrap_lines(members)}")
    return "\n".join([*lines, "End", ""])


def _lp_rows(table: _Table) -> Iterator[str]:
    taken = set(table.rows)

    def unused(name: str) -> str:
        while name in taken:
            name += "_"
        return name

    for row in table.binding_rows:
        name = table.rows[row]
        lower, upper = table.limits[row]
        terms = _lp_sum(table, row)
        is_two_sided = lower > -math.inf and upper < math.inf
        if is_two_sided and row in table.products:
            cause = f".lp holds no quadratic equation or range, and constraint '{name}' is one"
            raise Stopped("unsupported", f"{cause}. Write .mps or .nl.")
        if lower == upper:
            yield f" {name}: {terms} = {upper!r}"
        elif is_two_sided:  # few readers take a range
            yield f" {unused(f'{name}_lower')}: {terms} >= {lower!r}"
            yield f" {unused(f'{name}_upper')}: {terms} <= {upper!r}"
        else:
            yield f" {name}: {terms} " + (f"<= {upper!r}" if upper < math.inf else f">= {lower!r}")


def _lp_sum(table: _Table, row: int) -> str:
    linear, names = table.functions.linear, table.columns
    if row == OBJECTIVE:  # with every variable, so that a reader finds them all, and in their order
        columns, weights = range(len(names)), (linear[[row]].toarray().ravel() + 0.0).tolist()
    else:
        span = slice(linear.indptr[row], linear.indptr[row + 1])
        columns, weights = linear.indices[span].tolist(), linear.data[span].tolist()
    terms = [f"{weight:+} {names[column]}" for column, weight in zip(columns, weights, strict=True)]
    if row == OBJECTIVE and table.constant:  # GLPK takes no constant
        terms.append(f"{table.constant:+} {ONE}")
    if row in table.products:
        factor = 2 if row == OBJECTIVE else 1
        terms.append("+ [")
        for left, right, weight in table.products[row]:
            second = "^ 2" if left == right else f"* {names[right]}"
            terms.append(f"{factor * weight:+} {names[left]} {second}")
        terms.append("] / 2" if row == OBJECTIVE else "]")
    return _wrap_lines(terms or [f"0 {names[0]}"])


def _wrap_lines(terms: list[str]) -> str:
    return "\n  ".join(" ".join(terms[at : at + TERMS_A_LINE]) for at in range(0, len(terms), TERMS_A_LINE))
