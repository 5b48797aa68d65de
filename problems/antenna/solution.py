"""An answer to an antenna instance."""

from typing import Any, Self

import numpy as np
from pydantic import NonNegativeFloat, model_validator

from orbitbench.problems.antenna.instance import Gains
from orbitbench.problems.mechanics.torque_history import TorqueHistory
from orbitbench.problems.schema import Array, Keys, Solution

COLUMNS = {
    "attitude_deg": ("roll_deg", "pitch_deg", "yaw_deg"),
    "rate_deg_s": tuple(f"rate_{axis}_deg_s" for axis in "xyz"),
    "wheel_momentum_n_m_s": tuple(f"wheel_momentum_{axis}_n_m_s" for axis in "xyz"),
    "wheel_torque_n_m": tuple(f"wheel_torque_{axis}_n_m" for axis in "xyz"),
}


class Flight(Keys):
    """One pass, a row for each time. `settling_time_s` is None where the pass ends off target."""

    settling_time_s: NonNegativeFloat | None
    time_s: Array
    error_deg: Array
    elevation_deg: Array
    attitude_deg: Array
    rate_deg_s: Array
    wheel_momentum_n_m_s: Array
    wheel_torque_n_m: Array

    @model_validator(mode="after")
    def _one_row_a_time(self) -> Self:
        if self.time_s.ndim != 1 or self.time_s.size < 2 or (np.diff(self.time_s) <= 0).any():
            raise ValueError("should have two or more `time_s` that increase")
        for name in ("error_deg", "elevation_deg", *COLUMNS):
            shape = (self.time_s.size, 3) if name in COLUMNS else self.time_s.shape
            if self[name].shape != shape:
                raise ValueError(f"should have `{name}` of shape {shape}, not {self[name].shape}")
        return self


class Pointing(Solution):
    """The gains of law (11), which take over where a pass's open-loop slew ends.

    `slews` and `flights` are empty or hold one entry a pass. `settling_time_s` is the latest of all passes.
    """

    settling_time_s: NonNegativeFloat | None
    gains: Gains
    slews: tuple[TorqueHistory | None, ...] = ()
    flights: tuple[Flight, ...] = ()

    def rows(self) -> list[dict[str, Any]]:
        rows = []
        for number, flight in enumerate(self.flights, 1):
            columns = {name: flight[name] for name in ("time_s", "error_deg", "elevation_deg")}
            for name, labels in COLUMNS.items():
                columns |= dict(zip(labels, flight[name].T, strict=True))
            table = np.column_stack(list(columns.values())).tolist()
            rows += [{"pass": number, **dict(zip(columns, row, strict=True))} for row in table]
        return rows
