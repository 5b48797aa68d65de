"""An answer to an antenna instance."""

from typing import Any, Self

import numpy as np
from pydantic import NonNegativeFloat, model_validator

from orbitbench.problems.antenna.tables import Gains
from orbitbench.problems.mechanics.torque_history import TorqueHistory
from orbitbench.problems.schema import Array, Keys, Solution

VECTORS = ("attitude_deg", "rate_deg_s", "wheel_momentum_n_m_s", "wheel_torque_n_m")


class PointingHistory(Keys):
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
    def _require_one_row_a_time(self) -> Self:
        if self.time_s.ndim != 1 or self.time_s.size < 2 or (np.diff(self.time_s) <= 0).any():
            raise ValueError("should have two or more `time_s` that increase")
        for name in ("error_deg", "elevation_deg", *VECTORS):
            shape = (self.time_s.size, 3) if name in VECTORS else self.time_s.shape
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
    flights: tuple[PointingHistory, ...] = ()

    def rows(self) -> list[dict[str, Any]]:
        """A row for each recorded pass, with its peaks and the gains."""
        diagonal = self.gains.chi * np.diagonal(self.gains.k)
        gains = {"mu": self.gains.mu, "eta": self.gains.eta}
        gains |= {f"chi_k_{axis}": float(value) for axis, value in zip("xyz", diagonal, strict=True)}
        return [
            {
                "pass": number,
                "settling_time_s": flight.settling_time_s,
                "peak_torque_n_m": float(np.abs(flight.wheel_torque_n_m).max()),
                "peak_momentum_n_m_s": float(np.abs(flight.wheel_momentum_n_m_s).max()),
                **gains,
            }
            for number, flight in enumerate(self.flights, 1)
        ]
