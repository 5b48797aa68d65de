"""Runge-Kutta steps of order 4 and 8, for CasADi expressions and NumPy arrays alike.

Transcriptions and formulations step with these. No checker does, so that it can find their errors.
"""

from collections.abc import Callable
from typing import Any, TypeVar

State = TypeVar("State", bound=Any)


def runge_kutta_step(rate: Callable[[Any, State], State], time: Any, state: State, step: Any) -> State:
    """Advance a differential equation by one step of the classical method.

    Args:
        rate: `rate(time, state)` is the state's derivative. It is asked at the step's start, middle and end.
        time: Where the step starts: a number or an expression.
        state: The state there, of any shape.
        step: The step's length: a number, an expression, or an array that broadcasts with the state.

    Returns:
        The state at `time + step`.
    """
    half = step / 2
    k1 = rate(time, state)
    k2 = rate(time + half, state + half * k1)
    k3 = rate(time + half, state + half * k2)
    k4 = rate(time + step, state + step * k3)
    return state + step / 6 * (k1 + 2 * (k2 + k3) + k4)


def dormand_prince_step(rate: Callable[[Any, State], State], time: Any, state: State, step: Any) -> State:
    """As `runge_kutta_step`, with the twelve stages of Dormand and Prince's method of order 8."""
    from scipy.integrate import DOP853  # slow to import

    slopes: list[State] = []

    def advance(weights: Any) -> State:
        terms = (weight * slope for weight, slope in zip(weights.tolist(), slopes, strict=False) if weight)
        return state + step * sum(terms)

    for weights, place in zip(DOP853.A, DOP853.C.tolist(), strict=True):
        slopes.append(rate(time + place * step, advance(weights)))
    return advance(DOP853.B)
