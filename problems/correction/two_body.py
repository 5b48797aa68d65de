"""A correction flown on the true two-body orbit, with nothing linearized."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from orbitbench.problems.correction.flight import NominalArc
from orbitbench.problems.mechanics.ephemeris import MU_SUN_KM3_S2
from orbitbench.problems.mechanics.kepler import propagate
from orbitbench.problems.mechanics.vectors import Floats

# Of the offset from the coasting orbit, in km and km/s: a tenth of a millimeter, under any miss of interest.
ACCURACY = {"rtol": 1e-10, "atol": [1e-7] * 3 + [1e-14] * 3}


class Spacecraft:
    """Starts on the nominal flight. Each method first coasts to its time; velocities are given in m/s."""

    def __init__(self, flight: NominalArc) -> None:
        self.flight = flight
        self.time = 0.0
        self.position, self.velocity = flight.departure

    def burn(self, time: float, dv_m_s: ArrayLike) -> None:
        self._coast(time)
        self.velocity = self.velocity + np.asarray(dv_m_s) / 1000

    def thrust(self, start: float, end: float, acceleration_m_s2: Callable[[float], Floats]) -> None:
        """Encke's method: integrate the offset from the coasting orbit, which keeps small thrusts exact."""
        from scipy.integrate import solve_ivp

        self._coast(start)

        def rates(elapsed: float, offset: Floats) -> Floats:
            coasting = propagate(self.position, self.velocity, elapsed, MU_SUN_KM3_S2)[0]
            tide = _gravity(coasting + offset[:3]) - _gravity(coasting)
            return np.concatenate([offset[3:], tide + acceleration_m_s2(start + elapsed) / 1000])

        offset = solve_ivp(rates, (0, end - start), np.zeros(6), "DOP853", **ACCURACY).y[:, -1]
        self._coast(end)
        self.position, self.velocity = self.position + offset[:3], self.velocity + offset[3:]

    def arrive(self) -> Floats:
        """The change of xi, eta and arrival time from those of the nominal flight."""
        duration = self.flight.transfer.duration_s
        self._coast(duration)
        nominal = propagate(*self.flight.departure, duration, MU_SUN_KM3_S2)[0]
        return self.flight.target_plane @ (self.position - nominal)

    def _coast(self, time: float) -> None:
        self.position, self.velocity = propagate(
            self.position, self.velocity, time - self.time, MU_SUN_KM3_S2
        )
        self.time = time


def _gravity(position: Floats) -> Floats:
    return -MU_SUN_KM3_S2 * position / np.linalg.norm(position) ** 3
