"""A flight or a user's linear system, an error to cancel, and when and how the engine may run."""

from __future__ import annotations

from collections.abc import Mapping
from os import PathLike, fspath
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field, PlainSerializer, PlainValidator, ValidationInfo, field_validator, model_validator

from orbitbench.modeling.errors import InputError, suggest
from orbitbench.problems.correction.in_flight.keys import Reference, StateError
from orbitbench.problems.correction.influence import (
    LARGEST,
    MOST_PARAMETERS,
    Influence,
    from_columns,
    from_file,
    from_function,
)
from orbitbench.problems.correction.keys import PARAMETERS, Engine, Spans, Transfer, Window
from orbitbench.problems.mechanics.ephemeris import DAY_S, require_covered
from orbitbench.problems.schema import Instance, Solution, locate

if TYPE_CHECKING:
    from orbitbench.problems.correction.in_flight.course import Course
    from orbitbench.problems.correction.in_flight.plan import Plan
    from orbitbench.problems.correction.system import System

CLEAR_OF_EARTH_DAY = 0.01  # nearer, the direction to the Earth is lost in the rounding of its position
TIME_ROUNDING = 1e-12  # of a time that has been through days and a file
SAFE_SHARE = 0.1  # of a flight's allowed miss, by which a plan keeps inside a wider tolerance


def _read_influence(given: Any, info: ValidationInfo) -> Influence | None:
    if given is None or isinstance(given, Influence):
        return given
    names = list(info.data.get("miss", ()))
    if isinstance(given, str | PathLike):
        return from_file(locate(fspath(given), info), names)
    if isinstance(given, Mapping) or hasattr(given, "columns"):
        return from_columns(given)
    if not callable(given):
        raise ValueError("should be a table's file name, its columns, or from Python a function of time")
    if not names and "miss" in info.data:
        raise ValueError("is a function, so it needs a miss that names its rows, such as x_m = 20")
    if not names or "window" not in info.data:
        return None  # Those keys have mistakes of their own.
    start, end = info.data["window"].seconds(0.0, -np.inf)
    if end < start:
        raise ValueError(
            "is a function, so it needs a window that ends at or after its start: end_s or end_day"
        )
    return from_function(given, names, start, end)


