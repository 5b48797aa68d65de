"""A function's keyword-only arguments as options, validated by their annotations."""

import inspect
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

from pydantic import BaseModel, ConfigDict, create_model

from orbitbench.problems.mistakes import validate


@cache
def option_schema(function: Callable[..., Any]) -> type[BaseModel]:
    parameters = inspect.signature(function).parameters.values()
    open_ended = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters)
    fields: dict[str, Any] = {
        p.name: (_annotation(function, p), ... if p.default is p.empty else p.default)
        for p in parameters
        if p.kind is p.KEYWORD_ONLY
    }
    config = ConfigDict(
        extra="allow" if open_ended else "forbid",
        allow_inf_nan=False,
        arbitrary_types_allowed=True,
        protected_namespaces=(),
    )
    return create_model("Options", __config__=config, **fields)


def _annotation(function: Callable[..., Any], parameter: inspect.Parameter) -> Any:
    if not isinstance(parameter.annotation, str):
        return Any if parameter.annotation is parameter.empty else parameter.annotation
    try:  # postponed annotations are the function's own source text
        return eval(parameter.annotation, inspect.unwrap(function).__globals__)
    except NameError:
        return Any


def accepts(function: Callable[..., Any], options: Mapping[str, Any]) -> bool:
    schema = option_schema(function)
    return schema.model_config["extra"] == "allow" or options.keys() <= schema.model_fields.keys()


def valid_options(function: Callable[..., Any], options: Mapping[str, Any]) -> dict[str, Any]:
    if not options and not _needs_options(function):
        return {}
    valid = validate(option_schema(function), options)
    return {name: value for name, value in valid if name in options}


@cache
def _needs_options(function: Callable[..., Any]) -> bool:
    parameters = inspect.signature(function).parameters.values()
    return any(p.kind is p.KEYWORD_ONLY and p.default is p.empty for p in parameters)
