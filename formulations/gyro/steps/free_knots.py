"""Solves the full model: a rough spline from each guess, and the best of them refined until it flies."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from orbitbench.formulations.gyro.coning import coning
from orbitbench.formulations.gyro.reading import LEAST_SAMPLES, to_turn
from orbitbench.formulations.gyro.steps.fitting import Fit, Fitting
from orbitbench.formulations.gyro.steps.routes import MAX_ROUGH_PIECES, bulged
from orbitbench.formulations.gyro.steps.spline import Spline, limits, one_piece
from orbitbench.modeling.control.transcription.assembly import Block
from orbitbench.modeling.errors import Stopped
from orbitbench.modeling.outcome import Solve
from orbitbench.problems.gyro.instance import Gyro
from orbitbench.problems.gyro.solution import Turn

PIECES = 48
MAX_CONING_PIECES = 400
MAX_PIECES = 5000
MAX_PASSES = 16
SETTLED = 1e-3  # of the duration, as the gain of one more solve
# Stiffness of the knots: in the search, and in refining under a rate limit or a torque limit.
ROUGH, FINE_RATE, FINE_TORQUE = 0.1, 0.001, 0.03


def rest_to_rest(gyro: Gyro, solve: Solve, guesses: list[Spline], pieces: int | None) -> Turn:
    if not guesses:
        raise Stopped(
            "unsupported",
            "The gimbals are so slow against the body's nutation that their law needs over "
            f"{MAX_ROUGH_PIECES} pieces. Raise their limits, or lower the rotor's speed.",
        )
    rough, fine = one_piece(gyro, steps=2), one_piece(gyro, steps=4)

    def best_of(best: Fit, others: list[Spline]) -> Fit:
        fits = (Fitting(gyro, rough, guess).fit(solve, ROUGH) for guess in others if solve.remaining_s() > 0)
        return min([best, *fits], key=lambda fit: fit.rank)

    best = best_of(Fitting(gyro, rough, guesses[0]).fit(solve, ROUGH), guesses[1:])
    best = best_of(best, bulged(gyro, best.spline))
    best = best_of(best, coning(gyro, best.spline, pieces or MAX_CONING_PIECES))
    if best.outcome.status == "success":
        best = _refined(gyro, solve, fine, best, pieces or PIECES)
    elif solve.remaining_s() <= 0:
        best = _cut_short(best)
    solve.rest_on(best.outcome)
    spline = best.spline
    while (sparse := spline.lengths > 2 * spline.duration / LEAST_SAMPLES).any():
        spline = spline.halved(fine, sparse)
    if not np.isfinite(spline.states).all():
        raise Stopped(
            "limit" if best.outcome.status == "limit" else "failed",
            "The solver stopped at gimbals that whirl too fast to fly. Give a max_gimbal_rate_deg_s "
            "under the rotor's own speed, or a lower max_gimbal_torque_n_m.",
        )
    return to_turn(gyro, *spline.samples())


def _refined(gyro: Gyro, solve: Solve, piece: Block, fit: Fit, pieces: int) -> Fit:
    stiffness = FINE_RATE if gyro.max_gimbal_torque_n_m is None else FINE_TORQUE
    flyable, gain = None, math.inf
    for _ in range(MAX_PASSES):
        spline = fit.spline
        inexact = _inexact(gyro, piece, spline)
        if not inexact.any():
            flyable = fit
            if spline.size >= pieces and gain < SETTLED:
                break
        if solve.remaining_s() <= 0 or spline.size > MAX_PIECES:
            break
        guess = spline.halved(piece, inexact | _longest(gyro, spline, pieces - spline.size))
        fit = Fitting(gyro, piece, guess).fit(solve, stiffness)
        if fit.outcome.status != "success":
            break
        gain = 1 - fit.spline.duration / spline.duration
    if flyable and solve.remaining_s() > 0:
        return flyable
    if fit.outcome.status == "failed" and solve.remaining_s() > 0:
        return fit
    return _cut_short(flyable or fit)


def _cut_short(fit: Fit) -> Fit:
    return Fit(fit.spline, replace(fit.outcome, status="limit", solver_status="while fitting the spline"))


def _inexact(gyro: Gyro, piece: Block, spline: Spline) -> Any:
    """The pieces that, flown in halves, end elsewhere or show a torque over the limit."""
    ends, torques = spline.halved(piece, np.ones(spline.size, bool)).flown(piece)
    errors = 2 * np.linalg.norm(ends[1::2, :4] - spline.states[1:, :4], axis=1)
    allowed = min(gyro.pointing_tolerance_rad, 1e-6) / 5
    peaks = np.abs(torques).reshape(spline.size, -1).max(axis=1, initial=0)
    return (errors.sum() > allowed) & (errors > allowed / spline.size / 2) | (
        peaks > limits(gyro)[1] * (1 + 3e-7)
    )


def _longest(gyro: Gyro, spline: Spline, count: int) -> Any:
    """Marks up to so many pieces, by their share of the time and of the gimbals' travel."""
    travel = np.abs(np.diff(spline.states[:, 4:], axis=0)).max(axis=1)
    shares = spline.lengths / spline.duration + travel / travel.sum() / 2
    places = np.argsort(np.argsort(-shares))
    return (places < count) & (shares > shares.mean() / 4)
