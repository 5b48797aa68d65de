"""TOML and JSON files as plain data."""

import json
import re
import tomllib
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

from orbitbench.modeling.errors import InputError
from orbitbench.problems.mistakes import MOST_LISTED, listing
from orbitbench.problems.reading.paths import PathLike
from orbitbench.problems.reading.text import MEGABYTE, read_text

MOST_TOML_BYTES = 16 * MEGABYTE
MOST_JSON_BYTES = 256 * MEGABYTE

# Common slips in a line typed by hand, with their cures.
TOML_SLIPS = {
    r"^```": "Remove the code fence.",
    "[\xa0\u2009\u202f\u200b\u3000]": "Type its spaces again: one is a special character.",
    "[\u2212\u2013]\\d": "Type the minus sign again: it is a special character.",
    r"[“”‘’]": "Use straight quotes.",  # noqa: RUF001
    r"=\s*[-+]?\d+,\d+\s*(#|$)": "Write numbers with a decimal point and no thousands separator.",
    r"=\s*\d+[/.-]\d+[/.-]\d+": "Write dates as 2021-02-18: year, month, day.",
    r"[=\[,]\s*[-+]?(\.\d|\d+\.(?!\d))": "Put a digit on both sides of the decimal point.",
    r"=\s*(True|False|TRUE|FALSE)\b": "Write true and false in lower case.",
    r'"[^"]*\\': "Write paths with / or in 'single quotes'.",
    r"(?i)=\s*[-+]?(nan|inf|infinity)\b": "Give a finite number.",
    r"=\s*[-+]?[\d.]+\s*[A-Za-z°]": "Give the number alone: the key's name carries the unit.",
    r"=\s*[A-Za-z]": 'Put text in "quotes".',
    r"^\s*\w+\s*:": "Write key = value.",
}
WHOLE_ENTRY = re.compile(r"\s*[\w.-]+\s*[=:][^\[\]#]*(\[[^\[\]#]*\]\s*)?(#.*)?")
# Strings and comments are matched first, so that only bare numbers are changed.
FORTRAN_NUMBER = re.compile(
    r'''"""[\s\S]*?"""|\'\'\'[\s\S]*?\'\'\'|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|#.*'''
    r"|(?<![\w.])(\d+(?:\.\d+)?)[dD]([-+]?\d+)(?=[ \t]*(?:[,}#\n]|\]|$))"
)


def read_toml(path: PathLike) -> dict[str, Any]:
    """A TOML file's keys. An `InputError` names each bad line with its cure."""
    text = read_text(path, MOST_TOML_BYTES)
    try:
        return _parse_toml(text)
    except (ValueError, RecursionError) as error:
        first, *more = islice(_toml_mistakes(text, error), MOST_LISTED)
        raise listing([first, *more], path) if more else InputError(f"{path}, {first}") from None


def _parse_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        return tomllib.loads(FORTRAN_NUMBER.sub(lambda m: f"{m[1]}e{m[2]}" if m[1] else m[0], text))


def _toml_mistakes(text: str, error: Exception) -> Iterator[str]:
    """The parser stops at the first. Where that line stands alone, it is left out to find the next."""
    lines = text.split("\n")
    while True:
        number, mistake = _toml_mistake(lines, str(error))
        yield mistake
        line = lines[number - 1]
        if len(text) > MEGABYTE or not WHOLE_ENTRY.fullmatch(line) or "Unclosed" in mistake:
            return
        lines[number - 1] = ""
        try:
            _parse_toml("\n".join(lines))
            return
        except (ValueError, RecursionError) as another:
            error = another


def _toml_mistake(lines: list[str], complaint: str) -> tuple[int, str]:
    """The number of the line that the parser complains of, and the mistake in a user's terms."""
    cause = complaint.partition(" (at ")[0]
    place = re.search(r"at line (\d+)", complaint)
    number = int(place[1]) if place else len(lines)
    line = lines[number - 1].strip()[:200]
    cures = [cure for slip, cure in TOML_SLIPS.items() if re.search(slip, line)]
    if "overwrite" in cause or "twice" in cause:
        cures = ["Give each key once."]
    elif not place:
        cures.append("The file may be cut off.")
    shown = f" in {line[:80]!r}" if line else ""
    cure = cures[0] if cures else "The file should be TOML."
    return number, f"line {number}: {cause}{shown}. {cure}"


def read_json(path: PathLike) -> Any:
    """A JSON file's data, as by `parse_json`."""
    return parse_json(read_text(path, MOST_JSON_BYTES), path)


def parse_json(text: str, source: PathLike) -> Any:
    """The data of a JSON text. An `InputError` names the `source`, also for a key that stands twice."""
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        cut_off = not text.rstrip().endswith(("}", "]")) or error.pos >= len(text.rstrip())
        strict = "JSON has no comments, no comma after a last item, and only double quotes."
        cure = "The file is empty, cut off or not JSON: write it again." if cut_off else strict
        if text.lstrip().startswith("```"):
            cure = "Remove the code fence."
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
    """Refuse a `format` over the `newest`. Call it first: newer keys would only look like mistakes."""
    version = data.get("format")
    if isinstance(version, int) and version > newest:
        raise InputError(
            f"format: {version} is newer than this orbitbench reads ({newest}). Upgrade orbitbench."
        )
