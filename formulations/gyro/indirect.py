"""The maximum principle: four equations for the rotor's first axis and the duration."""

import math
from dataclasses import replace
from functools import cache
from typing import Annotated, Any

import casadi as ca
import numpy as np
from pydantic import Field
from scipy.integrate import DOP853, solve_ivp

from orbitbench.formulations.gyro.extremals import Aim, Extremals, sweep
from orbitbench.formulations.gyro.sampling import at_rest, sample_turn
from orbitbench.modeling.errors import Stopped
from orbitbench.modeling.outcome import Outcome, Solve
from orbitbench.modeling.program import Program, Symbolic
from orbitbench.problems.gyro.instance import Gyro
from orbitbench.problems.gyro.law import Floats
from orbitbench.problems.gyro.solution import Turn

HORIZON = 4 * math.pi  # four times the longest turn of a sphere
MAX_SLENDERNESS = 100


def indirect(
    gyro: Gyro,
    solve: Solve,
    *,
    rays: Annotated[int, Field(ge=8, le=512)] = 64,
    shots: Annotated[int, Field(ge=1, le=1000)] = 30,
) -> Turn:
    """Shoot from wherever a fan of extremals nears the target, in order of time, and keep the first to hit."""
    if gyro.full or gyro.moments[1] > MAX_SLENDERNESS * gyro.moments[0]:
        raise Stopped(
            "unsupported",
            f"'indirect' takes no gimbal limits, and no body more than {MAX_SLENDERNESS} times as hard to turn "
            "about its middle axis as about its least; use the formulation 'quaternion'.",
        )
    if gyro.already_there:
        return at_rest(gyro)
    extremals = Extremals(gyro)
    equations = cache(lambda steps: _equations(extremals, steps))
    tried: list[Aim] = []
    outcomes: list[Outcome] = []
    soonest = math.inf
    for time, aims in sweep(extremals, rays):
        for aim in aims:
            known = aim.duration > soonest + aim.step or any(other.covers(aim) for other in tried)
            if known or aim.duration <= 0 or len(outcomes) >= shots or solve.remaining_s() <= 0:
                continue
            program = equations(4 * math.ceil(aim.duration * extremals.top_speed / 1.5))
            outcomes.append(outcome := solve(replace(program, guess=np.append(aim.axis, aim.duration))))
            tried.append(aim)
            if _miss(extremals, outcome) == 0:
                # Near a caustic the aims scatter widely, and all that lie around a root lead to it.
                basin = 1.5 * float(np.linalg.norm(outcome["axis"] - aim.axis))
                tried.append(Aim(outcome["axis"], outcome.point[3], basin, aim.step))
                soonest = min(soonest, outcome.point[3])
        horizon = min(soonest + min(0.4 / extremals.top_speed, soonest), HORIZON)
        if time > horizon or len(outcomes) >= shots or solve.remaining_s() <= 0:
            break
    ranked = sorted((_miss(extremals, o), o.point[3], k) for k, o in enumerate(outcomes) if _usable(o))
    late = solve.remaining_s() <= 0
    if not ranked:
        cure = (
            "raise the time limit" if late else "raise the option rays, or use the formulation 'quaternion'"
        )
        raise Stopped("limit" if late else "failed", f"No extremal was found that nears the target; {cure}.")
    best = outcomes[ranked[0][2]]
    solve.rest_on(replace(best, status="limit") if late else best)
    return _turn(extremals, best["axis"], best.point[3])


def _equations(extremals: Extremals, steps: int) -> Program:
    """The end conditions after equal steps of Dormand and Prince's method of order eight."""
    point, length = ca.SX.sym("point", 7), ca.SX.sym("length")
    slopes = ca.SX(7, 0)
    for weights in DOP853.A:
        stage = point + length * slopes @ ca.DM(weights[: slopes.size2()])
        slopes = ca.horzcat(slopes, ca.vertcat(*extremals.rates(stage)))
    step = ca.Function("step", [point, length], [point + length * slopes @ ca.DM(DOP853.B)])

    unknowns = ca.MX.sym("unknowns", 4)
    axis, duration = unknowns[:3], unknowns[3]
    end = step.fold(steps)(ca.vertcat(*extremals.start(axis)), duration / steps)
    equations = ca.vertcat(ca.vertcat(*extremals.conditions(end)) / _scale(extremals), ca.sumsqr(axis) - 1)
    free, zero = np.full(4, np.inf), np.zeros(4)
    return Program(
        Symbolic(unknowns, ca.MX.sym("none", 0), ca.MX(0), equations),
        lower=-free,
        upper=free,
        guess=zero,
        integer=np.zeros(4, bool),
        constraint_lower=zero,
        constraint_upper=zero,
        variables={"axis": slice(0, 3), "duration": slice(3, 4)},
    )


def _scale(extremals: Extremals) -> float:
    """The size of the turn, so that a solver's tolerance is relative to it as far as rounding allows."""
    gyro = extremals.gyro
    return float(np.clip(gyro.end_deg.miss(gyro.start_deg.quaternion), 1e-4, 1))


def _usable(outcome: Outcome) -> bool:
    x = outcome.x
    return x is not None and bool(np.isfinite(x).all() and x[:3].any() and 0 < x[3] < 2 * HORIZON)


def _miss(extremals: Extremals, outcome: Outcome) -> float:
    """Zero for a shot that hits, whatever the solver says of it."""
    if not _usable(outcome):
        return math.inf
    end = _fly(extremals, outcome["axis"], outcome.point[3]).y[:, -1]
    miss = max(extremals.gyro.end_deg.miss(end[:4]), abs(extremals.conditions(end)[2]))
    return float(miss) if miss > 1e-7 * _scale(extremals) else 0.0


def _fly(extremals: Extremals, axis: Floats, duration: float) -> Any:
    def rates(_: float, point: Floats) -> list[float]:
        return extremals.rates(point.tolist())

    start = extremals.start(axis)
    return solve_ivp(rates, (0, duration), start, "DOP853", rtol=1e-13, atol=1e-14, dense_output=True)


def _turn(extremals: Extremals, axis: Floats, duration: float) -> Turn:
    points = _fly(extremals, axis, duration).sol
    return sample_turn(extremals.gyro, [0.0, duration], lambda t: (points(t)[:4], extremals.axis(points(t))))
