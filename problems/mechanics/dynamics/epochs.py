"""Epochs as CCSDS writes them, and the seconds between them. In UTC, ERFA counts the leap seconds."""

import re
from collections.abc import Sequence
from datetime import date, timedelta
from typing import Literal, NamedTuple, get_args

import numpy as np

from orbitbench.problems.mechanics.ephemeris import DAY_S
from orbitbench.problems.mechanics.vectors import Floats

TimeSystem = Literal["UTC", "TAI", "TT", "TDB", "GPS"]
TIME_SYSTEMS = get_args(TimeSystem)
EPOCH = re.compile(r"(\d{4})-(?:(\d\d)-(\d\d)|(\d{3}))T(\d\d):(\d\d)(?::(\d\d(?:\.\d*)?))?Z?", re.I | re.A)
DECIMALS = 9  # of a written second: at orbital speeds, a hundredth of a millimeter


class Epoch(NamedTuple):
    """A reading of a calendar and a clock."""

    year: int
    month: int
    day: int
    hour: int
    minute: int
    second: float

    @classmethod
    def parse(cls, text: str) -> "Epoch":
        """From 2030-02-01T12:00:00.5 or 2030-032T12:00:00.5. Raises ValueError, with the cure."""
        mistake = ValueError(
            f"'{text[:40]}' is no epoch. Write it as 2030-02-01T12:00:00 or 2030-032T12:00:00"
        )
        if not (match := EPOCH.fullmatch(text)):
            raise mistake
        year, month, day, ordinal, hour, minute = (int(part or 0) for part in match.groups()[:6])
        second = float(match[7] or 0)
        try:
            when = date(year, 1, 1) + timedelta(days=ordinal - 1) if match[4] else date(year, month, day)
        except (ValueError, OverflowError):
            raise mistake from None
        seconds_in_minute = 61 if (hour, minute) == (23, 59) else 60
        if when.year != year or hour > 23 or minute > 59 or second >= seconds_in_minute:
            raise mistake
        return cls(year, when.month, when.day, hour, minute, second)

    def __str__(self) -> str:
        day = f"{self.year:04}-{self.month:02}-{self.day:02}"
        return f"{day}T{self.hour:02}:{self.minute:02}:{self.second:0{DECIMALS + 3}.{DECIMALS}f}"


def seconds_since(origin: Epoch, epochs: Sequence[Epoch], time_system: str) -> Floats:
    """The seconds that pass from the origin to each epoch."""
    days, fractions = _uniform_dates([origin, *epochs], time_system)
    return ((days[1:] - days[0]) + (fractions[1:] - fractions[0])) * DAY_S


def epoch_after(origin: Epoch, elapsed_s: float, time_system: str) -> Epoch:
    """The inverse of `seconds_since`."""
    from erfa import ufunc

    (day,), (fraction,) = _uniform_dates([origin], time_system)
    whole_days, rest_s = divmod(elapsed_s, DAY_S)
    day, fraction = day + whole_days, fraction + rest_s / DAY_S
    if time_system == "UTC":
        day, fraction, _ = ufunc.taiutc(day, fraction)
    year, month, day, clock, _ = ufunc.d2dtf(time_system, DECIMALS, day, fraction)
    hour, minute, second, part = clock.tolist()
    return Epoch(int(year), int(month), int(day), hour, minute, second + part / 10**DECIMALS)


def _uniform_dates(epochs: Sequence[Epoch], time_system: str) -> tuple[Floats, Floats]:
    """Julian dates in two parts, on a scale with no leaps."""
    from erfa import ufunc  # its plain functions warn of every year beyond its table of leap seconds

    *whole, seconds = np.array(epochs).T
    days, fractions, _ = ufunc.dtf2d(time_system, *np.array(whole, np.intc), seconds)
    if time_system == "UTC":
        days, fractions, _ = ufunc.utctai(days, fractions)
    return days, fractions
