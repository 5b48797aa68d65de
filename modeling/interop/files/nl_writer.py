"""Writes a program as a text .nl file, by Pyomo's writer, with the names that go beside it."""

from io import StringIO

import pyomo.core as po
from pyomo.repn.plugins.nl_writer import NLWriter

from orbitbench.modeling.errors import Stopped
from orbitbench.modeling.expressions.choices import OrderedSet
from orbitbench.modeling.interop.pyomo import to_pyomo
from orbitbench.modeling.named.named_program import NamedProgram


def write_nl(named: NamedProgram) -> dict[str, str]:
    """The texts of the files .nl, .col and .row, by ending. Raises `Stopped` if the format cannot hold it."""
    program = named.program
    variables, constraints = named.layout.variables.entry_names(), named.layout.constraints.entry_names()
    model = to_pyomo(program)
    if program.maximize:
        model.f.set_value(-model.f.expr)
        model.f.sense = po.maximize
    for number, choice in enumerate(program.choices):
        if not isinstance(choice, OrderedSet):
            cause = f".nl holds no semi-continuous variable, and '{variables[choice.variable]}' is one"
            raise Stopped("unsupported", f"{cause}. Write .mps or .lp.")
        members = {member: rank for rank, member in enumerate(choice.members, 1)}
        ordered = po.SOSConstraint(var=model.x, index=list(choice.members), weights=members, sos=choice.order)
        model.add_component(f"set{number}", ordered)

    text = StringIO()
    written = NLWriter().write(model, text, linear_presolve=False, scale_model=False)
    if len(written.variables) < len(variables):  # Pyomo drops those that no function uses
        unused = set(model.x) - {variable.index() for variable in written.variables}
        kept = [model.x[index] for index in sorted(unused)]
        text = StringIO()
        written = NLWriter().write(
            model, text, linear_presolve=False, scale_model=False, export_nonlinear_variables=kept
        )
    columns = [variables[variable.index()] for variable in written.variables]
    rows = [constraints[constraint.index()] for constraint in written.constraints]
    return {
        ".nl": text.getvalue(),
        ".col": _one_name_a_line(columns),
        ".row": _one_name_a_line([*rows, "objective"]),
    }


def _one_name_a_line(names: list[str]) -> str:
    return "".join(" ".join(name.split()) + "\n" for name in names)
