"""A flight or a user's linear system, a miss to cancel, and when and how the engine may run."""

from __future__ import annotations

from collections.abc import Mapping
from os import PathLike, fspath
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field, PlainSerializer, PlainValidator, ValidationInfo, field_validator, model_validator

from orbitbench.modeling.errors import InputError, suggest
from orbitbench.problems.correction.influence import (
    LARGEST,
    MOST_PARAMETERS,
    Influence,
    from_columns,
    from_file,
    from_function,
)
from orbitbench.problems.correction.keys import PARAMETERS, Engine, Transfer, Window
from orbitbench.problems.mechanics.ephemeris import DAY_S, require_covered
from orbitbench.problems.schema import Instance, Solution, locate

if TYPE_CHECKING:
    from orbitbench.problems.correction.system import System

CLEAR_OF_EARTH_DAY = 0.01  # nearer, the direction to the Earth is lost in the rounding of its position
TIME_ROUNDING = 1e-12  # of a time that has been through days and a file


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
    if not names or "window" not in info.data:
        return None  # Those keys have mistakes of their own.
    start, end = info.data["window"].seconds(0.0, -np.inf)
    if end < start:
        raise ValueError(
            "is a function, so it needs a window that ends at or after its start: end_s or end_day"
        )
    return from_function(given, names, start, end)


class Correction(Instance):
    """The keys that both problems have. `miss` gives each parameter's predicted error, in its own unit."""

    transfer: Transfer | None = None
    miss: dict[str, float]
    window: Window = Field(default_factory=Window)
    engine: Engine = Field(default_factory=Engine)
    influence: Annotated[
        Influence | None,
        PlainValidator(_read_influence),
        PlainSerializer(lambda table: table and table.columns()),
    ] = None

    @property
    def span_s(self) -> tuple[float, float]:
        """The window's ends. A last digit outside the flight or the table is taken as rounding."""
        first, last = self._extent_s
        start, end = self.window.seconds(first, last)
        return min(max(start, first), last), min(max(end, first), last)

    @property
    def system(self) -> System:
        from orbitbench.problems.correction.system import system_of

        return system_of(
            self.transfer or self.influence, tuple(self.miss), *self.span_s, self.engine.direction
        )

    @property
    def shift(self) -> NDArray[np.float64]:
        """What the correction must do: minus the miss."""
        return -np.array(list(self.miss.values()))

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
        if self.transfer:
            return 0.0, self.transfer.duration_s
        assert self.influence is not None
        return float(self.influence.times[0]), float(self.influence.times[-1])

    @field_validator("miss")
    @classmethod
    def _parameters(cls, miss: dict[str, float], info: ValidationInfo) -> dict[str, float]:
        if not 0 < len(miss) <= MOST_PARAMETERS:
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
        if (self.transfer is None) == (self.influence is None):
            raise ValueError("Give either [transfer], for a flight, or influence, for a system of your own")
        self._require_window_inside()
        if self.influence:
            for name in self.miss:
                if name not in self.influence.names:
                    raise ValueError(
                        f"miss.{name} is not in influence. {suggest(name, self.influence.names)}"
                    )
            if self.engine.direction != "any":
                raise ValueError(
                    f"engine.direction '{self.engine.direction}' needs a [transfer], to know where that is. "
                    "Use 'any', and project the influence on the allowed directions"
                )
        elif self.transfer and "earth" in self.engine.direction:
            self._require_earth_in_view(self.transfer)
        return self

    def _require_window_inside(self) -> None:
        first, last = self._extent_s
        start, end = self.window.seconds(first, last)
        slack = TIME_ROUNDING * max(-first, last)
        for name, time in (("start", start), ("end", end)):
            if not first - slack <= time <= last + slack:
                key, unit = (f"{name}_s", 1) if self.window[f"{name}_day"] is None else (f"{name}_day", DAY_S)
                extent = "flight" if self.transfer else "table"
                raise ValueError(
                    f"window.{key} = {time / unit:.12g} is outside the {extent}. "
                    f"Give a value from {first / unit:.12g} to {last / unit:.12g}"
                )
        if end < start - slack:
            raise ValueError("window ends before it starts. Exchange its start and its end")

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
