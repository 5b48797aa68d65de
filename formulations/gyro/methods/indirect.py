"""The maximum principle: shooting from wherever a fan of extremals nears the target."""

import math
from dataclasses import replace
from operator import attrgetter
from typing import Annotated

import numpy as np
from pydantic import Field

from orbitbench.formulations.gyro.methods.extremals import Extremals, ShootingGuess, sweep_fan
from orbitbench.formulations.gyro.methods.shooting import Shooting, Shot
from orbitbench.formulations.gyro.reading import sample_turn, zero_turn
from orbitbench.modeling.errors import Stopped
from orbitbench.modeling.outcome import Solve
from orbitbench.problems.gyro.instance import Gyro
from orbitbench.problems.gyro.solution import Turn

HORIZON = 4 * math.pi  # four times the longest turn of a sphere
MAX_SLENDERNESS = 100  # the fan's steps shorten in proportion
LOOK_AHEAD_RAD = 0.4  # two steps of the fan past the soonest hit, since a guess may lead back in time
BASIN = 1.5  # of the way from a guess to its root: guesses within it lead there too


def indirect(
    gyro: Gyro,
    solve: Solve,
    *,
    rays: Annotated[int, Field(ge=8, le=512)] = 64,
    shots: Annotated[int, Field(ge=1, le=1000)] = 30,
) -> Turn:
    """The soonest extremal of the simplified model that hits the target.

    Args:
        gyro: The instance.
        solve: The run.
        rays: The extremals around each ring of the fan.
        shots: The most systems of equations to solve.
    """
    if gyro.full or gyro.moments[1] > MAX_SLENDERNESS * gyro.moments[0]:
        raise Stopped(
            "unsupported",
            f"'indirect' takes no gimbal limits, and no body whose middle moment is over {MAX_SLENDERNESS} "
            "times its least; use the formulation 'quaternion'.",
        )
    if gyro.starts_on_target:
        return zero_turn(gyro)
    extremals = Extremals(gyro)
    fired = _shoot(extremals, solve, rays, shots)
    late = solve.remaining_s() <= 0
    best = min(fired, key=attrgetter("miss", "duration"), default=None)
    if best is None or best.path is None:
        cause = "No extremal was found that nears the target"
        if late:
            raise Stopped("limit", f"{cause}; raise the time limit.")
        raise Stopped("failed", f"{cause}; raise the option rays, or use the formulation 'quaternion'.")
    solve.rest_on(replace(best.outcome, status="limit") if late else best.outcome)
    path, unit_s = best.path, gyro.time_unit_s
    return sample_turn(
        gyro,
        [0.0, best.duration * unit_s],
        attitude=lambda time_s: path(time_s / unit_s)[:4],
        axis=lambda time_s: extremals.axis(path(time_s / unit_s)),
    )


def _shoot(extremals: Extremals, solve: Solve, rays: int, most: int) -> list[Shot]:
    """Shoot from each new guess of the fan, until it has passed the soonest hit."""
    shoot = Shooting(extremals, solve)
    tried: list[ShootingGuess] = []
    shots: list[Shot] = []
    soonest = math.inf
    for time, guesses in sweep_fan(extremals, rays):
        for guess in guesses:
            known = guess.duration > soonest + guess.step or any(other.covers(guess) for other in tried)
            if known or guess.duration <= 0 or len(shots) >= most or solve.remaining_s() <= 0:
                continue
            shots.append(shot := shoot(guess))
            tried.append(guess)
            if shot.miss == 0:
                # Near a caustic the guesses scatter widely, and all that lie around a root lead to it.
                axis = shot.outcome["axis"]
                basin = BASIN * float(np.linalg.norm(axis - guess.axis))
                tried.append(ShootingGuess(axis, shot.duration, basin, guess.step))
                soonest = min(soonest, shot.duration)
        horizon = min(soonest + min(LOOK_AHEAD_RAD / extremals.top_speed, soonest), HORIZON)
        if time > horizon or len(shots) >= most or solve.remaining_s() <= 0:
            break
    return shots
