"""Two-line element sets, with or without name lines."""

import re
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any

from orbitbench.problems.refueling.catalogs.elements import Elements, elements_of

DATA_LINE = re.compile(r"([12]) [A-Z\d ][\d ]{3}\d(?:[A-Z ]|$)")
WIDTH = 69
ALPHA_5 = "0123456789ABCDEFGHJKLMNPQRSTUVWXYZ"  # the first digit of a catalog number over 99999
SECOND_LINE = {
    "INCLINATION": slice(8, 16),
    "RA_OF_ASC_NODE": slice(17, 25),
    "ARG_OF_PERICENTER": slice(34, 42),
    "MEAN_ANOMALY": slice(43, 51),
    "MEAN_MOTION": slice(52, 63),
}
Line = tuple[int, str]


def looks_like_tle(text: str) -> bool:
    return (
        re.search(r"(?m)^[ \t]*1 [A-Z\d ][\d ]{3}\d[A-Z ] [\w ]{8} [\d ]{5}\.\d", text[:100_000]) is not None
    )


def from_tle(text: str, mistakes: list[str]) -> list[Elements]:
    lines = [(n, line.strip()) for n, line in enumerate(text.split("\n"), 1)]
    lines = [(n, line) for n, line in lines if line and not line.startswith("#")]
    kinds = "".join(match[1] if (match := DATA_LINE.match(line)) else "n" for _, line in lines)
    objects = []
    title = max(len(kinds) - len(kinds.lstrip("n")) - 1, 0)
    for match in re.compile("n?(?:12?|2)|n").finditer(kinds, title):
        entry = lines[match.start() : match.end()]
        name = entry[0][1].removeprefix("0 ").strip() if match[0][0] == "n" else ""
        label = name[:40] or entry[-1][1][2:7].strip()
        if not match[0].endswith("12"):
            lacks = {"n": "element lines", "1": "line 2", "2": "line 1"}[match[0][-1]]
            mistakes.append(f"line {entry[-1][0]} ({label}): has no {lacks}. The file may be cut off.")
        elif faults := _faults(*entry[-2:]):
            mistakes += [f"line {number} ({label}): {fault}" for number, fault in faults]
        else:
            objects += elements_of(f"line {entry[0][0]}", _record(name, entry[-2][1], entry[-1][1]), mistakes)
    return objects


def _faults(first: Line, second: Line) -> list[Line]:
    faults = []
    for number, line in (first, second):
        checksum = (sum(int(c) for c in line[:-1] if c in "0123456789") + line[:-1].count("-")) % 10
        if len(line) != WIDTH:
            faults.append((number, f"has {len(line)} characters, not {WIDTH}. It is cut off or respaced."))
        elif line[-1] != str(checksum):
            faults.append(
                (number, f"the checksum is {line[-1]} and should be {checksum}. Download it again.")
            )
    if first[1][2:7] != second[1][2:7]:
        faults.append((second[0], "its two lines have different catalog numbers. Download it again."))
    return faults


def _record(name: str, first: str, second: str) -> dict[str, Any]:
    """The fields under OMM's keys. One that cannot be read stays as it is, to be named later."""
    number: Any = first[2:7].replace(" ", "0")
    epoch: Any = first[18:32]
    with suppress(ValueError):
        number = ALPHA_5.index(number[0]) * 10_000 + int(number[1:])
    with suppress(ValueError):
        year, day = int(epoch[:2]), float(epoch[2:])
        if 1 <= day < 367:
            epoch = datetime(year + (2000 if year < 57 else 1900), 1, 1) + timedelta(days=day - 1)
    eccentricity = "." + second[26:33].replace(" ", "0")
    fields = {key: second[columns] for key, columns in SECOND_LINE.items()}
    return fields | {
        "OBJECT_NAME": name,
        "NORAD_CAT_ID": number,
        "EPOCH": epoch,
        "ECCENTRICITY": eccentricity,
    }
