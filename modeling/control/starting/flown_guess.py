"""A guess that obeys the dynamics.

Straight lines may cross what no flight can, such as the Sun, and say nothing of a state that grows.
"""

from dataclasses import replace
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from orbitbench.modeling.control.numerics.magnitudes import finite
from orbitbench.modeling.control.problem import ControlProblem
from orbitbench.modeling.control.starting.first_guess import FRACTIONS, complete_guess
from orbitbench.modeling.control.trajectory import Guess
from orbitbench.modeling.program import Vector

STEPS = 4  # from one sample of the guess to the next
LEVELS = (0.25, 0.75)  # of the range between a control's bounds


class _Trial(NamedTuple):
    guess: Guess
    miss: float
    cost: float


@np.errstate(all="ignore")
def flown_guess(problem: ControlProblem) -> Guess:
    """Of a few flights, the one that ends nearest the final state, or the cheapest; bent to end on it."""
    guess = complete_guess(problem)
    lower, upper = problem.control_bounds
    guessed = guess.u(FRACTIONS)
    steady = [
        np.where(np.isfinite(upper - lower), lower + level * (upper - lower), guessed) for level in LEVELS
    ]
    trials = [_try_controls(problem, guess, u) for u in (guessed, *steady)]
    return min(trials, key=attrgetter("miss", "cost")).guess


def _try_controls(problem: ControlProblem, guess: Guess, u: Vector) -> _Trial:
    x = _fly(problem, guess, u)
    miss = finite(problem.final - x[-1])
    bent = replace(problem, state_guess=x + FRACTIONS[:, None] * miss, control_guess=u)
    found = complete_guess(bent)
    cost = problem.equations.sign * problem.goals(found.k).objective
    return _Trial(found, abs(miss / guess.scales.x).max(), np.inf if np.isnan(cost) else cost)


def _fly(problem: ControlProblem, guess: Guess, u: Vector) -> Vector:
    """The states under these controls, within their bounds, by implicit steps that a stiff model bears."""
    nx = problem.equations.nx
    step = guess.duration * FRACTIONS[1] / STEPS
    x = [np.where(np.isnan(problem.initial), guess.x(FRACTIONS[:1]), problem.initial)]
    for count, control in enumerate(np.repeat((u[1:] + u[:-1]) / 2, STEPS, axis=0)):
        point = np.array([(count + 0.5) * step]), x[-1], control[None], guess.k
        implicit = np.eye(nx) - finite(step / 2 * problem.slopes(*point)[0, :nx, :nx])
        change = np.linalg.lstsq(implicit, finite(step * problem.values(*point).rates[0]), rcond=0)[0]
        x.append(finite(x[-1] + change).clip(*problem.state_bounds))
    return np.vstack(x[::STEPS])
