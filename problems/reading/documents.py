"""TOML and JSON files as plain data."""

import json
import re
import tomllib
from collections.abc import Mapping
from typing import Any

from orbitbench.modeling.errors import InputError
from orbitbench.problems.reading.text import MEGABYTE, PathLike, read_text

MOST_TOML_BYTES = 16 * MEGABYTE
MOST_JSON_BYTES = 256 * MEGABYTE

# Common slips in a line typed by hand, with their cures.
TOML_SLIPS = {
    r"[“”‘’]": "Use straight quotes.",  # noqa: RUF001
    r"=\s*[-+]?\d+,\d+\s*(#|$)": "Write numbers with a decimal point and no thousands separator.",
    r"=\s*\d+[/.-]\d+[/.-]\d+": "Write dates as 2021-02-18: year, month, day.",
    r"[=\[,]\s*[-+]?(\.\d|\d+\.(?!\d))": "Put a digit on both sides of the decimal point.",
    r"=\s*(True|False|TRUE|FALSE)\b": "Write true and false in lower case.",
    r'"[^"]*\\': "Write paths with / or in 'single quotes'.",
    r"=\s*[-+]?[\d.]+\s*[A-Za-z°]": "Give the number alone: the key's name carries the unit.",
    r"=\s*[A-Za-z]": 'Put text in "quotes".',
    r"^\s*\w+\s*:": "Write key = value.",
}
# Strings and comments are matched first, so that only bare numbers are changed.
FORTRAN_NUMBER = re.compile(
    r'''"""[\s\S]*?"""|\'\'\'[\s\S]*?\'\'\'|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|#.*'''
    r"|(?<![\w.])(\d+(?:\.\d+)?)[dD]([-+]?\d+)(?=[ \t]*(?:[,}#\n]|\]|$))"
)


def read_toml(path: PathLike) -> dict[str, Any]:
    text = read_text(path, MOST_TOML_BYTES)
    try:
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            return tomllib.loads(FORTRAN_NUMBER.sub(lambda m: f"{m[1]}e{m[2]}" if m[1] else m[0], text))
    except (ValueError, RecursionError) as error:
        raise InputError(_toml_mistake(path, text, str(error))) from None


def _toml_mistake(path: PathLike, text: str, complaint: str) -> str:
    cause, lines = complaint.partition(" (at ")[0], text.split("\n")
    place = re.search(r"at line (\d+)", complaint)
    number = int(place[1]) if place else len(lines)
    line = lines[number - 1].strip()[:200]
    cures = [cure for slip, cure in TOML_SLIPS.items() if re.search(slip, line)]
    if "overwrite" in cause or "twice" in cause:
        cures = ["Give each key once."]
    elif not place:
        cures.append("The file may be cut off.")
    shown = f" in {line[:80]!r}" if line else ""
    return f"{path}, line {number}: {cause}{shown}. {[*cures, 'The file should be TOML.'][0]}"


def read_json(path: PathLike) -> Any:
    return parse_json(read_text(path, MOST_JSON_BYTES), path)


def parse_json(text: str, source: PathLike) -> Any:
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        cut_off = not text.rstrip().endswith(("}", "]")) or error.pos >= len(text.rstrip())
        cure = "The file is empty, cut off or not JSON: write it again." if cut_off else "It should be JSON."
        raise InputError(f"{source}, line {error.lineno}: {error.msg}. {cure}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source}: cannot be read as JSON: {error}") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(table := dict(pairs)) < len(pairs):
        seen: set[str] = set()
        for key, _ in pairs:
            if key in seen:
                raise ValueError(f"the key '{key}' stands twice in one object. Give it once.")
            seen.add(key)
    return table


def require_known_format(data: Mapping[str, Any], newest: int) -> None:
    """Before any other key is judged: a newer format has keys that would only look like mistakes."""
    version = data.get("format")
    if isinstance(version, int) and version > newest:
        raise InputError(
            f"format: {version} is newer than this orbitbench reads ({newest}). Upgrade orbitbench."
        )
