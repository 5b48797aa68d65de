"""A turn of the full model [1.3] whose gimbal angles are a spline.

The rates are constant on each piece, or continuous and linear where the torques are limited.
"""

from dataclasses import dataclass
from math import comb
from typing import Any

import casadi as ca
import numpy as np

from orbitbench.modeling.control.transcription.assembly import Block
from orbitbench.problems.gyro.instance import Gyro
from orbitbench.problems.gyro.physics import ZETA, rotor_axis, swing
from orbitbench.problems.mechanics.rigid_body import quaternion_rate, to_body
from orbitbench.problems.mechanics.vectors import Floats


@dataclass(frozen=True)
class Spline:
    """A row of `states` is the quaternion and the gimbal angles at a knot.

    A row of `first` or `last` is the two rates at that end of a piece.
    """

    lengths: Floats
    states: Floats
    first: Floats
    last: Floats

    @classmethod
    def through(cls, times: Floats, states: Floats) -> "Spline":
        rates = np.diff(states[:, 4:], axis=0) / np.diff(times)[:, None]
        return cls(np.diff(times), states, rates, rates)

    @property
    def size(self) -> int:
        return self.lengths.size

    @property
    def times(self) -> Floats:
        return np.append(0, np.cumsum(self.lengths))

    @property
    def duration(self) -> float:
        return float(self.lengths.sum())

    def flown(self, piece: Block) -> tuple[Floats, Floats]:
        """For each piece, the state at its end and the bounds on its torques."""
        inputs = np.column_stack([self.states[:-1], self.first, self.last, self.lengths])
        outputs = piece.values(inputs, np.empty(0))[..., 0]
        return outputs[:, piece.outputs["state"]], outputs[:, piece.outputs["torques"]]

    def halved(self, piece: Block, which: Any) -> "Spline":
        """The same law, with a knot in the middle of the marked pieces."""
        k, middle = np.flatnonzero(which), (self.first + self.last) / 2
        states = Spline(self.lengths / 2, self.states, self.first, middle).flown(piece)[0]
        return Spline(
            np.repeat(self.lengths / (1 + which), 1 + which),
            np.insert(self.states, k + 1, states[k], axis=0),
            np.insert(self.first, k + 1, middle[k], axis=0),
            np.insert(self.last, k, middle[k], axis=0),
        )

    def samples(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Times, and rows of the quaternion, the angles and the rates, at both ends of every piece.

        The angles are summed anew: over a short piece, a solver's slack in them would be a great torque.
        """
        turned = np.cumsum((self.first + self.last) / 2 * self.lengths[:, None], axis=0)
        angles = self.states[0, 4:] + np.vstack([[0, 0], turned])
        knots = np.repeat(np.arange(self.size + 1), 2)[1:-1]
        rates = np.hstack([self.first, self.last]).reshape(-1, 2)
        return self.times[knots], self.states[knots, :4].T, angles[knots].T, rates.T


def limits(gyro: Gyro) -> tuple[float, float]:
    """The greatest rate and torque, in scaled units."""
    rate, torque = gyro.max_gimbal_rate_deg_s or np.inf, gyro.max_gimbal_torque_n_m or np.inf
    return float(np.radians(rate)) * gyro.time_unit_s, torque * gyro.time_unit_s / gyro.momentum


def one_piece(gyro: Gyro, steps: int) -> Block:
    """Runge and Kutta's steps across a piece, and Bernstein coefficients, between which its torques lie."""
    satellite = gyro.satellite(scaled=True)
    sizes = {"state": 6, "first": 2, "last": 2, "length": 1}
    inputs = {name: ca.SX.sym(name, size) for name, size in sizes.items()}
    state, first, last, length = inputs.values()

    def gimbals(step: float) -> tuple[ca.SX, ca.SX]:
        rates = first + step / steps * (last - first)
        return state[4:] + step / steps * length * (first + rates) / 2, rates

    def change(q: ca.SX, step: float) -> ca.SX:
        angles, rates = gimbals(step)
        e, swinging = rotor_axis(angles[0], angles[1], ca), swing(angles[0], rates, ca)
        w = satellite.body_rate(to_body(q, ZETA), e, swinging)
        return ca.vertcat(*quaternion_rate(q, w)) * (length / steps)

    path = [state[:4]]
    for step in range(steps):
        k1 = change(path[-1], step)
        k2 = change(path[-1] + k1 / 2, step + 0.5)
        k3 = change(path[-1] + k2 / 2, step + 0.5)
        k4 = change(path[-1] + k3, step + 1)
        path.append(path[-1] + (k1 + 2 * k2 + 2 * k3 + k4) / 6)

    hull = ca.SX(0, 1)
    if gyro.max_gimbal_torque_n_m is not None:
        torques = [
            ca.horzcat(*satellite.torques(to_body(q, ZETA), *gimbals(step), (last - first) / length, ca))
            for step, q in enumerate(path)
        ]
        hull = ca.vec(_to_bernstein(steps) @ ca.vertcat(*torques))
    return Block(inputs, ca.SX(0, 1), {"state": ca.vertcat(path[-1], gimbals(steps)[0]), "torques": hull})


def _to_bernstein(degree: int) -> Floats:
    """From a polynomial's values at even steps."""
    t = np.linspace(0, 1, degree + 1)
    basis = [comb(degree, k) * t**k * (1 - t) ** (degree - k) for k in range(degree + 1)]
    return np.linalg.inv(np.transpose(basis))
