"""The `grid` of a suite's entry: its points, and the labels that tell them apart."""

import json
from collections.abc import Iterator, Mapping
from itertools import product
from math import prod
from typing import Any

GRID = "grid"
MOST_POINTS = 100_000  # as many as a suite may have runs
POINT_IN_LABEL = 200  # characters
# These say what an entry is, and are no setting of it.
ENTRY_KEYS = ("name", "label", "problem", "seeded", "grid_point")

KeyPath = tuple[str, ...]  # `engine.thrust_n` in TOML is a table within a table
Point = dict[str, Any]  # by dotted key, one value of each


def is_grid(value: Any) -> bool:
    """Only a table of lists is one. Anything else under that name is an ordinary option."""
    if not isinstance(value, Mapping):
        return False
    leaves = [leaf for _, leaf in _leaves(value)]
    return bool(leaves) and all(isinstance(leaf, list) for leaf in leaves)


def expand(keys: Mapping[str, Any]) -> Iterator[tuple[dict[str, Any], Point]]:
    """For each point of an entry's grid, the entry's keys with those values set, and the point.

    Raises:
        ValueError: If the grid is a mistake.
    """
    fixed = {key: value for key, value in keys.items() if key != GRID}
    axes = dict(_leaves(keys[GRID]))
    is_whole_instance = "problem" in fixed
    if is_whole_instance:  # it has no overrides, whose dots would be read later
        axes = {tuple(".".join(path).split(".")): values for path, values in axes.items()}
    _require_valid(axes, set() if is_whole_instance else {".".join(path) for path, _ in _leaves(fixed)})
    for values in product(*axes.values()):
        at_point = fixed
        for path, value in zip(axes, values, strict=True):
            at_point = _with_value(at_point, path, value)
        yield at_point, {".".join(path): value for path, value in zip(axes, values, strict=True)}


def label_at(label: str, point: Mapping[str, Any]) -> str:
    """Such as `radau (intervals=10)`, or `radau (degree=3, intervals=10)` for `radau (degree=3)`."""
    if not point:
        return label
    return f"{label[:-1]}, {_text(point)})" if label.endswith(")") else f"{label} ({_text(point)})"


def label_off_grid(label: str, point: Mapping[str, Any]) -> str:
    """The label to which `label_at` added this point."""
    if point and label.endswith(ending := f", {_text(point)})"):
        return f"{label.removesuffix(ending)})"
    return label.removesuffix(f" ({_text(point)})") if point else label


def _text(point: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={value}" for key, value in point.items())[:POINT_IN_LABEL]


def _leaves(table: Mapping[str, Any], path: KeyPath = ()) -> Iterator[tuple[KeyPath, Any]]:
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _leaves(value, (*path, key))
        else:
            yield (*path, key), value


def _require_valid(axes: Mapping[KeyPath, list[Any]], fixed_keys: set[str]) -> None:
    for path, values in axes.items():
        key = ".".join(path)
        if key in ENTRY_KEYS:
            raise ValueError(f"grid.{key}: is no option. List the entries one by one")
        if key in fixed_keys:
            raise ValueError(f"grid.{key}: is also set beside the grid. Give it in one place")
        if not values:
            raise ValueError(f"grid.{key}: is empty. List its values")
        if len({json.dumps(value, sort_keys=True) for value in values}) < len(values):
            raise ValueError(f"grid.{key}: lists a value twice. Give each once")
    if prod(map(len, axes.values())) > MOST_POINTS:
        raise ValueError(f"grid: has over {MOST_POINTS:,} points. List fewer values")


def _with_value(table: Any, path: KeyPath, value: Any) -> Any:
    if not path:
        return value
    table = table if isinstance(table, Mapping) else {}
    return {**table, path[0]: _with_value(table.get(path[0]), path[1:], value)}
