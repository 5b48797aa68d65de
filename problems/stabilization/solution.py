"""A design for one technique. The optional fields are claims, which the checker tests where they are made."""

from typing import Any

from pydantic import NonNegativeFloat, PositiveFloat

from orbitbench.problems.mechanics.torque_history import TorqueHistory
from orbitbench.problems.mechanics.vector_keys import Vector
from orbitbench.problems.schema import Keys, Solution
from orbitbench.problems.stabilization.instance import Gain

GAIN_COLUMNS = ("gain_roll", "gain_pitch", "gain_yaw", "gain_roll_rate", "gain_pitch_rate", "gain_yaw_rate")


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
    """The wheels' torques.

    Attributes:
        gain: The torque is -gain (angles, rates), cut off at the limit.
        torques: Flown open loop first, if there are any.
        linear_cost: The gain's cost on the linearized body, with no limit.
    """

    gain: Gain
    torques: TorqueHistory | None = None
    linear_cost: float | None = None


class Design(Solution):
    """One of the three is given: that of the instance's technique."""

    gravity_gradient: Boom | None = None
    spin: Spinner | None = None
    three_axis: Regulator | None = None
    pointing_error_deg: float | None = None

    def hardware(self) -> list[Boom | Spinner | Regulator]:
        """Those of the three that are given."""
        return [each for each in (self.gravity_gradient, self.spin, self.three_axis) if each is not None]

    def rows(self) -> list[dict[str, Any]]:
        """A row for each axis of a regulator's gain, or one with the values of a passive design."""
        if self.three_axis:
            return [
                {"torque": axis, **dict(zip(GAIN_COLUMNS, row, strict=True))}
                for axis, row in zip("xyz", self.three_axis.gain, strict=True)
            ]
        rows = []
        for hardware in self.hardware():
            scalars = {key: value for key, value in hardware.to_data().items() if isinstance(value, float)}
            rows.append({**scalars, "pointing_error_deg": self.pointing_error_deg})
        return rows
