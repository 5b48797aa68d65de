"""CCSDS Orbit Ephemeris Messages (502.0-B, versions 1 to 3), in KVN or XML.

Comments, accelerations and covariances are passed over.
"""

import re
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Literal, NamedTuple, Self
from xml.etree import ElementTree

import numpy as np
from pydantic import Field, field_validator, model_validator

from orbitbench.modeling.errors import InputError
from orbitbench.problems.mechanics.dynamics.epochs import TIME_SYSTEMS, Epoch, TimeSystem, seconds_since
from orbitbench.problems.reading.text import read_text
from orbitbench.problems.schema import Keys

STATE_TAGS = ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
STATE_UNITS = ("km",) * 3 + ("km/s",) * 3
SHARED_KEYS = ("CENTER_NAME", "REF_FRAME", "TIME_SYSTEM")
SYNONYMS = {"J2000": "EME2000"}
NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([ed][-+]?\d+)?", re.I | re.A)
KEY_AND_VALUE = re.compile(r"([A-Za-z_]\w*)\s*=\s*(.*)")
METHODS = ("hermite", "lagrange", "linear")
USUAL_DEGREE = 7  # for a file that names none
HIGHEST_DEGREE = 31
LARGEST = 1e15  # of a coordinate, in km or km/s
TIME_ROUNDING_S = 2e-3  # the metadata often has fewer decimals than the rows

Coordinate = Annotated[float, Field(gt=-LARGEST, lt=LARGEST)]
Row = tuple[Coordinate, Coordinate, Coordinate, Coordinate, Coordinate, Coordinate, Coordinate]


class Segment(Keys):
    """Rows of a time in seconds and a state in km and km/s, which hold from `start_s` to `stop_s`."""

    interpolation: Literal["hermite", "lagrange", "linear"]
    degree: Annotated[int, Field(ge=1, le=HIGHEST_DEGREE)]
    start_s: float
    stop_s: float
    rows: Annotated[tuple[Row, ...], Field(min_length=2)]

    @model_validator(mode="after")
    def _runs_forward(self) -> Self:
        is_sorted = all(before[0] < after[0] for before, after in pairwise(self.rows))
        if not (is_sorted and self.rows[0][0] <= self.start_s < self.stop_s <= self.rows[-1][0]):
            raise ValueError("should have rows in order of time, from start_s or before to stop_s or after")
        return self


class Ephemeris(Keys):
    """What a message says of one object. Times count from `epoch`, the first that is useable."""

    object_name: str
    object_id: str
    center: str
    frame: str
    time_system: TimeSystem
    epoch: str
    segments: Annotated[tuple[Segment, ...], Field(min_length=1)]

    @property
    def duration_s(self) -> float:
        return self.segments[-1].stop_s

    @field_validator("epoch")
    @classmethod
    def _is_epoch(cls, text: str) -> str:
        return str(Epoch.parse(text))

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        is_sorted = all(a.start_s < b.start_s and a.stop_s < b.stop_s for a, b in pairwise(self.segments))
        if self.segments[0].start_s or not is_sorted:
            raise ValueError("should have segments that follow one another, from time 0")
        return self

    def __hash__(self) -> int:
        return hash((self.epoch, self.segments[-1].rows[-1]))  # all rows would take long


class _Line(NamedTuple):
    """An epoch and a state as words, and where they stand in the file."""

    place: str
    words: list[str]


@dataclass
class _Block:
    """A segment as text."""

    metadata: dict[str, str] = field(default_factory=dict)
    lines: list[_Line] = field(default_factory=list)


def read_oem(path: Path) -> Ephemeris:
    """Read a message. An `InputError` names the line or the keyword at fault."""
    text = read_text(path)
    try:
        blocks = _split_xml(text.lstrip()) if text.lstrip().startswith("<") else _split_kvn(text)
        return _assemble(blocks)
    except ValueError as error:
        raise InputError(f"{path.name}: {error}") from None


