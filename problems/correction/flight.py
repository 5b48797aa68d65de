"""The nominal flight between two planets, and the influence of a velocity change on its arrival."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from orbitbench.problems.correction.keys import Mounting, Transfer
from orbitbench.problems.mechanics.ephemeris import ECLIPTIC_POLE, MU_SUN_KM3_S2, planet_state
from orbitbench.problems.mechanics.kepler import propagate
from orbitbench.problems.mechanics.lambert import lambert
from orbitbench.problems.mechanics.transition import position_by_velocity
from orbitbench.problems.mechanics.vectors import Floats


@dataclass(frozen=True, eq=False)
class NominalArc:
    """A prograde Lambert arc of under one revolution, in km and seconds from departure.

    `target_plane` turns a displacement at arrival into (xi_km, eta_km, time_s).
    """

    transfer: Transfer
    departure: tuple[Floats, Floats]
    arrival: tuple[Floats, Floats]
    normal: Floats
    target_plane: Floats
    c3_km2_s2: float
    v_inf_km_s: float

    @property
    def angle_deg(self) -> float:
        first, last = self.departure[0], self.arrival[0]
        return float(np.degrees(np.arctan2(np.cross(first, last) @ self.normal, first @ last)) % 360)

    def state(self, times: Floats) -> tuple[Floats, Floats]:
        return propagate(*self.arrival, times - self.transfer.duration_s, MU_SUN_KM3_S2)

    def influence(self, times: Floats) -> Floats:
        """N(t): the change of xi, eta and arrival time per m/s."""
        to_go = self.transfer.duration_s - times
        shift = position_by_velocity(*self.state(times), *self.arrival, to_go, MU_SUN_KM3_S2)
        return self.target_plane @ shift / 1000

    def engine_axes(self, mounting: Mounting, times: Floats) -> Floats:
        """As three columns, the axes of a restricted engine's plane, or its rays. Spare columns are zero."""
        direction, (position, velocity) = mounting.direction, self.state(times)
        if direction == "thrusters":
            return rtn_axes(position, velocity)
        sun, nothing = _unit(-position), np.zeros_like(position)
        if direction == "sun-plane":
            return np.stack([np.cross(sun, self.normal), nothing + self.normal, nothing], axis=-1)
        if direction == "sun":
            return np.stack([sun, -sun, nothing], axis=-1)
        earth = _unit(self.to_earth(times))
        return np.stack([earth, nothing, nothing] if direction == "earth" else [sun, -sun, earth], axis=-1)

    def to_earth(self, times: Floats) -> Floats:
        return planet_state("earth", self.transfer.depart, times)[0] - self.state(times)[0]


@lru_cache(maxsize=32)
def flight_of(transfer: Transfer) -> NominalArc:
    """The nominal flight between the transfer's planets on its dates."""
    first, origin_velocity = planet_state(transfer.origin, transfer.depart)
    last, target_velocity = planet_state(transfer.target, transfer.arrive)
    leaving, arriving = lambert(first, last, transfer.duration_s, MU_SUN_KM3_S2, normal=ECLIPTIC_POLE)
    v_inf = float(np.linalg.norm(arriving - target_velocity))
    s = (arriving - target_velocity) / v_inf
    h = _unit(np.cross(last, arriving))
    eta = _unit(h - (h @ s) * s)
    return NominalArc(
        transfer,
        (first, leaving),
        (last, arriving),
        normal=h,
        target_plane=np.array([np.cross(eta, s), eta, -s / v_inf]),
        c3_km2_s2=float(np.sum((leaving - origin_velocity) ** 2)),
        v_inf_km_s=v_inf,
    )


def rtn_axes(position: Floats, velocity: Floats) -> Floats:
    """As three columns: radial, transverse, and normal to the orbit, along r x v."""
    radial, normal = _unit(position), _unit(np.cross(position, velocity))
    return np.stack([radial, np.cross(normal, radial), normal], axis=-1)


def _unit(vectors: Floats) -> Floats:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
