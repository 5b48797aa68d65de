"""Validation errors in a user's terms: every mistake at once, each with its key and its cure."""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from types import NoneType
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo

from orbitbench.modeling.errors import InputError, suggest

Location = tuple[str | int, ...]
AModel = TypeVar("AModel", bound=BaseModel)

MOST_LISTED = 25
LONGEST_SHOWN = 60  # characters of a wrong value
DEEPEST_KEY = 6  # no schema nests deeper, though data may


def listing(mistakes: Sequence[str], source: object = None) -> InputError:
    """One error for all the mistakes of a file."""
    prefix = f"{source}: " if source else ""
    if len(mistakes) == 1:
        return InputError(prefix + mistakes[0])
    lines = [f"  {mistake}".replace("\n", "\n  ") for mistake in mistakes[:MOST_LISTED]]
    if len(mistakes) > MOST_LISTED:
        lines.append(f"  and {len(mistakes) - MOST_LISTED} more")
    return InputError("\n".join([f"{prefix}{len(mistakes)} mistakes:", *lines]))


def validate(schema: type[AModel], data: Any, folder: Path | None = None) -> AModel:
    """Build a pydantic model from plain data.

    Args:
        schema: The model's class.
        data: As a user wrote it.
        folder: That to which paths in the data are relative; None if it may name no files.

    Raises:
        InputError: One, which lists every mistake.
    """
    mistakes = list(_misplaced_booleans(schema, data))
    try:
        valid = schema.model_validate(data, context={"folder": folder})
    except ValidationError as error:
        mistakes += _explain(schema, data, error)
    if mistakes:
        raise listing(mistakes)
    return valid


def _explain(schema: type[BaseModel], data: Any, error: ValidationError) -> list[str]:
    """One line for each wrong key. A missing key is left out if a misspelled one points to it."""
    by_key: dict[Location, list[str]] = {}
    missing = []
    for detail in error.errors(include_url=False):
        location = detail["loc"]
        if detail["type"] == "missing":
            missing.append(_place(schema, location[:-1], data) + location[-1:])
            continue
        place = _place(schema, location, data)
        if (reason := _reason(schema, place, detail)) not in by_key.setdefault(place, []):
            by_key[place].append(reason)
    for place in missing:
        advised = (r for key, reasons in by_key.items() if key[:-1] == place[:-1] for r in reasons)
        if not any(f"Did you mean '{place[-1]}'" in reason for reason in advised):
            by_key[place] = [f"is missing; add {_what_to_add(schema, place)}"]
    # Where one branch of a union got further, the other branches' complaints are noise.
    parents = {place[:depth] for place in by_key for depth in range(1, len(place))}
    return [
        f"{_dotted(place)}: {', or '.join(reasons)}" if place else ", or ".join(reasons)
        for place, reasons in by_key.items()
        if place not in parents
    ]


def _reason(schema: type[BaseModel], place: Location, detail: Mapping[str, Any]) -> str:
    """One of pydantic's complaints, in the words of a file's author."""
    kind, given = detail["type"], detail["input"]
    if kind == "extra_forbidden":
        return f"unknown key. {_cure_for_unknown(schema, place)}"
    if kind in ("value_error", "assertion_error"):
        return str(detail["ctx"]["error"])
    if kind in ("model_type", "dict_type", "model_attributes_type"):
        return f"should be a table of keys, not {_brief(given)}"
    if kind in ("float_parsing", "int_parsing") and re.search(r"\d,\d", str(given)):
        return f"the comma in {_brief(given)} is ambiguous. Write a decimal point and no thousands separator"
    reason = detail["msg"].removeprefix("Input ").split(", unable to parse")[0].replace("tuple", "list")
    reason = reason.replace(" after validation", "").replace("Tuple", "List")
    return reason if kind in ("too_short", "too_long") else f"{reason}, not {_brief(given)}"


def _what_to_add(schema: type[BaseModel], place: Location) -> str:
    required = [key for key, field in _keys_at(schema, place).items() if field.is_required()]
    return f"it, with the keys {', '.join(required)}" if required else "it"


def _cure_for_unknown(schema: type[BaseModel], place: Location) -> str:
    """In TOML, a key that is added at the end of a file lands in the last table."""
    name = str(place[-1])
    if len(place) > 1 and name in _keys_at(schema, ()):
        return "It belongs at the top, above the first [table]."
    homes = [table for table in _keys_at(schema, ()) if name in _keys_at(schema, (table,))]
    if homes and (len(place) == 1 or place[0] not in homes):
        return f"It is a key of {' and '.join(homes)}: move it there, or remove it."
    return suggest(name, _keys_at(schema, place[:-1]))


def _keys_at(schema: type[BaseModel], place: Location) -> dict[str, FieldInfo]:
    tables = filter(_is_table, _types_at(schema, place))
    return {field.alias or key: field for table in tables for key, field in table.model_fields.items()}


def _place(schema: type[BaseModel], location: Location, data: Any) -> Location:
    """The keys of a pydantic location, without the names it gives to a union's branches."""
    place: list[str | int] = []
    for step in location:
        in_list = isinstance(data, list | tuple) and isinstance(step, int) and step < len(data)
        if in_list or (isinstance(data, Mapping) and step in data):
            data = data[step]
        elif step not in _keys_at(schema, tuple(place)) and not (isinstance(step, int) and place):
            continue
        place.append(step)
    return tuple(place)


def _misplaced_booleans(schema: type[BaseModel], data: Any, place: Location = ()) -> Iterator[str]:
    """pydantic would read `true` as the number 1."""
    if isinstance(data, bool):
        types = _types_at(schema, place)
        if {int, float} & {t for t in types if isinstance(t, type)} and bool not in types:
            yield f"{_dotted(place)}: should be a number, not {str(data).lower()}"
    elif isinstance(data, Mapping | list | tuple) and len(place) < DEEPEST_KEY:
        for step, value in data.items() if isinstance(data, Mapping) else enumerate(data):
            if type(value) not in (float, int, str, NoneType):
                yield from _misplaced_booleans(schema, value, (*place, step))


def _types_at(schema: type[BaseModel], place: Location) -> list[Any]:
    """The types that the schema allows at a place, with unions and containers opened."""
    types: list[Any] = [schema]
    for step in place:
        fields = [t.model_fields[step] for t in types if _is_table(t) and step in t.model_fields]
        if fields:
            types = [leaf for field in fields for leaf in _leaves(field.annotation)]
        elif isinstance(step, str):
            types = [t for t in types if not _is_table(t)]
    return types


def _leaves(annotation: Any) -> Iterator[Any]:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Literal:
        yield from map(type, arguments)
    elif not arguments:
        yield annotation
    else:
        for argument in arguments[:1] if origin is Annotated else arguments:
            yield from _leaves(argument)


def _is_table(annotation: Any) -> bool:
    return isinstance(annotation, type) and issubclass(annotation, BaseModel)


def _dotted(place: Location) -> str:
    return "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in place).lstrip(".")


def _brief(value: Any) -> str:
    if isinstance(value, Mapping | list | tuple):
        return "a table" if isinstance(value, Mapping) else "a list"
    text = repr(value) if isinstance(value, str) else str(value)
    return text if len(text) <= LONGEST_SHOWN else f"{text[: LONGEST_SHOWN - 3]}..."