def _split_kvn(text: str) -> list[_Block]:
    blocks: list[_Block] = []
    section = "start"
    for number, line in enumerate(map(str.strip, text.splitlines()), 1):
        word, pair = line.upper(), KEY_AND_VALUE.fullmatch(line)
        if not line or word.startswith("COMMENT"):
            continue
        if section == "start":
            if not word.startswith("CCSDS_OEM_VERS"):
                raise ValueError(f"line {number} should be CCSDS_OEM_VERS = ..., as an OEM starts")
            section = "header"
        elif section == "covariance":
            if word == "META_START":
                raise ValueError(f"line {number}: COVARIANCE_STOP is missing before it")
            section = "data" if word == "COVARIANCE_STOP" else section
        elif word == "META_START" and section != "metadata":
            blocks.append(_Block())
            section = "metadata"
        elif word == "META_STOP" and section == "metadata":
            section = "data"
        elif word == "COVARIANCE_START" and section == "data":
            section = "covariance"
        elif pair and section == "metadata":
            blocks[-1].metadata[pair[1].upper()] = pair[2]
        elif not pair and section == "data":
            blocks[-1].lines.append(_Line(f"line {number}", line.split()))
        elif not (pair and section == "header"):
            raise ValueError(f"line {number}, '{line[:40]}', does not belong in the {section}")
    return blocks


def _split_xml(text: str) -> list[_Block]:
    if "<!DOCTYPE" in text:  # its entities could expand without bound
        raise ValueError("has a DOCTYPE, which an OEM does not need. Remove it")
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise ValueError(f"is not well-formed XML ({error})") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2].upper()
    messages = list(root.iter("OEM"))
    if len(messages) != 1:
        raise ValueError(f"should hold one <oem> element, not {len(messages)}")
    blocks = []
    for number, segment in enumerate(messages[0].iter("SEGMENT"), 1):
        block = _Block({each.tag: (each.text or "").strip() for each in segment.iterfind("METADATA/*")})
        for count, state in enumerate(segment.iter("STATEVECTOR"), 1):
            place = f"stateVector {count} of segment {number}"
            for tag, unit in zip(STATE_TAGS, STATE_UNITS, strict=True):
                if (entry := state.find(tag)) is None or entry.get("units", unit).lower() != unit:
                    raise ValueError(f"{place} should have {tag}, in {unit}")
            block.lines.append(_Line(place, [state.findtext(t, "").strip() for t in ("EPOCH", *STATE_TAGS)]))
        blocks.append(block)
    return blocks


def _assemble(blocks: list[_Block]) -> Ephemeris:
    if not blocks:
        raise ValueError("has no segment of ephemeris")
    center, frame, time_system = (_shared_value(blocks, key) for key in SHARED_KEYS)
    if time_system not in TIME_SYSTEMS:
        raise ValueError(f"TIME_SYSTEM = {time_system} is not handled. Use one of {', '.join(TIME_SYSTEMS)}")
    if len(objects := {block.metadata.get("OBJECT_ID", "").upper() for block in blocks}) > 1:
        raise ValueError(
            f"OBJECT_ID changes between segments ({', '.join(sorted(objects))}). Keep one object"
        )
    epochs = [_read_epochs(block, number) for number, block in enumerate(blocks, 1)]
    first = blocks[0].metadata
    origin = max(epochs[0][0], _stated_epoch(first, "USEABLE_START_TIME") or epochs[0][0])
    segments = [
        _read_segment(block, each, origin, time_system) for block, each in zip(blocks, epochs, strict=True)
    ]
    for number, (before, after) in enumerate(pairwise(segments), 2):
        if not (before.start_s < after.start_s and before.stop_s < after.stop_s):
            raise ValueError(f"segment {number} should start and stop later than the one before. Sort them")
    return Ephemeris(
        object_name=first.get("OBJECT_NAME", ""),
        object_id=first.get("OBJECT_ID", ""),
        center=center,
        frame=frame,
        time_system=time_system,
        epoch=str(origin),
        segments=tuple(segments),
    )


