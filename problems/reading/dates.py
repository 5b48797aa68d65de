"""Dates as people write them. One that could be read two ways is refused."""

import re
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta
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
DAY_OF_YEAR = re.compile(r"(?P<year>\d{4})-(?P<day>\d{3})")  # as CCSDS and ISO 8601 allow
LONGEST_TEXT = 80  # no date is longer, and matching a long text is slow
SHORTEST_MONTH = 3  # letters
CURE = "Write it as 2021-02-18, or 2021-02-18T12:00:00Z"


def parse_moment(value: Any) -> datetime:
    """A date, a datetime or the text of one, as a naive datetime in UTC. Raises ValueError, with the cure."""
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
    clock = CLOCK.fullmatch(text) if len(text) < LONGEST_TEXT else None
    if clock is None:
        return datetime.combine(_day(text), time())
    hour = int(clock["hour"])
    half = (clock["half"] or "").upper()
    if half and hour <= 12:
        hour = hour % 12 + (12 if half == "PM" else 0)
    day = _day(clock["day"])
    try:
        return datetime.combine(day, time.fromisoformat(f"{hour:02}{clock['rest']}{clock['zone'] or ''}"))
    except ValueError:
        raise ValueError(f"'{text}' has no valid time of day. {CURE}") from None


def _day(text: str) -> date:
    days = _possible_days(text.strip(" ,."))
    if len(days) == 2:
        raise ValueError(f"'{text}' is ambiguous. Write {days[0]} or {days[1]}, whichever you mean")
    if not days:
        raise ValueError(f"'{text[:60]}' is not a date. {CURE}")
    return days[0]


def _possible_days(text: str) -> list[date]:
    """Every day of the calendar that the text could mean, in order."""
    days = set()
    if ordinal := DAY_OF_YEAR.fullmatch(text):
        with suppress(ValueError, OverflowError):
            new_year = date(int(ordinal["year"]), 1, 1)
            day = new_year + timedelta(days=int(ordinal["day"]) - 1)
            if day.year == new_year.year:
                days.add(day)
    for reading in _readings(text):
        with suppress(ValueError):
            days.add(date(*reading))
    return sorted(days)


def _readings(text: str) -> list[tuple[int, ...]]:
    """The year, month and day of three words. Only a year that comes last leaves the order open."""
    words = re.split(r"[-/., ]+", text.lower())
    long_words = [word for word in words if len(word) >= SHORTEST_MONTH]
    named = [
        number for word in long_words for number, month in enumerate(MONTHS, 1) if month.startswith(word)
    ]
    numbers = [word for word in words if word.isdecimal() and len(word) <= 4]
    if len(words) != 3 or len(named) + len(numbers) != 3 or len(named) > 1:
        return []
    if len(numbers[0]) == 4:
        year, *rest = map(int, numbers)
        return [(year, *named, *rest)]
    if len(numbers[-1]) == 4:
        *rest, year = map(int, numbers)
        return [(year, *named, *rest), (year, *named, *reversed(rest))]
    return []
