"""A design for one technique. The optional fields are claims, which the checker tests where they are made."""

from typing import Any

from pydantic import NonNegativeFloat, PositiveFloat

from orbitbench.problems.mechanics.torque_history import TorqueHistory
from orbitbench.problems.mechanics.vector_keys import Vector
from orbitbench.problems.schema import Keys, Solution
from orbitbench.problems.stabilization.instance import Gain

STATE = ("roll", "pitch", "yaw", "roll_rate", "pitch_rate", "yaw_rate")


class Boom(Keys):
    """`libration_rad_s` holds the undamped frequencies: pitch, then the faster and slower of roll and yaw."""

    boom_length_m: NonNegativeFloat
    tip_mass_kg: NonNegativeFloat
    damping_n_m_s: NonNegativeFloat
    libration_rad_s: Vector | None = None


class Spinner(Keys):
    """`nutation_rad_s` is the undamped frequency, as the body sees it."""

    spin_rate_rpm: PositiveFloat
    damper_inertia_kg_m2: PositiveFloat
    damping_n_m_s: PositiveFloat
    nutation_rad_s: float | None = None


class Regulator(Keys):
    """Open-loop `torques`, and after them -gain (angles, rates) within the limit."""

    gain: Gain
    torques: TorqueHistory | None = None
    linear_cost: float | None = None


class Design(Solution):
    """One of the three is given: that of the instance's technique."""

    gravity_gradient: Boom | None = None
    spin: Spinner | None = None
    three_axis: Regulator | None = None
    pointing_error_deg: float | None = None

    def rows(self) -> list[dict[str, Any]]:
        if self.three_axis:
            return [
                {"torque": axis, **{f"gain_{name}": value for name, value in zip(STATE, row, strict=True)}}
                for axis, row in zip("xyz", self.three_axis.gain, strict=True)
            ]
        parts = [part.to_data() for part in (self.gravity_gradient, self.spin) if part]
        scalars = [{key: value for key, value in part.items() if isinstance(value, float)} for part in parts]
        return [{**row, "pointing_error_deg": self.pointing_error_deg} for row in scalars]
