"""A guess that obeys the dynamics.

Straight lines may cross what no flight can, such as the Sun, and say nothing of a state that grows.
"""

from dataclasses import replace

import numpy as np

from orbitbench.modeling.control.numerics.magnitudes import finite
from orbitbench.modeling.control.problem import ControlProblem
from orbitbench.modeling.control.starting.first_guess import FRACTIONS, complete_guess
from orbitbench.modeling.control.trajectory import Guess
from orbitbench.modeling.program import Vector

STEPS = 4  # from one sample of the guess to the next
LEVELS = (0.25, 0.75)  # of the range between a control's bounds


def flown_guess(problem: ControlProblem, guess: Guess) -> Guess:
    """Of a few flights, the one that ends nearest the final state, or the cheapest; bent to end on it."""
    lower, upper = problem.control_bounds
    flights = []
    with np.errstate(all="ignore"):
        guessed = guess.u(FRACTIONS)
        others = [np.where(np.isfinite(upper - lower), lower + s * (upper - lower), guessed) for s in LEVELS]
        for u in guessed, *others:
            x = _flight(problem, guess, u)
            miss = finite(problem.final - x[-1])
            bent = replace(problem, state_guess=x + FRACTIONS[:, None] * miss, control_guess=u)
            found = complete_guess(bent, duration=guess.duration)
            cost = problem.goals(found.k)[0][0] * (-1 if problem.equations.maximize else 1)
            flights.append((abs(miss / guess.scales.x).max(), np.nan_to_num(cost, nan=np.inf), found))
    return min(flights, key=lambda flight: flight[:2])[2]


def _flight(problem: ControlProblem, guess: Guess, u: Vector) -> Vector:
    """By linearly implicit steps, which a stiff model bears, and within the states' bounds."""
    nx, step = problem.equations.nx, guess.duration * FRACTIONS[1] / STEPS
    x = [guess.x(FRACTIONS[:1])]
    for count, control in enumerate(np.repeat((u[1:] + u[:-1]) / 2, STEPS, axis=0)):
        point = np.array([(count + 0.5) * step]), x[-1], control[None], guess.k
        implicit = np.eye(nx) - finite(step / 2 * problem.slopes(*point)[0, :nx, :nx])
        change = np.linalg.lstsq(implicit, finite(step * problem.values(*point)[0][0]), rcond=0)[0]
        x.append(finite(x[-1] + change).clip(*problem.state_bounds))
    return np.vstack(x[::STEPS])
