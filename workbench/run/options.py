"""Functions' keyword-only arguments as options, validated by their annotations."""

import inspect
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

from pydantic import BaseModel, ConfigDict, create_model

from orbitbench.formulations.formulation import Formulation
from orbitbench.modeling.errors import InputError
from orbitbench.problems.mistakes import validate

Function = Callable[..., Any]


@cache
def option_schema(*functions: Function) -> type[BaseModel]:
    """A pydantic model with a field for each keyword-only argument of these functions."""
    fields: dict[str, Any] = {
        name: (
            _annotation(function, parameter),
            ... if parameter.default is parameter.empty else parameter.default,
        )
        for function in reversed(functions)
        for name, parameter in _keywords(function).items()
    }
    config = ConfigDict(
        extra="allow" if any(map(_takes_any_keyword, functions)) else "forbid",
        allow_inf_nan=False,
        arbitrary_types_allowed=True,
        protected_namespaces=(),
    )
    return create_model(
        "Options", __config__=config, **{name: fields[name] for name in option_names(*functions)}
    )


def option_names(*functions: Function) -> list[str]:
    """The keyword-only arguments of these functions, each once."""
    return list(dict.fromkeys(name for function in functions for name in _keywords(function)))


def accepts(formulation: Formulation, options: Mapping[str, Any]) -> bool:
    """Whether the formulation knows the name of each of these options."""
    known = set(option_names(*formulation.functions))
    return _takes_any_keyword(formulation.function) or options.keys() <= known


def valid_options(options: Mapping[str, Any], *functions: Function) -> dict[str, Any]:
    """The options as values of the annotated types, or an `InputError` that lists every mistake."""
    if not options and not any(map(_needs_options, functions)):
        return {}
    valid = validate(option_schema(*functions), options)
    return {name: value for name, value in valid if name in options}


def formulation_options(formulation: Formulation, options: Mapping[str, Any]) -> dict[str, Any]:
    """As `valid_options`, for a formulation with its steps."""
    try:
        return valid_options(options, *formulation.functions)
    except InputError as error:
        raise InputError(f"options of '{formulation.name}': {error}") from None


def options_for(function: Function, options: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the options that this function takes."""
    takes_all = _takes_any_keyword(function)
    return {name: value for name, value in options.items() if takes_all or name in _keywords(function)}


@cache
def _keywords(function: Function) -> dict[str, inspect.Parameter]:
    parameters = inspect.signature(function).parameters
    return {name: each for name, each in parameters.items() if each.kind is each.KEYWORD_ONLY}


@cache
def _takes_any_keyword(function: Function) -> bool:
    return any(each.kind is each.VAR_KEYWORD for each in inspect.signature(function).parameters.values())


def _needs_options(function: Function) -> bool:
    return any(each.default is each.empty for each in _keywords(function).values())


def _annotation(function: Function, parameter: inspect.Parameter) -> Any:
    if not isinstance(parameter.annotation, str):
        return Any if parameter.annotation is parameter.empty else parameter.annotation
    try:  # postponed annotations are the function's own source text
        return eval(parameter.annotation, inspect.unwrap(function).__globals__)
    except NameError:
        return Any
