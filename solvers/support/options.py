"""Native options: one way to refuse an unknown name or a value of the wrong type."""

import re
from collections.abc import Iterable, Mapping
from math import inf
from numbers import Real
from time import perf_counter
from typing import Any

import numpy as np

from orbitbench.modeling.errors import InputError, suggest
from orbitbench.modeling.program import Program

INTEGER_RANGE = 2**31  # the libraries' integers wrap around there
SHORTEST_LIMIT_S = 1e-9  # some libraries take a limit of zero for none
TYPE_NAMES = {
    bool: "true or false",
    int: "a whole number below 2^31",
    float: "a number",
    str: "text",
    dict: "a table",
}


def convert_options(solver: str, options: Mapping[str, Any], types: Mapping[str, type]) -> dict[str, Any]:
    """The options as plain values of their types. A type outside `TYPE_NAMES` takes any value."""
    for name in options:
        if name not in types:
            raise InputError(f"{solver} has no option '{name}'. {suggest(str(name), types)}")
    return {name: _convert(solver, name, value, types[name]) for name, value in options.items()}


def require_serial(solver: str, options: Mapping[str, Any]) -> None:
    """Refuse the values of SciPy's options that would evaluate points elsewhere, or several at once."""
    for name, serial in {"workers": 1, "vectorized": False}.items():
        if options.get(name, serial) != serial:
            reason = f"a run counts and times its evaluations one by one, so give {name}={serial}."
            raise option_error(solver, {name: options[name]}, reason)


def types_of(defaults: Mapping[str, Any]) -> dict[str, type]:
    """The types for `typed`, from an example of each option."""
    return {name: type(value) for name, value in defaults.items()}


def attribute_types(native: object) -> dict[str, type]:
    """The types for `typed`, from a library's object that has an attribute for each option."""
    values = {name: getattr(native, name) for name in dir(native) if not name.startswith("_")}
    return types_of({name: value for name, value in values.items() if not callable(value)})


def with_time_limit(options: Mapping[str, Any], name: str, deadline: float) -> dict[str, Any]:
    """The options with the seconds until the deadline under this name, unless the user gave fewer."""
    if deadline == inf:
        return dict(options)
    remaining_s = max(deadline - perf_counter(), SHORTEST_LIMIT_S)
    return {**options, name: min(remaining_s, options.get(name, inf))}


def in_program_terms(
    program: Program,
    options: Mapping[str, Any],
    *,
    values: Iterable[str] = (),
    differences: Iterable[str] = (),
) -> dict[str, Any]:
    """Restate options that speak of the model's objective for f, which is minimized and may be scaled.

    Args:
        program: What the library gets.
        options: The user's.
        values: The names of those that are values of the objective, such as a target.
        differences: The names of those that are differences of it, such as an absolute gap.
    """
    restated = dict(options)
    for name in restated.keys() & values:
        restated[name] = program.in_sense(options[name]) / program.objective_unit
    for name in restated.keys() & differences:
        restated[name] = options[name] / program.objective_unit
    return restated


def option_error(solver: str, options: Mapping[str, Any], reason: object) -> InputError:
    """The error for options that the library itself turned down."""
    given = ", ".join(f"{name}={value!r}" for name, value in options.items())
    words = " ".join(re.split(r"what:|\.[ch]pp:\d+:", str(reason))[-1].split())
    return InputError(f"{solver} refuses the options {given}: {words}")


def _convert(solver: str, name: str, value: Any, kind: type) -> Any:
    if kind not in TYPE_NAMES:
        return value
    if not _fits(value, kind):
        raise InputError(f"Option '{name}' of {solver} must be {TYPE_NAMES[kind]}, not {value!r}.")
    return kind(value)


def _fits(value: Any, kind: type) -> bool:
    if isinstance(value, bool | np.bool_):
        return kind is bool
    if not isinstance(value, Real):
        return isinstance(value, kind)
    number = float(value)
    if kind is int:
        return -INTEGER_RANGE <= number < INTEGER_RANGE and number.is_integer()
    return kind is float and not np.isnan(number)
