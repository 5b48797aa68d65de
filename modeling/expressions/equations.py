"""A plain model as the lines of its equations."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from orbitbench.modeling.expressions.printing import Line, Printer
from orbitbench.modeling.layout import Layout, Part
from orbitbench.modeling.program import Program

MOST_PARTS, MOST_ENTRIES = 30, 4


def equations(program: Program, layout: Layout, *, latex: bool = False) -> list[Line]:
    """Long models are cut short, and say by how much."""
    body, names = program.body, {}
    is_scalar_graph = program.is_symbolic and isinstance(program.symbolic.x, ca.SX)
    if is_scalar_graph:
        symbols = ca.vertcat(program.symbolic.x, program.symbolic.p).elements()
        shown = layout.variables.entry_names() + layout.parameters.entry_names()
        names = {symbol.element_hash(): name for symbol, name in zip(symbols, shown, strict=True)}
    printer = Printer(latex, names)

    def written(function: str, row: int) -> str:
        if not is_scalar_graph:
            return printer.name(f"{function}[{row}]")
        entry = ca.SX(getattr(body, function))[row]
        return printer.expression(-entry if function == "f" and program.maximize else entry)

    def constraint(name: str, part: Part) -> Iterator[tuple[str, str]]:
        for row, entry in enumerate(part.entry_names(name), part.place.start):
            lower, upper = program.constraint_lower[row], program.constraint_upper[row]
            yield printer.relation(written("g", row), lower, upper), entry

    def variable(name: str, part: Part) -> Iterator[tuple[str, str]]:
        for entry, (lower, upper, integer) in _entries(
            name, part, program.lower, program.upper, program.integer
        ):
            size = "x".join(map(str, part.shape)) + " entries" if entry == name and part.shape else ""
            remark = ", ".join(filter(None, [size, "integer" if integer else ""]))
            yield printer.relation(printer.name(entry), lower, upper), remark

    def parameter(name: str, part: Part) -> Iterator[tuple[str, str]]:
        for entry, (value,) in _entries(name, part, np.nan_to_num(program.parameters, nan=np.inf)):
            yield printer.name(entry) + ("" if value == np.inf else f" = {printer.number(value)}"), ""

    sense = "maximize" if program.maximize else "minimize"
    lines = [("" if row else sense, written("f", row), "") for row in range(body.objectives)]
    sections = [
        ("subject to", layout.constraints, constraint),
        ("over", layout.variables, variable),
        ("with", layout.parameters, parameter),
    ]
    for heading, parts, write in sections:
        rows = []
        for name, part in islice(parts.items(), MOST_PARTS):
            first = list(islice(write(name, part), MOST_ENTRIES + 1))
            more = f"{part.place.stop - part.place.start - MOST_ENTRIES} more of {name}"
            rows += first if len(first) <= MOST_ENTRIES else [*first[:MOST_ENTRIES], ("...", more)]
        if len(parts) > MOST_PARTS:
            rows.append(("...", f"{len(parts) - MOST_PARTS} more"))
        lines += [("" if number else heading, *row) for number, row in enumerate(rows)]
    return lines


def _entries(name: str, part: Part, *columns: NDArray[Any]) -> Iterator[tuple[str, list[float]]]:
    """Each entry's name and values, or the part's name once if they are all alike."""
    table = np.column_stack([column[part.place] for column in columns]).astype(float)
    return zip([name] if (table == table[0]).all() else part.entry_names(name), table.tolist(), strict=False)
