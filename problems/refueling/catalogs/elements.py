"""One object's mean elements, from a record with OMM's keys, and their idealization to the circle."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from math import atan2, degrees, hypot, radians
from typing import Any, NamedTuple

import numpy as np

from orbitbench.problems.mechanics.vectors import Floats
from orbitbench.problems.reading.dates import parse_moment
from orbitbench.problems.refueling.orbits import DAY_S, MOST_DRIFT, RADIAN_S, TURN


class Quantity(NamedTuple):
    """The range and the unit of one of OMM's numbers."""

    low: float
    high: float
    unit: str


QUANTITIES = {
    "MEAN_MOTION": Quantity(0, 100, "rev/day"),
    "ECCENTRICITY": Quantity(0, 1, "n/a"),
    "INCLINATION": Quantity(0, 180, "deg"),
    "RA_OF_ASC_NODE": Quantity(-360, 360, "deg"),
    "ARG_OF_PERICENTER": Quantity(-360, 360, "deg"),
    "MEAN_ANOMALY": Quantity(-360, 360, "deg"),
}
NAME_KEYS = ("OBJECT_NAME", "NORAD_CAT_ID")
# The values under which the numbers mean what SGP4 takes them for. A record may leave these keys out.
METADATA = {
    "CENTER_NAME": ("EARTH",),
    "REF_FRAME": ("TEME",),
    "TIME_SYSTEM": ("UTC",),
    "MEAN_ELEMENT_THEORY": ("SGP4", "SGP/SGP4", "SDP4", "SGP4/SDP4"),
    "EPHEMERIS_TYPE": ("0", "2", "3"),  # as published, SGP4 and SDP4; 4 is SGP4-XP
}
WITH_UNIT = re.compile(r"(?P<number>[^\[]*)\[(?P<unit>[^\]]*)\]\s*")
ALPHA_5 = "ABCDEFGHJKLMNPQRSTUVWXYZ"  # for 10 to 33 ten thousands, in a catalog number of five characters

SYNCHRONOUS = DAY_S / (TURN * RADIAN_S)  # revolutions a day
STATION_KEEPING_DEG_DAY = 0.1  # a slower drift is one that the operator will undo
MOST_ECCENTRICITY = 0.1
MOST_AGE = timedelta(days=1000)
SGP4_DAY_ZERO = datetime(1949, 12, 31)
MINUTE = timedelta(minutes=1)
DAY = timedelta(days=1)


@dataclass(frozen=True)
class Elements:
    """One object of a catalog.

    Attributes:
        place: Where the file has it.
        name: Its own, or else its number.
        number: In the catalog.
        epoch: Of the elements.
        values: By the keys of `QUANTITIES`, in their units.
        foreign_metadata: Those under which SGP4 would misread the values, each with its value.
    """

    place: str
    name: str
    number: int | None
    epoch: datetime
    values: Mapping[str, float]
    foreign_metadata: list[str]

    def on_circle(self, epoch: datetime) -> dict[str, float]:
        """A target's angles, from the plane and direction that SGP4 gives for `epoch`, and its drift.

        Raises:
            ValueError: For an unfit object. The message goes on from its name.
        """
        self._require_fit(epoch)
        position, velocity = self._propagate(epoch)
        normal = np.cross(position, velocity)
        normal /= np.linalg.norm(normal)
        node = atan2(normal[0], -normal[1])
        rising = np.array([np.cos(node), np.sin(node), 0])
        phase = atan2(np.cross(normal, rising) @ position, rising @ position)
        drift_deg_day = 360 * (self.values["MEAN_MOTION"] - SYNCHRONOUS)
        return {
            "inclination_deg": degrees(atan2(hypot(normal[0], normal[1]), normal[2])),
            "raan_deg": degrees(node) % 360,
            "phase_deg": degrees(phase) % 360,
            "drift_deg_day": drift_deg_day if abs(drift_deg_day) > STATION_KEEPING_DEG_DAY else 0.0,
        }

    def _require_fit(self, epoch: datetime) -> None:
        if self.foreign_metadata:
            raise ValueError(_refuse_metadata(self.foreign_metadata))
        mean_motion, eccentricity = self.values["MEAN_MOTION"], self.values["ECCENTRICITY"]
        if abs(mean_motion / SYNCHRONOUS - 1) > MOST_DRIFT or eccentricity > MOST_ECCENTRICITY:
            raise ValueError(
                f"is not geosynchronous: it makes {mean_motion:.4g} revolutions a day at an "
                f"eccentricity of {eccentricity:.2g}. Leave it out, or `select` the targets."
            )
        if abs(epoch - self.epoch) > MOST_AGE:
            raise ValueError(
                f"has elements of {self.epoch:%Y-%m-%d}, over {MOST_AGE.days} days from the epoch "
                f"{epoch:%Y-%m-%d}. Choose a nearer `epoch`, or newer elements."
            )

    def _propagate(self, epoch: datetime) -> tuple[Floats, Floats]:
        from sgp4.api import SGP4_ERRORS, WGS72, Satrec

        orbit = Satrec()
        no_drag = (0, 0, 0)
        orbit.sgp4init(
            WGS72,
            "i",
            0,
            (self.epoch - SGP4_DAY_ZERO) / DAY,
            *no_drag,
            self.values["ECCENTRICITY"],
            radians(self.values["ARG_OF_PERICENTER"]),
            radians(self.values["INCLINATION"]),
            radians(self.values["MEAN_ANOMALY"]),
            self.values["MEAN_MOTION"] * TURN / (DAY / MINUTE),
            radians(self.values["RA_OF_ASC_NODE"]),
        )
        error, position, velocity = orbit.sgp4_tsince((epoch - self.epoch) / MINUTE)
        if error:
            raise ValueError(f"cannot be brought to the epoch ({SGP4_ERRORS[error]}). Leave it out.")
        return np.array(position), np.array(velocity)


