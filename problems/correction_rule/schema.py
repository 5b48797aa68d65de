"""The keys of a tracked flight, and the rule that corrects it."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from orbitbench.problems.mechanics.ephemeris import DAY_S
from orbitbench.problems.mechanics.vectors import Floats
from orbitbench.problems.schema import LARGEST_SIZE, Instance, Keys, Solution

MOST_TIMES = 200  # keeps a run to seconds
LEAST_JUMP = 1e-9  # of the miss's sigma; a narrower law would be lost in the rounding of the miss

Positive = Annotated[float, Field(ge=1 / LARGEST_SIZE, le=LARGEST_SIZE)]
NonNegative = Annotated[float, Field(ge=0, le=LARGEST_SIZE)]


class Flight(Keys):
    """`miss_sigma_km` is the miss's sigma before any tracking, and `tolerance_km` what may be left."""

    duration_day: Positive
    miss_sigma_km: Positive
    tolerance_km: NonNegative = 0.0


class Tracking(Keys):
    """When the flight is measured, and the sigma of the noise: one for all times, or one each."""

    times_day: Annotated[list[Positive], Field(min_length=1, max_length=MOST_TIMES)]
    noise_km: Positive | list[Positive]

    @model_validator(mode="after")
    def _require_schedule(self) -> Self:
        times, noise = self.times_day, self.noise_km
        if any(later <= earlier for earlier, later in pairwise(times)):
            raise ValueError("times_day should increase. Sort them, and give each once")
        if isinstance(noise, list) and len(noise) != len(times):
            raise ValueError(
                f"noise_km has {len(noise)} values for {len(times)} times. Give one, or one each"
            )
        return self


class Engine(Keys):
    """`ignition_m_s` is charged for every burn, on top of its size."""

    ignition_m_s: NonNegative = 0.0


class CorrectionRule(Instance):
    problem: Literal["correction-rule"] = "correction-rule"
    flight: Flight
    tracking: Tracking
    engine: Engine = Field(default_factory=Engine)

    @property
    def prices(self) -> Floats:
        """c_k: the m/s that it takes at each time to move the miss by 1 km."""
        return 1000 / (DAY_S * (self.flight.duration_day - np.array(self.tracking.times_day)))

    @property
    def jumps_km(self) -> Floats:
        """s_k: the standard deviation of the change that each measurement makes in the estimated miss."""
        sigma = self.flight.miss_sigma_km
        seen_share = np.array(self.tracking.times_day) / self.flight.duration_day
        information = (seen_share / self.tracking.noise_km) ** 2
        variances = 1 / np.cumsum([sigma**-2, *information])
        # This is P_(k-1) - P_k, without the cancellation.
        return np.maximum(np.sqrt(variances[:-1] * variances[1:] * information), LEAST_JUMP * sigma)

    @model_validator(mode="after")
    def _require_times_in_flight(self) -> Self:
        last, duration = self.tracking.times_day[-1], self.flight.duration_day
        if last >= duration:
            raise ValueError(
                f"tracking.times_day ends at {last:g}, but should end before duration_day, {duration:g}"
            )
        return self


class Rule(Solution):
    """At each time: if the estimated miss exceeds the trigger, burn until it is down to the target."""

    trigger_km: list[float]
    target_km: list[float]

    def rows(self) -> list[dict[str, Any]]:
        """One row a time."""
        pairs = zip(self.trigger_km, self.target_km, strict=False)
        return [{"trigger_km": trigger, "target_km": target} for trigger, target in pairs]
