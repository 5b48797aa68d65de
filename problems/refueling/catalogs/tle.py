"""Two-line element sets, with or without name lines."""

import re
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any, NamedTuple

from orbitbench.problems.refueling.catalogs.omm import Records

TLE_SIGN = re.compile(r"(?m)^[ \t]*1 [A-Z\d ][\d ]{3}\d[A-Z ] [\w ]{8} [\d ]{5}\.\d")
DATA_LINE = re.compile(r"([12]) [A-Z\d ][\d ]{3}\d(?:[A-Z ]|$)")
# In a text with a letter for each line, "n" for a name and else its number: one object, whole or not.
ENTRY = re.compile("n?(?:12?|2)|n")
LACKS_AFTER = {"n": "element lines", "1": "line 2", "2": "line 1"}
WIDTH = 69
FIRST_YEAR = 1957  # a year has two digits, and none is before the first satellite

NUMBER = slice(2, 7)  # on both lines
EPOCH = slice(18, 32)
EPHEMERIS_TYPE = 62
ECCENTRICITY = slice(26, 33)  # on the second line, after an unwritten decimal point
SECOND_LINE = {
    "INCLINATION": slice(8, 16),
    "RA_OF_ASC_NODE": slice(17, 25),
    "ARG_OF_PERICENTER": slice(34, 42),
    "MEAN_ANOMALY": slice(43, 51),
    "MEAN_MOTION": slice(52, 63),
}


class _Line(NamedTuple):
    number: int
    text: str


def read_tle_records(text: str, mistakes: list[str]) -> Records:
    """The sound element sets under OMM's keys, by their places. The others are added to `mistakes`."""
    lines = [_Line(number, line.strip()) for number, line in enumerate(text.split("\n"), 1)]
    lines = [line for line in lines if line.text and not line.text.startswith("#")]
    kinds = "".join(match[1] if (match := DATA_LINE.match(line.text)) else "n" for line in lines)
    title_lines = max(len(kinds) - len(kinds.lstrip("n")) - 1, 0)
    records = {}
    for match in ENTRY.finditer(kinds, title_lines):
        entry = lines[match.start() : match.end()]
        name = entry[0].text.removeprefix("0 ").strip() if match[0].startswith("n") else ""
        label = name[:40] or entry[-1].text[NUMBER].strip()
        if not match[0].endswith("12"):
            lacks = LACKS_AFTER[match[0][-1]]
            mistakes.append(f"line {entry[-1].number} ({label}): has no {lacks}. The file may be cut off.")
            continue
        first, second = entry[-2:]
        if faults := _faults(first, second):
            mistakes += [f"line {number} ({label}): {fault}" for number, fault in faults]
        else:
            records[f"line {entry[0].number}"] = _record(name, first.text, second.text)
    return records


def _faults(first: _Line, second: _Line) -> list[tuple[int, str]]:
    faults = []
    for number, line in (first, second):
        digits = [int(character) for character in line[:-1] if character in "0123456789"]
        checksum = (sum(digits) + line[:-1].count("-")) % 10
        if len(line) != WIDTH:
            faults.append((number, f"has {len(line)} characters, not {WIDTH}. It is cut off or respaced."))
        elif line[-1] != str(checksum):
            faults.append(
                (number, f"the checksum is {line[-1]} and should be {checksum}. Download it again.")
            )
    if first.text[NUMBER] != second.text[NUMBER]:
        faults.append((second.number, "its two lines have different catalog numbers. Download it again."))
    return faults


def _record(name: str, first: str, second: str) -> dict[str, Any]:
    return {
        "OBJECT_NAME": name,
        "NORAD_CAT_ID": first[NUMBER].replace(" ", "0"),
        "EPOCH": _epoch(first[EPOCH]),
        "EPHEMERIS_TYPE": first[EPHEMERIS_TYPE],
        "ECCENTRICITY": "." + second[ECCENTRICITY].replace(" ", "0"),
        **{key: second[columns] for key, columns in SECOND_LINE.items()},
    }


def _epoch(field: str) -> datetime | str:
    """From the year and the day in it. A field that cannot be read stays as it is, to be named later."""
    with suppress(ValueError):
        year = FIRST_YEAR + (int(field[:2]) - FIRST_YEAR) % 100
        day = float(field[2:])
        if 1 <= day < 367:
            return datetime(year, 1, 1) + timedelta(days=day - 1)
    return field
