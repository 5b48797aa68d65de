"""Where a solver starts: the user's guesses, completed from the ends, the bounds and the dynamics."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from orbitbench.modeling.control.numerics.magnitudes import Sizes, excess, finite
from orbitbench.modeling.control.numerics.piecewise import Piecewise
from orbitbench.modeling.control.numerics.stability import bound_growth_rates
from orbitbench.modeling.control.phases import borrow
from orbitbench.modeling.control.problem import GUESS_SAMPLES, ControlProblem, Points
from orbitbench.modeling.control.starting.typical_sizes import first_scales, infer_sizes, share_scales
from orbitbench.modeling.control.trajectory import Guess
from orbitbench.modeling.declaring.symbols import default_guess
from orbitbench.modeling.program import Vector

FRACTIONS = np.linspace(0, 1, GUESS_SAMPLES)
WAVES = np.cos(np.pi * FRACTIONS[:, None] * np.arange(4))  # the slow shapes that make up a ripple
RIPPLE = 0.7  # the greatest weight of one of them
LOOSE = 20  # bounds so many times wider than a quantity's size say nothing of it
END_PASSES = 4  # Newton steps toward the end constraints
RANK_CUTOFF = 1e-10
COARSE = slice(None, None, 10)  # the samples at which the model is evaluated
NUDGE = 0.02  # of a control's spread: enough to break a symmetry
BULGE = 0.25  # of a state's size: how far a random guess usually bends it
DURATION_OCTAVES = (-1, 1.5)  # of a random guess: too long a duration does less harm than too short a one
MOST_GROWTH = 3  # the exponent of the fastest mode over the duration, for a flight to be a fair guess


def typed_guess(problem: ControlProblem, completed: Guess) -> Guess:
    """The model's guess as it was typed, with zero where there is none, in a completed guess's sizes."""
    x = np.nan_to_num(problem.state_guess)
    u = np.nan_to_num(problem.control_guess)
    k = _coarse_points(problem, x, u, np.nan_to_num(problem.chosen_guess)).k
    return replace(completed, k=k, x=Piecewise.linear(FRACTIONS, x), u=Piecewise.linear(FRACTIONS, u))


def guess_in_turn(
    problems: Sequence[ControlProblem], guess: Callable[[ControlProblem], Guess]
) -> list[Guess]:
    """Guess the phases in their order, each as one that starts where its links put it after those before."""
    if len(problems) == 1:
        return [guess(problems[0])]
    constants = [_plain_constants(problem) for problem in problems]
    guesses = []
    for number, problem in enumerate(problems):
        equations = problem.equations
        k = constants[number].copy()
        k[equations.borrowed_constants] = borrow(problems, constants, number)
        linked = np.full(equations.nx, np.nan)
        linked[equations.linked_states] = finite(problem.linked_starts(k))
        initial = np.where(np.isnan(problem.initial), linked, problem.initial)
        chosen = np.append(
            problem.chosen_guess[: equations.borrowed_constants.start], k[equations.borrowed_constants]
        )
        guesses.append(guess(replace(problem, initial=initial, chosen_guess=chosen)))
        constants[number] = guesses[-1].k

    coarse = FRACTIONS[COARSE]
    points = [Points(coarse * each.duration, each.x(coarse), each.u(coarse), each.k) for each in guesses]
    scales = share_scales(problems, points, [each.scales for each in guesses])
    return [replace(each, scales=shared) for each, shared in zip(guesses, scales, strict=True)]


def _plain_constants(problem: ControlProblem) -> Vector:
    """The constants k of a phase that is not guessed yet, for an earlier one that borrows them."""
    chosen = np.where(
        np.isnan(problem.chosen_guess), default_guess(*problem.chosen_bounds), problem.chosen_guess
    )
    x, u = np.nan_to_num(problem.state_guess), np.nan_to_num(problem.control_guess)
    return np.concatenate([chosen, x[0], u[0], x[-1], u[-1], np.zeros(problem.equations.nq)])


def complete_guesses(problems: Sequence[ControlProblem]) -> list[Guess]:
    """The model's guess in each phase, completed."""
    return guess_in_turn(problems, complete_guess)


def complete_guess(problem: ControlProblem) -> Guess:
    """One phase's guess within its bounds, with its gaps filled."""
    x, u, chosen = _fill_gaps(problem)
    sizes = infer_sizes(problem, _coarse_points(problem, x, u, chosen))
    # A symmetric start can hold a solver on a saddle, so unguessed controls get a small ripple.
    unguessed = np.isnan(problem.control_guess[0])
    u = u + NUDGE * unguessed * _spread(problem.control_bounds, sizes.u) * _fixed_ripple(u.shape[1])
    x = _follow_dynamics(problem, x, u, chosen)
    sizes = sizes._replace(x=np.maximum(sizes.x, abs(x).max(axis=0)))
    return _as_guess(problem, x, u, chosen, sizes)


def random_guess(problem: ControlProblem, random: np.random.Generator, bulge: float = BULGE) -> Guess:
    """A smooth guess around the model's own, with the same ends, and bent by `bulge` times its size."""
    x, u, chosen = _fill_gaps(problem)
    sizes = infer_sizes(problem, _coarse_points(problem, x, u, chosen))
    u = u + _spread(problem.control_bounds, sizes.u) * _ripple(random, u.shape[1])
    duration = chosen[0] * 2 ** random.uniform(*DURATION_OCTAVES)
    chosen = chosen + _spread(problem.chosen_bounds, sizes.chosen) * random.uniform(-1, 1, chosen.size)
    chosen = np.append(duration, chosen[1:]).clip(*problem.chosen_bounds)
    x = x + bulge * sizes.x * np.sin(np.pi * FRACTIONS)[:, None] * _ripple(random, x.shape[1])
    return _as_guess(problem, x, u, chosen, sizes)


