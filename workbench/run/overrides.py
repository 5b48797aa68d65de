"""Replacing an instance's keys by their dotted names."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from orbitbench.modeling.errors import InputError
from orbitbench.problems.reading.paths import is_file, user_path

TABLE_ENDINGS = (".csv", ".tsv", ".txt", ".xlsx", ".tle", ".json", ".xml", ".kvn")


def overridden(data: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """A copy with the overrides in place. A number indexes a list, and the value None removes a key."""
    changed = dict(data)
    for key, value in overrides.items():
        steps = str(key).replace("[", ".").replace("]", "").split(".")
        changed = _replaced(changed, steps, _anchored(value), key)
    return changed


def _replaced(within: Any, steps: list[str], value: Any, key: str) -> Any:
    if not steps:
        return value
    step, rest = steps[0], steps[1:]
    if isinstance(within, list | tuple):
        if not step.isdecimal() or int(step) >= len(within):
            raise InputError(f"{key}: '{step}' should be an index from 0 to {len(within) - 1}.")
        return [_replaced(v, rest, value, key) if i == int(step) else v for i, v in enumerate(within)]
    if within is not None and not isinstance(within, Mapping):
        raise InputError(f"{key}: the value before '{step}' is not a table. Set it as a whole.")
    table = dict(within or {})
    if value is None and step not in table:
        raise InputError(f"{key}: cannot be removed, as the instance has no such key.")
    table[step] = _replaced(table.get(step), rest, value, key)
    if table[step] is None:
        del table[step]
    return table


def _anchored(value: Any) -> Any:
    """A file named in an override is meant from the current folder, not from the instance's."""
    ending = Path(value).suffix.lower() if isinstance(value, str | Path) else ""
    if ending in TABLE_ENDINGS or (ending and is_file(value)):
        return str(user_path(value).absolute())
    return value
