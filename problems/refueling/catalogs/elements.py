"""Element sets as catalogs publish them, and their idealization to the geosynchronous circle."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from math import atan2, degrees, hypot, radians
from pathlib import Path
from typing import Any

import numpy as np

from orbitbench.modeling.errors import InputError
from orbitbench.problems.reading.dates import parse_moment
from orbitbench.problems.reading.documents import parse_json
from orbitbench.problems.reading.table import fold, read_table
from orbitbench.problems.refueling.orbits import DAY_S, RADIAN_S, TURN

NUMBERS = (
    "MEAN_MOTION",
    "ECCENTRICITY",
    "INCLINATION",
    "RA_OF_ASC_NODE",
    "ARG_OF_PERICENTER",
    "MEAN_ANOMALY",
)
NAMES = ("OBJECT_NAME", "NORAD_CAT_ID")
SYNCHRONOUS = DAY_S / (TURN * RADIAN_S)  # revolutions a day
MOST_DRIFT = 0.02  # of the mean motion: a graveyard orbit 300 km up is still taken
MOST_ECCENTRICITY = 0.1
MOST_AGE = timedelta(days=1000)


@dataclass(frozen=True)
class Elements:
    """One object's mean elements, in revolutions a day and degrees. `place` is where the file has it."""

    place: str
    name: str
    number: int | None
    epoch: datetime
    mean_motion: float
    eccentricity: float
    inclination: float
    node: float
    perigee: float
    anomaly: float

    def on_circle(self, epoch: datetime) -> dict[str, float]:
        """The plane and direction that SGP4 gives for `epoch`. Raises ValueError for an unfit object."""
        from sgp4.api import SGP4_ERRORS, WGS72, Satrec

        if not (
            abs(self.mean_motion / SYNCHRONOUS - 1) <= MOST_DRIFT and self.eccentricity <= MOST_ECCENTRICITY
        ):
            raise ValueError(
                f"is not geosynchronous: it makes {self.mean_motion:.4g} revolutions a day at an "
                f"eccentricity of {self.eccentricity:.2g}. Leave it out, or `select` the targets."
            )
        if abs(epoch - self.epoch) > MOST_AGE:
            raise ValueError(
                f"has elements of {self.epoch:%Y-%m-%d}, over {MOST_AGE.days} days from the epoch "
                f"{epoch:%Y-%m-%d}. Choose a nearer `epoch`, or newer elements."
            )
        days = (self.epoch - datetime(1949, 12, 31)) / timedelta(days=1)
        perigee, tilt, anomaly, node = map(radians, (self.perigee, self.inclination, self.anomaly, self.node))
        rate, orbit = self.mean_motion * TURN / 1440, Satrec()
        orbit.sgp4init(WGS72, "i", 0, days, 0, 0, 0, self.eccentricity, perigee, tilt, anomaly, rate, node)
        error, r, v = orbit.sgp4_tsince((epoch - self.epoch) / timedelta(minutes=1))
        if error:
            raise ValueError(f"cannot be brought to the epoch ({SGP4_ERRORS[error]}). Leave it out.")
        normal = np.cross(r, v) / np.linalg.norm(np.cross(r, v))
        node = atan2(normal[0], -normal[1])
        rising = np.array([np.cos(node), np.sin(node), 0])
        return {
            "inclination_deg": degrees(atan2(hypot(normal[0], normal[1]), normal[2])),
            "raan_deg": degrees(node) % 360,
            "phase_deg": degrees(atan2(np.cross(normal, rising) @ r, rising @ r)) % 360,
        }


def elements_of(place: str, record: dict[str, Any], mistakes: list[str]) -> list[Elements]:
    """The object of one record with OMM's keys; or none, and its faults added to `mistakes`."""
    name, number = (str(record.get(key) or "").strip() for key in NAMES)
    number = number.removesuffix(".0")  # as pandas writes it
    values, faults = [], []
    for key in ("EPOCH", *NUMBERS):
        try:
            values.append(_value(key, record.get(key)))
        except ValueError as error:
            faults.append(f"{key} {error}.")
    if not (name or number):
        faults.append("has neither OBJECT_NAME nor NORAD_CAT_ID. Give one.")
    if number and not (number.isdecimal() and len(number) < 10):
        faults.append(f"NORAD_CAT_ID should be a whole number, not '{number[:20]}'.")
    mistakes += [f"{place} ({name or number or 'unnamed'}): {fault}" for fault in faults]
    return (
        []
        if faults
        else [Elements(place, name or str(int(number)), int(number) if number else None, *values)]
    )


def _value(key: str, given: Any) -> Any:
    if given is None or given == "":
        raise ValueError("is missing. Add it, or download the file again if it is cut off")
    if key == "EPOCH":
        return parse_moment(given)
    low, high = {"MEAN_MOTION": (0, 100), "ECCENTRICITY": (0, 1), "INCLINATION": (0, 180)}.get(
        key, (-360, 360)
    )
    with suppress(TypeError, ValueError, OverflowError):
        if not isinstance(given, bool) and low <= float(given) <= high:
            return float(given)
    raise ValueError(f"should be a number from {low} to {high}, not {str(given)[:20]!r}")


def from_omm_json(text: str, path: Path, mistakes: list[str]) -> list[Elements]:
    data = parse_json(text, path)
    objects = []
    for count, record in enumerate(data if isinstance(data, list) else [data], 1):
        if not isinstance(record, dict):
            raise InputError(
                f"{path}: item {count} is no OMM record. Give a list of objects with OMM's keys."
            )
        objects += elements_of(f"object {count}", {fold(k).upper(): v for k, v in record.items()}, mistakes)
    return objects


def from_omm_table(path: Path, mistakes: list[str]) -> list[Elements]:
    table = read_table(path, ["EPOCH", *NUMBERS])
    if table.cells[-1][-1] == "" and table.cells[1:] and all(row[-1] != "" for row in table.cells[:-1]):
        mistakes.append(f"line {table.lines[-1]}: ends early, so the file is cut off. Download it again.")
        table.lines.pop(), table.cells.pop()
    columns = table.take(NUMBERS, ["EPOCH", *filter(table.has, NAMES)])
    records = ({key: cells[k] for key, cells in columns.items()} for k in range(len(table.lines)))
    return [
        found
        for line, record in zip(table.lines, records, strict=True)
        for found in elements_of(f"line {line}", record, mistakes)
    ]