def _fill_gaps(problem: ControlProblem) -> tuple[Vector, Vector, Vector]:
    """The states, the controls and the chosen constants: as guessed, or else plain ones within bounds."""
    chosen = problem.chosen_guess
    chosen = np.where(np.isnan(chosen), default_guess(*problem.chosen_bounds), chosen)
    chosen = chosen.clip(*problem.chosen_bounds)
    u = np.where(np.isnan(problem.control_guess), _inside(problem.control_bounds), problem.control_guess)
    u = u.clip(*problem.control_bounds)
    return _straight_states(problem, u, chosen), u, chosen


def _as_guess(problem: ControlProblem, x: Vector, u: Vector, chosen: Vector, sizes: Sizes) -> Guess:
    x = x.clip(*problem.state_bounds)
    u = u.clip(*problem.control_bounds)
    points = _coarse_points(problem, x, u, chosen)
    return Guess(
        k=points.k,
        x=Piecewise.linear(FRACTIONS, x),
        u=Piecewise.linear(FRACTIONS, u),
        scales=first_scales(problem, points, sizes),
        multipliers=None,
        scheme="",
        grid=None,
        signature=problem.equations.signature,
    )


def _inside(bounds: Vector) -> Vector:
    """Zero where the bounds leave room around it; else their middle, or a little inside the only one."""
    lower, upper = bounds
    boxed = np.isfinite(bounds).all(axis=0) & (np.sign(lower) * np.sign(upper) >= 0)
    return np.where(boxed, np.where(boxed, bounds, 0).mean(axis=0), default_guess(lower, upper))


def _spread(bounds: Vector, sizes: Vector) -> Vector:
    """Half the room between bounds, unless they are loose."""
    room = (bounds[1] - bounds[0]) / 2
    return np.where(room <= LOOSE * sizes, room, sizes)


def _ripple(random: np.random.Generator, columns: int) -> Vector:
    """Smooth random functions of the time, of about unit size."""
    return WAVES @ random.uniform(-RIPPLE, RIPPLE, (WAVES.shape[1], columns))


@lru_cache(16)
def _fixed_ripple(columns: int) -> Vector:
    return _ripple(np.random.default_rng(0), columns)


def _straight_states(problem: ControlProblem, u: Vector, chosen: Vector) -> Vector:
    """Straight lines, whose free ends are moved as little as the end constraints allow."""
    ends = np.array([problem.initial, problem.final])
    loose = np.isnan(ends) & np.isnan(problem.state_guess[0])
    ends = np.where(np.isnan(ends), ends[::-1], ends)
    ends = np.where(np.isnan(ends), _inside(problem.state_bounds), ends)

    def lines(ends: Vector) -> Vector:
        straight = ends[0] + FRACTIONS[:, None] * (ends[1] - ends[0])
        guessed = np.where(np.isnan(problem.state_guess), straight, problem.state_guess)
        return guessed.clip(*problem.state_bounds)

    parts = problem.equations.parts
    miss = np.inf
    best = x = lines(ends)
    for _ in range(END_PASSES if loose.any() and problem.end_bounds.size else 0):
        values, slopes = problem.goals(_coarse_points(problem, x, u, chosen).k)
        slopes = np.hstack([slopes[1:, parts.x0], slopes[1:, parts.xf]])[:, loose.ravel()]
        movable = slopes.any(axis=1)
        new_miss = excess(values[1:], problem.end_bounds)[movable].sum()
        if not (np.isfinite(slopes).all() and new_miss < miss):
            break
        best, miss = x, new_miss
        wanted = (values[1:].clip(*problem.end_bounds) - values[1:])[movable]
        if not wanted.any():
            break
        ends[loose] += np.linalg.lstsq(slopes[movable], wanted, rcond=RANK_CUTOFF)[0]
        x = lines(ends)
    return best


def _follow_dynamics(problem: ControlProblem, x: Vector, u: Vector, chosen: Vector) -> Vector:
    """States of which nothing is known but a start at zero follow their linearized dynamics from there."""
    blank = np.flatnonzero(np.isnan(problem.final) & np.isnan(problem.state_guess[0]) & ~x.any(axis=0))
    blank = blank[~np.isnan(problem.initial[blank])]
    if not blank.size:
        return x
    points = _coarse_points(problem, x, u, chosen)
    step = points.t[1]
    rates = step * finite(problem.values(*points).rates[:, blank])
    slopes = step * finite(problem.slopes(*points)[:, blank[:, None], blank])
    fastest = MOST_GROWTH / len(slopes)
    if bound_growth_rates(slopes).max() > fastest and np.linalg.eigvals(slopes).real.max() > fastest:
        return x
    flown = np.zeros(rates.shape)
    for row, implicit in enumerate(np.eye(blank.size) - slopes[1:], start=1):
        flown[row] = np.linalg.solve(implicit, flown[row - 1] + rates[row])
    x = x.copy()
    x[:, blank] = Piecewise.linear(FRACTIONS[COARSE], flown)(FRACTIONS)
    return x.clip(*problem.state_bounds)


def _coarse_points(problem: ControlProblem, x: Vector, u: Vector, chosen: Vector) -> Points:
    """Times, states, controls and the constants k, at a few of the samples."""
    t = FRACTIONS[COARSE] * chosen[0]
    x = x[COARSE]
    u = u[COARSE]
    k = np.concatenate([chosen, x[0], u[0], x[-1], u[-1], np.zeros(problem.equations.nq)])
    if problem.equations.nq:
        k[problem.equations.parts.q] = np.trapezoid(finite(problem.values(t, x, u, k).integrands), t, axis=0)
    return Points(t, x, u, k)
