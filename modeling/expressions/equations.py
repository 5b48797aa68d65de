"""A plain model as the lines of its equations."""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from orbitbench.modeling.expressions.printing import Line, Printer
from orbitbench.modeling.named.layout import Layout, Part, Parts
from orbitbench.modeling.program import Program

MOST_PARTS = 30  # named variables, constraints or parameters that are shown
MOST_ENTRIES = 4  # of each

Entries = Iterator[tuple[str, str]]  # each a written equation and a remark


def equations(program: Program, layout: Layout, *, latex: bool = False) -> list[Line]:
    """The objective, constraints, variables and parameters. A long model is cut short, and says so."""
    writer = _Writer(program, layout, latex)
    objectives = [(writer.function("f", row), "") for row in range(program.body.objectives)]
    sections = {
        "maximize" if program.maximize else "minimize": objectives,
        "subject to": _first_entries(layout.constraints, writer.constraint),
        "over": _first_entries(layout.variables, writer.variable),
        "with": _first_entries(layout.parameters, writer.parameter),
    }
    return [
        ("" if number else heading, equation, remark)
        for heading, entries in sections.items()
        for number, (equation, remark) in enumerate(entries)
    ]


class _Writer:
    """Writes a program's parts. What has no scalar expression, as in a black box, goes by a name."""

    def __init__(self, program: Program, layout: Layout, latex: bool) -> None:
        self.program = program
        self.is_scalar_graph = program.is_symbolic and isinstance(program.symbolic.x, ca.SX)
        names = {}
        if self.is_scalar_graph:
            symbols = ca.vertcat(program.symbolic.x, program.symbolic.p).elements()
            shown = layout.variables.entry_names() + layout.parameters.entry_names()
            names = {symbol.element_hash(): name for symbol, name in zip(symbols, shown, strict=True)}
        self.printer = Printer(latex, names)

    def function(self, name: str, row: int) -> str:
        """One row of `f` or of `g`."""
        if not self.is_scalar_graph:
            return self.printer.name(f"{name}[{row}]")
        entry = ca.SX(getattr(self.program.body, name))[row]
        return self.printer.expression(-entry if name == "f" and self.program.maximize else entry)

    def constraint(self, name: str, part: Part) -> Entries:
        for row, entry in enumerate(part.entry_names(name), part.place.start):
            lower, upper = self.program.constraint_lower[row], self.program.constraint_upper[row]
            yield self.printer.relation(self.function("g", row), lower, upper), entry

    def variable(self, name: str, part: Part) -> Entries:
        columns = self.program.lower, self.program.upper, self.program.integer
        for entry, (lower, upper, integer) in _entries(name, part, *columns):
            remarks = []
            if entry == name and part.shape:
                remarks.append(f"{'x'.join(map(str, part.shape))} entries")
            if integer:
                remarks.append("integer")
            yield self.printer.relation(self.printer.name(entry), lower, upper), ", ".join(remarks)

    def parameter(self, name: str, part: Part) -> Entries:
        values = np.nan_to_num(self.program.parameters, nan=np.inf)  # NaN, for no value, equals nothing
        for entry, (value,) in _entries(name, part, values):
            equals = "" if value == np.inf else f" = {self.printer.number(value)}"
            yield self.printer.name(entry) + equals, ""


def _first_entries(parts: Parts, write: Callable[[str, Part], Entries]) -> list[tuple[str, str]]:
    """The first entries of the first parts, with a line of dots for what is left out."""
    entries = []
    for name, part in islice(parts.items(), MOST_PARTS):
        first = list(islice(write(name, part), MOST_ENTRIES + 1))
        entries += first[:MOST_ENTRIES]
        if len(first) > MOST_ENTRIES:
            entries.append(("...", f"{part.place.stop - part.place.start - MOST_ENTRIES} more of {name}"))
    if len(parts) > MOST_PARTS:
        entries.append(("...", f"{len(parts) - MOST_PARTS} more"))
    return entries


def _entries(name: str, part: Part, *columns: NDArray[Any]) -> Iterator[tuple[str, list[float]]]:
    """Each entry's name and values, or the part's name once if they are all alike."""
    table = np.column_stack([column[part.place] for column in columns]).astype(float)
    are_alike = (table == table[0]).all()
    return zip([name] if are_alike else part.entry_names(name), table.tolist(), strict=False)
