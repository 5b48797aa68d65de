"""The standard form of a plain model, whatever it was written in."""

from collections.abc import Mapping
from typing import Any

from orbitbench.modeling.model import Model
from orbitbench.modeling.named_program import NamedProgram
from orbitbench.modeling.program import Program


def named_program(model: Any, parameters: Mapping[str, Any] | None = None) -> NamedProgram:
    """A `Model`, a `Program` or a Pyomo model as it now stands, with these parameter values."""
    if isinstance(model, Model):
        return NamedProgram(model.name, model.program(parameters), model.layout)
    if isinstance(model, Program):
        return NamedProgram.of(model).with_parameters(parameters)
    if isinstance(model, NamedProgram):
        return model.with_parameters(parameters)
    from orbitbench.modeling.interop.pyomo import translate  # slow to import

    return translate(model, parameters).named
