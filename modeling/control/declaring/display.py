"""A problem as equations, in text or LaTeX."""

from collections.abc import Iterator, Mapping
from itertools import islice
from math import prod

import casadi as ca
import numpy as np

from orbitbench.modeling.control.problem import ControlProblem
from orbitbench.modeling.declaring.symbols import Shape
from orbitbench.modeling.expressions.printing import Line, Printer
from orbitbench.modeling.program import Vector

MOST_LINES = 30  # of one kind


def lines(problem: ControlProblem, *, latex: bool) -> list[Line]:
    """The objective, dynamics and constraints, each line as its heading, its equation and its name."""
    equations = problem.equations
    write = Printer(latex)

    def each(column: ca.SX) -> Iterator[str]:
        return map(write.expression, column.elements())

    def part(name: str) -> ca.SX:
        return equations.k[getattr(equations.parts, name), 0]

    def within(
        column: ca.SX, bounds: Vector, shapes: Mapping[str, Shape] | None = None
    ) -> Iterator[tuple[str, str]]:
        names = [name for name, shape in (shapes or {}).items() for _ in range(prod(shape))]
        for row in np.flatnonzero(np.isfinite(bounds).any(axis=0)):
            yield (
                write.relation(write.expression(column[int(row)]), *bounds[:, row]),
                names[row] if names else "",
            )

    rate = r"\frac{{d\,{}}}{{dt}} = {}" if latex else "{}' = {}"
    integral = r"{} = \int \left({}\right) dt" if latex else "{} = ∫ ({}) dt"
    groups: dict[str, list[Iterator[tuple[str, str]]]] = {
        "maximize" if equations.maximize else "minimize": [
            ((written, "") for written in each(equations.objective))
        ],
        "where": [
            (
                (integral.format(*pair), "")
                for pair in zip(each(part("q")), each(equations.integrands), strict=True)
            )
        ],
        "dynamics": [
            ((rate.format(*pair), "") for pair in zip(each(equations.x), each(equations.rates), strict=True))
        ],
        "throughout": [
            within(equations.x, problem.state_bounds),
            within(equations.u, problem.control_bounds),
            within(equations.path, problem.path_bounds, equations.path_constraints),
        ],
        "subject to": [
            within(part("x0"), np.tile(problem.initial, (2, 1))),
            within(part("xf"), np.tile(problem.final, (2, 1))),
            within(equations.ends, problem.end_bounds, equations.end_constraints),
            within(part("chosen"), problem.chosen_bounds),
        ],
        "given": [within(equations.p, np.tile(problem.parameters, (2, 1)))],
    }
    written: list[Line] = []
    for heading, kinds in groups.items():
        rows = [row for kind in kinds for row in _shortened(kind, r"\dots" if latex else "…")]
        written += [("" if number else heading, *row) for number, row in enumerate(rows)]
    return written


def _shortened(rows: Iterator[tuple[str, str]], dots: str) -> list[tuple[str, str]]:
    shown = list(islice(rows, MOST_LINES + 1))
    return shown if len(shown) <= MOST_LINES else [*shown[:-1], (dots, "")]
