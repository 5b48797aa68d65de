"""The guess for gimbals that near the rotor's own speed.

A loop of the rotor's axis turns the body by D / A times its area. Loops at about twice the rotor's speed gain
more than they lose by leaving the best direction, but a descent from a steady law is slow to find them.
"""

import numpy as np

from orbitbench.formulations.gyro.steps.spline import Spline, limits
from orbitbench.problems.gyro.instance import Gyro

PIECES_A_LOOP = 8
WORTHWHILE = 3e-3  # of the duration


def coning(gyro: Gyro, steady: Spline, most_pieces: int) -> list[Spline]:
    """The steady law with loops added. Nothing where they gain too little, or need too many pieces."""
    spin = gyro.rotor_speed_rad_s * gyro.time_unit_s
    rate = min(*limits(gyro), spin)  # beyond that the loops are no longer small
    radius = 0.75 * rate / spin  # of a square that stands on its corner
    gain = radius * rate / spin / 2 - radius**2 / 3
    duration = steady.duration / (1 + gain)
    loops = round(duration * rate / (4 * radius))
    if gain < WORTHWHILE or not 1 < loops <= most_pieces // PIECES_A_LOOP:
        return []
    fractions = np.linspace(0, 1, PIECES_A_LOOP * loops + 1)
    knots = steady.times / steady.duration
    states = np.transpose([np.interp(fractions, knots, column) for column in steady.states.T])
    phase, sense = 2 * np.pi * loops * fractions[1:-1], np.sign(np.sin(states[1:-1, 5]))
    states[1:-1, 4:] += radius * 2 / np.pi * np.arcsin([np.cos(phase), sense * np.sin(phase)]).T
    return [Spline.through(duration * fractions, states)]
