"""A problem as equations, in text or LaTeX."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from math import prod

import casadi as ca
import numpy as np

from orbitbench.modeling.control.phases import PhasedProblem
from orbitbench.modeling.control.problem import ControlProblem, link_name, shared_name
from orbitbench.modeling.declaring.symbols import Shape
from orbitbench.modeling.expressions.printing import Line, Printer
from orbitbench.modeling.program import Vector

MOST_LINES = 30  # of one kind
MOST_PHASES = 12
Groups = dict[str, list[Iterator[tuple[str, str]]]]  # by heading, each kind's equations with their names


def lines(problem: ControlProblem | PhasedProblem, *, latex: bool) -> list[Line]:
    """The objective, dynamics and constraints, each line as its heading, its equation and its name."""
    dots = r"\dots" if latex else "…"
    phases: tuple[ControlProblem, ...]
    if isinstance(problem, ControlProblem):
        phases, objective = (problem,), problem.equations.objective
    else:
        assert problem.statement.objective is not None
        phases, objective = problem.phases, problem.statement.objective.expression
    write = Printer(latex, _scalar_names(phases))
    first = phases[0]
    written = [("maximize" if first.equations.maximize else "minimize", write.expression(objective), "")]
    for phase in phases[:MOST_PHASES]:
        if isinstance(problem, PhasedProblem):
            written.append(("phase", write.name(phase.equations.name), ""))
        written += _under_headings(_groups(phase, write), dots)
    if len(phases) > MOST_PHASES:
        written.append(("phase", dots, f"{len(phases) - MOST_PHASES} more"))
    given = (
        (write.relation(write.expression(symbol), value, value), "")
        for symbol, value in zip(first.equations.p.elements(), first.parameters, strict=True)
    )
    return written + _under_headings({"given": [given]}, dots)


def _scalar_names(phases: Sequence[ControlProblem]) -> dict[int, str]:
    """The names of the declared scalars by their hashes, lest one named x_1 be shown as an entry x[1]."""
    names = {}
    for phase in phases:
        equations = phase.equations
        shapes = {**equations.states, **equations.controls, **equations.variables, **equations.parameters}
        for symbol in ca.vertcat(equations.x, equations.u, equations.k, equations.p).elements():
            if shapes.get(symbol.name().removeprefix(f"{equations.name}.")) == ():
                names[symbol.element_hash()] = symbol.name()
    return names


def _groups(problem: ControlProblem, write: Printer) -> Groups:
    """The lines of one phase."""
    equations = problem.equations
    latex = write.latex

    def define(template: str, symbols: ca.SX, expressions: ca.SX) -> Iterator[tuple[str, str]]:
        for symbol, expression in zip(symbols.elements(), expressions.elements(), strict=True):
            yield template.format(write.expression(symbol), write.expression(expression)), ""

    def part(name: str) -> ca.SX:
        return equations.k[getattr(equations.parts, name), 0]

    def within(
        column: ca.SX, bounds: Vector, shapes: Mapping[str, Shape] | None = None
    ) -> Iterator[tuple[str, str]]:
        names = [_label(name) for name, shape in (shapes or {}).items() for _ in range(prod(shape))]
        for row in np.flatnonzero(np.isfinite(bounds).any(axis=0)):
            yield (
                write.relation(write.expression(column[int(row)]), *bounds[:, row]),
                names[row] if names else "",
            )

    rate = r"\frac{{d\,{}}}{{dt}} = {}" if latex else "{}' = {}"
    integral = r"{} = \int \left({}\right) dt" if latex else "{} = ∫ ({}) dt"
    return {
        "where": [define(integral, part("q"), equations.integrands)],
        "dynamics": [define(rate, equations.x, equations.rates)],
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
    }


def _under_headings(groups: Groups, dots: str) -> list[Line]:
    written: list[Line] = []
    for heading, kinds in groups.items():
        rows = [row for kind in kinds for row in _shorten(kind, dots)]
        written += [("" if number else heading, *row) for number, row in enumerate(rows)]
    return written


def _label(name: str) -> str:
    """The name of a constraint as the user knows it."""
    return "link" if name.startswith(link_name("")) else name.removeprefix(shared_name(""))


def _shorten(rows: Iterator[tuple[str, str]], dots: str) -> list[tuple[str, str]]:
    shown = list(islice(rows, MOST_LINES + 1))
    return shown if len(shown) <= MOST_LINES else [*shown[:-1], (dots, "")]
