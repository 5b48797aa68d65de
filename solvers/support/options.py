"""Native options: one way to refuse an unknown name or a value of the wrong type."""

import re
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from orbitbench.modeling.errors import InputError, suggest

TYPE_NAMES = {
    bool: "true or false",
    int: "a whole number below 2^31",
    float: "a number",
    str: "text",
    dict: "a table",
}


def typed(solver: str, options: Mapping[str, Any], types: Mapping[str, type]) -> dict[str, Any]:
    """The options as plain values of their types. A type outside `TYPE_NAMES` takes any value."""
    for name in options:
        if name not in types:
            raise InputError(f"{solver} has no option '{name}'. {suggest(str(name), types)}")
    return {name: _convert(solver, name, value, types[name]) for name, value in options.items()}


def merged(solver: str, options: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    """The options over the defaults, which also give the known names and their types."""
    return {**defaults, **typed(solver, options, {name: type(value) for name, value in defaults.items()})}


def refused(solver: str, options: Mapping[str, Any], reason: object) -> InputError:
    """The error for options that the library itself turned down."""
    given = ", ".join(f"{name}={value!r}" for name, value in options.items())
    words = " ".join(re.split(r"what:|\.[ch]pp:\d+:", str(reason))[-1].split())
    return InputError(f"{solver} refuses the options {given}: {words}")


def _convert(solver: str, name: str, value: Any, kind: type) -> Any:
    if isinstance(value, bool | np.bool_):
        fits = kind is bool
    elif isinstance(value, Real):
        whole = (
            -(2**31) <= float(value) < 2**31 and float(value).is_integer()
        )  # the libraries' integers wrap around
        fits = (kind is float and not np.isnan(float(value))) or (kind is int and whole)
    else:
        fits = kind is str and isinstance(value, str)
    fits |= kind is dict and isinstance(value, dict)
    if kind not in TYPE_NAMES:
        return value
    if not fits:
        raise InputError(f"Option '{name}' of {solver} must be {TYPE_NAMES[kind]}, not {value!r}.")
    return kind(value)
