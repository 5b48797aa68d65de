"""The answer to a `gyro` instance."""

from typing import Any, Self

import numpy as np
from pydantic import model_validator

from orbitbench.problems.gyro.gimbal_law import GimbalLaw
from orbitbench.problems.gyro.instance import Gyro
from orbitbench.problems.gyro.physics import rotor_axis
from orbitbench.problems.mechanics.vectors import Floats, dot
from orbitbench.problems.schema import Array, Keys, Solution

MAX_SAMPLES = 100_000
COLUMNS = (
    "time_s", "psi_deg", "theta_deg", "phi_deg", "alpha_deg", "beta_deg",
    "alpha_rate_deg_s", "beta_rate_deg_s", "alpha_torque_n_m", "beta_torque_n_m",
)  # fmt: skip


class FastTurn(Keys):
    """The paper's instant turn of the gimbals, out of rest [3.1] or back into it [3.3]."""

    alpha_from_deg: float
    alpha_to_deg: float
    beta_from_deg: float
    beta_to_deg: float


class Turn(Solution):
    """Samples of a turn. Its gimbal angles and rates are the law to fly; the rest follows from them."""

    duration_s: float
    tau: float
    n: float | None = None
    fast_turns: tuple[FastTurn, FastTurn]
    time_s: Array
    psi_deg: Array
    theta_deg: Array
    phi_deg: Array
    alpha_deg: Array
    beta_deg: Array
    alpha_rate_deg_s: Array
    beta_rate_deg_s: Array
    alpha_torque_n_m: Array
    beta_torque_n_m: Array

    @model_validator(mode="after")
    def _is_a_table(self) -> Self:
        if self.time_s.ndim != 1 or not 1 <= self.time_s.size <= MAX_SAMPLES:
            raise ValueError(f"time_s should be a list of 1 to {MAX_SAMPLES} times")
        if uneven := [name for name in COLUMNS if self[name].shape != self.time_s.shape]:
            raise ValueError(f"{', '.join(uneven)} should hold one number for each of time_s")
        return self

    @classmethod
    def from_samples(cls, gyro: Gyro, time_s: Floats, euler: Floats, angles: Floats, rates: Floats) -> Self:
        """Complete rows of Euler angles, gimbal angles and gimbal rates, in degrees and seconds."""
        law = GimbalLaw(time_s, angles, rates)
        _, theta, phi = euler
        zeta = rotor_axis(np.radians(phi), np.radians(theta))
        torques = gyro.satellite().torques(zeta, law.angles, law.rates, law.accelerations())
        first, last = angles[:, 0], angles[:, -1]
        short_way_to_rest = (np.array([phi[-1], theta[-1]]) - last + 180) % 360 - 180
        rest = last if gyro.full else last + short_way_to_rest
        return cls(
            duration_s=time_s[-1],
            tau=time_s[-1] * gyro.momentum / gyro.inertia_kg_m2[0][0],
            n=papers_constant(gyro, law, zeta),
            fast_turns=(_fast_turn((phi[0], theta[0]), first), _fast_turn(last, rest)),
            **dict(zip(COLUMNS, [time_s, *euler, *angles, *rates, *torques], strict=True)),
        )

    @property
    def law(self) -> GimbalLaw:
        angles, rates = [self.alpha_deg, self.beta_deg], [self.alpha_rate_deg_s, self.beta_rate_deg_s]
        return GimbalLaw(self.time_s, angles, rates)

    def rows(self) -> list[dict[str, Any]]:
        table = np.column_stack([self[name] for name in COLUMNS]).tolist()
        return [dict(zip(COLUMNS, row, strict=True)) for row in table]


def papers_constant(gyro: Gyro, law: GimbalLaw, zeta: Any) -> float | None:
    """n = -e . zeta [2.4], which is constant on an optimal turn: its mean over time."""
    if not gyro.papers_case or not law.pieces.size:
        return None
    return float(-np.trapezoid(dot(rotor_axis(*law.angles), zeta), law.time_s) / law.lengths.sum())


def _fast_turn(before: Any, after: Any) -> FastTurn:
    return FastTurn(
        alpha_from_deg=before[0], alpha_to_deg=after[0], beta_from_deg=before[1], beta_to_deg=after[1]
    )