def read_elements(place: str, record: Mapping[str, Any], mistakes: list[str]) -> Elements | None:
    """The object of one record; or None, with its faults added to `mistakes`."""
    name = _text(record.get("OBJECT_NAME"))
    written_number = _text(record.get("NORAD_CAT_ID"))
    number = catalog_number(written_number)
    foreign_metadata = _foreign_metadata(record)
    values, faults = {}, []
    for key in ("EPOCH", *QUANTITIES):
        try:
            values[key] = _read_value(key, record.get(key))
        except ValueError as error:
            faults.append(f"{key} {error}.")
    if not (name or written_number):
        faults.append("has neither OBJECT_NAME nor NORAD_CAT_ID. Give one.")
    if written_number and number is None:
        faults.append(f"NORAD_CAT_ID should be a whole number, not '{written_number[:20]}'.")
    if not faults:
        return Elements(place, name or str(number), number, values.pop("EPOCH"), values, foreign_metadata)
    if foreign_metadata:  # another theory has other keys, so that is the cause
        faults = [_refuse_metadata(foreign_metadata)]
    mistakes += [f"{place} ({name or written_number or 'unnamed'}): {fault}" for fault in faults]
    return None


def catalog_number(text: str) -> int | None:
    """The number that is written in digits, or in Alpha-5 as A0123 for 100123. None for any other text."""
    text = text.strip().upper().removesuffix(".0")  # as pandas writes it
    if re.fullmatch(rf"[{ALPHA_5}]\d{{4}}", text):
        return (10 + ALPHA_5.index(text[0])) * 10_000 + int(text[1:])
    return int(text) if re.fullmatch(r"\d{1,9}", text) else None


def _text(given: Any) -> str:
    return "" if given is None else str(given).strip()


def _foreign_metadata(record: Mapping[str, Any]) -> list[str]:
    stated = {key: _text(record.get(key)).upper().removesuffix(".0") for key in METADATA}
    return [
        f"{key} {value[:20]}, not {METADATA[key][0]}"
        for key, value in stated.items()
        if value and value not in METADATA[key]
    ]


def _refuse_metadata(foreign: list[str]) -> str:
    return (
        f"has {', and '.join(foreign)}. Only SGP4's elements can be read: download those, "
        "or give the object's angles in a table of targets."
    )


def _read_value(key: str, given: Any) -> Any:
    if given is None or given == "":
        raise ValueError("is missing. Add it, or download the file again if it is cut off")
    if key == "EPOCH":
        return parse_moment(given)
    low, high, unit = QUANTITIES[key]
    if isinstance(given, str) and (parts := WITH_UNIT.fullmatch(given)):
        if parts["unit"].strip().lower() != unit:
            raise ValueError(f"is in '{parts['unit'][:20]}'. Give it in OMM's unit, {unit}")
        given = parts["number"]
    with suppress(TypeError, ValueError, OverflowError):
        if not isinstance(given, bool) and low <= float(given) <= high:
            return float(given)
    raise ValueError(f"should be a number from {low} to {high}, not {str(given)[:20]!r}")
