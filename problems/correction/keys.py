"""The tables of keys that both correction problems have."""

from math import hypot
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import Field, field_validator, model_validator

from orbitbench.modeling.errors import suggest
from orbitbench.problems.mechanics.ephemeris import DAY_S, PLANETS, require_covered
from orbitbench.problems.reading.dates import Moment
from orbitbench.problems.schema import Keys

Direction = Literal["any", "sun", "earth", "sun-earth", "sun-plane", "thrusters"]
Frame = Literal["inertial", "rtn"]
Parameter = Literal["xi_km", "eta_km", "time_s"]
PARAMETERS: tuple[Parameter, ...] = ("xi_km", "eta_km", "time_s")
MOST_THRUSTERS = 32
MOST_CLOSED = 1000
SIZES = (1e-100, 1e100)  # of a thruster's vector, so that it can be made a unit vector

Spans = tuple[tuple[float, float], ...]
Closed = Annotated[Spans, Field(max_length=MOST_CLOSED)]
Vector = Annotated[list[float], Field(min_length=3, max_length=3)]  # in a solution
Thrusters = tuple[tuple[float, float, float], ...]


class Transfer(Keys):
    """A flight between two planets. With a state error, `aim` may list fewer parameters than all three."""

    origin: str
    target: str
    depart: Moment
    arrive: Moment
    aim: Annotated[tuple[Parameter, ...], Field(min_length=1)] | None = None

    @property
    def duration_s(self) -> float:
        return (self.arrive - self.depart).total_seconds()

    @field_validator("origin", "target")
    @classmethod
    def _planet(cls, name: str) -> str:
        if name.strip().lower() not in PLANETS:
            raise ValueError(f"'{name}' is no planet. {suggest(name, PLANETS)}")
        return name.strip().lower()

    @field_validator("aim")
    @classmethod
    def _in_order(cls, aim: tuple[str, ...] | None) -> tuple[str, ...] | None:
        return aim and tuple(name for name in PARAMETERS if name in aim)

    @field_validator("depart", "arrive")
    @classmethod
    def _covered(cls, moment: Any, info: Any) -> Any:
        if planet := info.data.get("origin" if info.field_name == "depart" else "target"):
            require_covered(planet, moment)
        return moment

    @model_validator(mode="after")
    def _flies_forward(self) -> Self:
        if self.duration_s < DAY_S:
            raise ValueError(f"arrive ({self.arrive}) should be a day or more after depart ({self.depart})")
        if self.origin == self.target:
            raise ValueError(f"origin and target are both {self.origin}. Name two planets")
        return self


class Window(Keys):
    """When the engine may run. Each end is given in days or in seconds, or left out.

    `closed_day` and `closed_s` hold pairs of times, between which it may not.
    """

    start_day: float | None = None
    end_day: float | None = None
    start_s: float | None = None
    end_s: float | None = None
    closed_day: Closed = ()
    closed_s: Closed = ()

    def seconds(self, first: float, last: float) -> tuple[float, float]:
        """Both ends, with `first` and `last` for those left out."""
        start = self.start_s if self.start_day is None else self.start_day * DAY_S
        end = self.end_s if self.end_day is None else self.end_day * DAY_S
        return first if start is None else start, last if end is None else end

    def open_spans(self, start: float, end: float) -> Spans:
        """What the closed pairs leave of the time from `start` to `end`, in order. A lone instant is lost."""
        closed = sorted([*self.closed_s, *((low * DAY_S, high * DAY_S) for low, high in self.closed_day)])
        if start == end:
            return () if any(low < start < high for low, high in closed) else ((start, end),)
        spans = []
        for low, high in closed:
            spans.append((start, min(low, end)))
            start = max(start, high)
        return tuple((low, high) for low, high in [*spans, (start, end)] if low < high)

    @field_validator("closed_day", "closed_s")
    @classmethod
    def _run_forward(cls, pairs: Spans) -> Spans:
        for low, high in pairs:
            if not low < high:
                raise ValueError(f"should hold pairs [from, to] that run forward, not [{low:g}, {high:g}]")
        return pairs

    @model_validator(mode="after")
    def _one_unit(self) -> Self:
        for end in ("start", "end"):
            if self[f"{end}_day"] is not None and self[f"{end}_s"] is not None:
                raise ValueError(f"has both {end}_day and {end}_s. Keep one")
        return self


class Mounting(NamedTuple):
    """The keys of an engine that say where it can push."""

    direction: Direction
    thrusters: Thrusters
    frame: Frame

    @property
    def turns(self) -> bool:
        """Whether its axes follow the trajectory."""
        return self.frame == "rtn" or self.direction not in ("any", "thrusters")


class Engine(Keys):
    """Where the engine can push. Each of `thrusters` is a direction on the axes of `frame`, of any length."""

    direction: Direction = "any"
    thrusters: Annotated[Thrusters, Field(max_length=MOST_THRUSTERS)] = ()
    frame: Frame = "inertial"

    @property
    def mounting(self) -> Mounting:
        return Mounting(self.direction, self.thrusters, self.frame)

    @model_validator(mode="after")
    def _has_its_thrusters(self) -> Self:
        if self.direction == "thrusters" and not self.thrusters:
            raise ValueError("needs thrusters for that direction, such as [[0, 1, 0], [0, -1, 0]]")
        if self.direction != "thrusters" and (self.thrusters or self.frame != "inertial"):
            raise ValueError('has thrusters or a frame, which need direction = "thrusters". Set that')
        for number, vector in enumerate(self.thrusters, 1):
            if not SIZES[0] < hypot(*vector) < SIZES[1]:
                raise ValueError(f"thruster {number} has no direction. Give a vector of length 1 or so")
        return self
