"""Dates as people write them. One that could be read two ways is refused."""

import re
from contextlib import suppress
from datetime import UTC, date, datetime, time
from typing import Annotated, Any

from pydantic import BeforeValidator

MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905

# Python takes any sign between day and time, and would read the zone of 2021-02-18+09:00 as a time.
ISO = re.compile(r"\d{4}-?\d\d-?\d\d([Tt ]\d.*)?")
CLOCK = re.compile(
    r"(?P<day>.+?)[,T ]\s*(?P<hour>\d{1,2})(?P<rest>:\d\d(?::\d\d(?:[.,]\d+)?)?)\s*(?P<half>[AP]M)?"
    r"\s*(?:UTC|GMT|Z)?(?P<zone>[-+]\d\d(?::?\d\d)?)?",
    re.IGNORECASE,
)
CURE = "Write it as 2021-02-18, or 2021-02-18T12:00:00Z"


def parse_moment(value: Any) -> datetime:
    """A naive datetime in UTC. Raises ValueError, with the cure."""
    if isinstance(value, str):
        value = _parse(" ".join(value.split()))
    if not isinstance(value, date):
        raise ValueError(f"should be a date, not {value!r}. {CURE}")
    if not isinstance(value, datetime):
        return datetime.combine(value, time())
    try:
        return value.astimezone(UTC).replace(tzinfo=None) if value.tzinfo else value
    except OverflowError:
        raise ValueError(f"{value} is outside the calendar") from None


Moment = Annotated[datetime, BeforeValidator(parse_moment)]


def _parse(text: str) -> datetime:
    if ISO.fullmatch(text):
        with suppress(ValueError):
            return datetime.fromisoformat(text)
    clock = CLOCK.fullmatch(text) if len(text) < 80 else None
    if clock is None:
        return datetime.combine(_day(text), time())
    hour, half = int(clock["hour"]), (clock["half"] or "").upper()
    if half and hour <= 12:
        hour = hour % 12 + (12 if half == "PM" else 0)
    day = _day(clock["day"])
    try:
        return datetime.combine(day, time.fromisoformat(f"{hour:02}{clock['rest']}{clock['zone'] or ''}"))
    except ValueError:
        raise ValueError(f"'{text}' has no valid time of day. {CURE}") from None


def _day(text: str) -> date:
    words = re.split(r"[-/., ]+", text.strip(" ,.").lower())
    named = [
        n for word in words for n, month in enumerate(MONTHS, 1) if len(word) > 2 and month.startswith(word)
    ]
    numbers = [word for word in words if word.isdecimal() and len(word) <= 4]
    readings: set[tuple[int, ...]] = set()
    if len(words) == 3 == len(named) + len(numbers) and len(named) <= 1:
        if len(numbers[0]) == 4:
            readings = {(int(numbers[0]), *named, *map(int, numbers[1:]))}
        elif len(numbers[-1]) == 4:
            year, *rest = map(int, reversed(numbers))
            readings = {(year, *named, *rest)} if named else {(year, *rest), (year, *rest[::-1])}
    days = sorted(day for reading in readings if (day := _existing(*reading)))
    if len(days) == 2:
        raise ValueError(f"'{text}' is ambiguous. Write {days[0]} or {days[1]}, whichever you mean")
    if not days:
        raise ValueError(f"'{text[:60]}' is not a date. {CURE}")
    return days[0]


def _existing(year: int, month: int, day: int) -> date | None:
    try:
        return date(year, month, day)
    except ValueError:
        return None
