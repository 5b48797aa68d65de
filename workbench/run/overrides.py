"""Replacing an instance's keys by their dotted names."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from orbitbench.modeling.errors import InputError
from orbitbench.problems.reading.paths import is_file, user_path

TABLE_ENDINGS = (".csv", ".tsv", ".txt", ".xlsx", ".tle", ".json", ".xml", ".kvn", ".oem")


def apply_overrides(data: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """A copy with the overrides in place. A number indexes a list, and the value None removes a key."""
    changed = dict(data)
    for key, value in overrides.items():
        changed = _replace_at(changed, _path_of(key), _from_current_folder(value), key)
    return changed


def reaches_into_file(data: Mapping[str, Any], key: str) -> bool:
    """Whether the key names a part of a table that the data hold only as a file's name."""
    first, *rest = _path_of(key)
    return bool(rest) and isinstance(value := data.get(first), str | Path) and bool(Path(value).suffix)


def _path_of(key: str) -> list[str]:
    return str(key).replace("[", ".").replace("]", "").split(".")


def _replace_at(within: Any, path: list[str], value: Any, key: str) -> Any:
    """A copy of a table or a list, with the value at the end of this path of names. `key` is for errors."""
    if not path:
        return value
    name, rest = path[0], path[1:]
    if isinstance(within, list | tuple):
        if not name.isdecimal() or int(name) >= len(within):
            raise InputError(f"{key}: '{name}' should be an index from 0 to {len(within) - 1}.")
        return [_replace_at(v, rest, value, key) if i == int(name) else v for i, v in enumerate(within)]
    if within is not None and not isinstance(within, Mapping):
        raise InputError(f"{key}: the value before '{name}' is not a table. Set it as a whole.")
    table = dict(within or {})
    if value is None and name not in table:
        raise InputError(f"{key}: cannot be removed, as the instance has no such key.")
    table[name] = _replace_at(table.get(name), rest, value, key)
    if table[name] is None:
        del table[name]
    return table


def _from_current_folder(value: Any) -> Any:
    """A file named in an override is meant from the current folder, not from the instance's."""
    ending = Path(value).suffix.lower() if isinstance(value, str | Path) else ""
    if ending in TABLE_ENDINGS or (ending and is_file(value)):
        return str(user_path(value).absolute())
    return value