class Correction(Instance):
    """The keys that both problems have.

    `miss` gives each parameter's predicted error, in its own unit, and makes the problem linear. With a
    `state_error` in its place the correction is *in flight*: its plan is flown in the nonlinear dynamics.
    """

    transfer: Transfer | None = None
    reference: Reference | None = None
    miss: dict[str, float] = Field(default_factory=dict)
    state_error: StateError | None = None
    tolerance: dict[str, Annotated[float, Field(ge=0, lt=LARGEST)]] = Field(default_factory=dict)
    window: Window = Field(default_factory=Window)
    engine: Engine = Field(default_factory=Engine)
    influence: Annotated[
        Influence | None,
        PlainValidator(_read_influence),
        PlainSerializer(lambda table: table and table.columns()),
    ] = None

    @property
    def names(self) -> tuple[str, ...]:
        """Of the parameters that must be met."""
        if self.reference:
            return self.reference.aim
        return (self.transfer.aim or PARAMETERS) if self.transfer and self.state_error else tuple(self.miss)

    @property
    def open_s(self) -> Spans:
        """When the engine may run. A last digit outside the flight or the table is taken as rounding."""
        first, last = self._extent_s
        start, end = self.window.seconds(first, last)
        return self.window.open_spans(min(max(start, first), last), min(max(end, first), last))

    @property
    def span_s(self) -> tuple[float, float]:
        """The first and the last time at which the engine may run."""
        spans = self.open_s
        return spans[0][0], spans[-1][1]

    @property
    def course(self) -> Course:
        """The reference with its dynamics, for a correction in flight."""
        from orbitbench.problems.correction.in_flight.course import course_of

        return course_of(self.reference or self.transfer)

    @property
    def linear(self) -> Self:
        """The instance itself, or for one in flight its linearization about the reference."""
        if not self.state_error:
            return self
        from orbitbench.problems.correction.in_flight.linearization import linearize_about_reference

        table, growth = linearize_about_reference(
            self.reference or self.transfer, self.span_s, self.engine.mounting
        )
        return self.linearized(table, growth @ self.state_error.deviation)

    @property
    def system(self) -> System:
        """N(t) as the engine can use it. In flight, it is that along the reference."""
        from orbitbench.problems.correction.system import system_of

        if self.state_error:
            return self.linear.system
        return system_of(self.transfer or self.influence, self.names, self.open_s, self.engine.mounting)

    @property
    def shift(self) -> NDArray[np.float64]:
        """What the correction must do: minus the miss."""
        return -np.array(list(self.linear.miss.values()))

    @property
    def margins(self) -> NDArray[np.float64]:
        """What a plan may leave of each parameter's miss, either way."""
        tolerance = self.linear.tolerance
        return np.array([tolerance.get(name, 0.0) for name in self.names])

    @property
    def usual_figure(self) -> str | None:
        return "trajectory" if self.state_error else None

    def linearized(self, table: Influence, miss: NDArray[np.float64]) -> Self:
        """The linear instance with this N(t) and this miss, and the limits of this one in flight."""
        slack = dict(zip(self.names, (SAFE_SHARE * self.course.allowed).tolist(), strict=True))
        keys = {
            "influence": table,
            "miss": dict(zip(self.names, miss.tolist(), strict=True)),
            "tolerance": {name: max(value - slack[name], 0.0) for name, value in self.tolerance.items()},
        }
        return self.model_copy(update=keys | dict.fromkeys(("transfer", "reference", "state_error")))

    def plan_of(self, solution: Any) -> Plan:
        """A solution's table, as it is flown."""
        raise NotImplementedError

    def shift_by(self, solution: Any) -> NDArray[np.float64]:
        """What a solution does to the parameters of the linear system."""
        return self.plan_of(solution).shift_by(self.system.influence)

    def influence_at(self, time_s: ArrayLike) -> NDArray[np.float64]:
        """N(t), the change of the parameters per m/s.

        Args:
            time_s: One time in the window, or an array of them.

        Returns:
            For each time, a matrix with a row for each key of the miss, and the columns x, y and z.
        """
        times, (start, end) = np.asarray(time_s, float), self.span_s
        if not ((start <= times) & (times <= end)).all():
            raise InputError(f"time_s: should lie in the window, from {start:.12g} to {end:.12g}.")
        return self.system.influence(times)

    @property
    def _extent_s(self) -> tuple[float, float]:
        if self.reference:
            return 0.0, self.reference.end_s
        if self.transfer:
            return 0.0, self.transfer.duration_s
        assert self.influence is not None
        return float(self.influence.times[0]), float(self.influence.times[-1])

    @field_validator("miss")
    @classmethod
    def _parameters(cls, miss: dict[str, float], info: ValidationInfo) -> dict[str, float]:
        if len(miss) > MOST_PARAMETERS:
            raise ValueError(f"should name 1 to {MOST_PARAMETERS} parameters, such as xi_km = 20000")
        if any(value and not 1 / LARGEST < abs(value) < LARGEST for value in miss.values()):
            raise ValueError("should hold zeros, or numbers of a size between 1e-100 and 1e100")
        if not info.data.get("transfer"):
            return miss
        if unknown := [name for name in miss if name not in PARAMETERS]:
            raise ValueError(
                " ".join(f"has no key '{name}'. {suggest(name, PARAMETERS)}" for name in unknown)
            )
        return {name: miss[name] for name in PARAMETERS if name in miss}

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        self._require_one_statement()
        self._require_window_inside()
        for name in self.tolerance:
            if name not in self.names:
                raise ValueError(f"tolerance.{name} is no parameter of the aim. {suggest(name, self.names)}")
        if self.influence:
            for name in self.miss:
                if name not in self.influence.names:
                    raise ValueError(
                        f"miss.{name} is not in influence. {suggest(name, self.influence.names)}"
                    )
        if self.engine.direction not in ("any", "thrusters") and not self.transfer:
            raise ValueError(
                f"engine.direction '{self.engine.direction}' needs a [transfer], to know where that is. "
                "Use 'any' or 'thrusters'"
            )
        if self.influence and self.engine.frame == "rtn":
            raise ValueError(
                "engine.frame 'rtn' needs a trajectory: a [reference] or a [transfer]. Use 'inertial'"
            )
        if self.transfer and "earth" in self.engine.direction:
            self._require_earth_in_view(self.transfer)
        return self

    def _require_one_statement(self) -> None:
        if sum(each is not None for each in (self.transfer, self.reference, self.influence)) != 1:
            raise ValueError(
                "Give either [transfer], for a flight between planets, or [reference], for any other "
                "trajectory, or influence, for a system of your own"
            )
        if self.state_error and self.miss:
            raise ValueError("[state_error] stands in place of [miss]. Remove one, as by --set miss={}")
        if self.state_error and self.influence:
            raise ValueError(
                "[state_error] needs a [reference] or a [transfer] to fly. With influence, give [miss]"
            )
        if self.reference and not self.state_error:
            raise ValueError("state_error: is missing; a [reference] needs it in place of [miss]")
        if not self.state_error and not self.miss:
            raise ValueError(
                f"miss: is missing; it should name 1 to {MOST_PARAMETERS} parameters, such as xi_km = 20000"
            )
        if self.transfer and self.transfer.aim and self.miss:
            raise ValueError("transfer.aim goes with [state_error]. With [miss], its keys are the aim")

    def _require_window_inside(self) -> None:
        first, last = self._extent_s
        start, end = self.window.seconds(first, last)
        slack = TIME_ROUNDING * max(-first, last)
        for name, time in (("start", start), ("end", end)):
            if not first - slack <= time <= last + slack:
                key, unit = (f"{name}_s", 1) if self.window[f"{name}_day"] is None else (f"{name}_day", DAY_S)
                extent = "table" if self.influence else "flight"
                raise ValueError(
                    f"window.{key} = {time / unit:.12g} is outside the {extent}. "
                    f"Give a value from {first / unit:.12g} to {last / unit:.12g}"
                )
        if end < start - slack:
            raise ValueError("window ends before it starts. Exchange its start and its end")
        if not self.open_s:
            raise ValueError("window is closed throughout. Shorten closed_day or closed_s")

    def _require_earth_in_view(self, transfer: Transfer) -> None:
        require_covered("earth", transfer.depart, transfer.arrive)
        start, end = self.span_s
        if transfer.origin == "earth" and start < CLEAR_OF_EARTH_DAY * DAY_S:
            cure = f"window.start_day to {CLEAR_OF_EARTH_DAY} or later"
        elif transfer.target == "earth" and end > transfer.duration_s - CLEAR_OF_EARTH_DAY * DAY_S:
            cure = f"window.end_day to {transfer.duration_s / DAY_S - CLEAR_OF_EARTH_DAY:.9g} or earlier"
        else:
            return
        raise ValueError(f"The direction to the Earth is undefined at the Earth itself. Set {cure}")


class Proof(Solution):
    """An answer with the multipliers that bound its cost, in m/s per unit of each of `parameters`.

    Without `parameters` they follow the order of the miss. Without multipliers there is no bound.
    """

    multipliers: list[float] = Field(default_factory=list)
    parameters: list[str] = Field(default_factory=list)

    def in_order_of(self, names: tuple[str, ...], values: list[float]) -> NDArray[np.float64] | None:
        """One value a parameter, in the order of `names`; None if they do not fit."""
        listed = self.parameters or list(names)
        if len(values) != len(names) or sorted(listed) != sorted(names):
            return None
        return np.array([values[listed.index(name)] for name in names])