def _shared_value(blocks: list[_Block], key: str) -> str:
    stated = (" ".join(block.metadata.get(key, "").upper().split()) for block in blocks)
    values = list(dict.fromkeys(SYNONYMS.get(value, value) for value in stated))
    if "" in values:
        raise ValueError(f"{key} is missing from a segment's metadata. Add it")
    if len(values) > 1:
        raise ValueError(f"{key} changes from {values[0]} to {values[1]}. Export all segments with one")
    return values[0]


def _stated_epoch(metadata: dict[str, str], key: str) -> Epoch | None:
    try:
        return Epoch.parse(metadata[key]) if metadata.get(key) else None
    except ValueError as error:
        raise ValueError(f"{key}: {error}") from None


def _read_epochs(block: _Block, number: int) -> list[Epoch]:
    epochs = []
    for place, words in block.lines:
        try:
            epochs.append(Epoch.parse(words[0]))
        except ValueError as error:
            raise ValueError(f"{place}: {error}") from None
    if len(set(epochs)) < 2:
        raise ValueError(f"segment {number} should have states at two times or more")
    return epochs


def _read_state(line: _Line) -> list[float]:
    words = line.words[1:]
    if len(words) not in (6, 9):
        raise ValueError(f"{line.place} should have an epoch and 6 or 9 numbers, not {len(words)}")
    numbers = [float(w.lower().replace("d", "e")) if NUMBER.fullmatch(w) else np.inf for w in words]
    for word, number in zip(words, numbers, strict=True):
        if not abs(number) < LARGEST:
            raise ValueError(
                f"{line.place}: '{word[:30]}' should be a number under 1e15, with a decimal point"
            )
    return numbers[:6]


def _read_segment(block: _Block, epochs: list[Epoch], origin: Epoch, time_system: str) -> Segment:
    metadata = block.metadata
    rows: list[tuple[float, ...]] = []
    for line, time_s in zip(block.lines, seconds_since(origin, epochs, time_system).tolist(), strict=True):
        row = (time_s, *_read_state(line))
        if not rows or time_s > rows[-1][0]:
            rows.append(row)
        elif row != rows[-1]:
            raise ValueError(
                f"{line.place} is not later than the one before. Sort them, and start a segment at each burn"
            )

    def stated_s(key: str, default: float) -> float:
        epoch = _stated_epoch(metadata, key)
        return default if epoch is None else float(seconds_since(origin, [epoch], time_system)[0])

    first_s, last_s = rows[0][0], rows[-1][0]
    start_s = max(first_s, stated_s("USEABLE_START_TIME", first_s))
    stop_s = stated_s("USEABLE_STOP_TIME", stated_s("STOP_TIME", last_s))
    # The aim is the last state, so a file that was cut short would silently move it.
    if stop_s > last_s + (last_s - rows[-2][0]) - TIME_ROUNDING_S:
        raise ValueError(
            f"the states end at {block.lines[-1].place}, {stop_s - last_s:.6g} s before the segment's "
            "STOP_TIME. Get the whole file, or mend STOP_TIME"
        )
    stop_s = last_s if stop_s > last_s - TIME_ROUNDING_S else stop_s
    if not start_s < stop_s:
        raise ValueError(f"the segment from {block.lines[0].place} has no states in its useable time")

    method = (metadata.get("INTERPOLATION") or "lagrange").lower()
    if method not in METHODS:
        raise ValueError(f"INTERPOLATION = {method.upper()} is not handled. Use HERMITE, LAGRANGE or LINEAR")
    degree = "1" if method == "linear" else metadata.get("INTERPOLATION_DEGREE") or str(USUAL_DEGREE)
    if not (NUMBER.fullmatch(degree) and degree.lstrip("+0") in map(str, range(1, HIGHEST_DEGREE + 1))):
        raise ValueError(
            f"INTERPOLATION_DEGREE = {degree} should be a whole number from 1 to {HIGHEST_DEGREE}"
        )
    return Segment(interpolation=method, degree=int(degree), start_s=start_s, stop_s=stop_s, rows=tuple(rows))
