"""The standard form of a plain model, whatever it was written in."""

from collections.abc import Mapping
from pkgutil import resolve_name
from typing import Any

from orbitbench.modeling.interop import translator_of
from orbitbench.modeling.model import Model
from orbitbench.modeling.named.named_program import NamedProgram
from orbitbench.modeling.program import Program


def named_program(model: Any, parameters: Mapping[str, Any] | None = None) -> NamedProgram:
    """A `Model`, a `Program` or another library's model as it now stands, with these parameter values."""
    if isinstance(model, Model):
        return NamedProgram(model.name, model.program(parameters), model.layout)
    if isinstance(model, Program):
        return NamedProgram.of(model).with_parameters(parameters)
    if isinstance(model, NamedProgram):
        return model.with_parameters(parameters)
    translator = translator_of(model)
    if translator is None:
        raise TypeError(f"a {type(model).__name__} is no model")
    return resolve_name(translator)(model, parameters)
