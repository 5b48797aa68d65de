"""The informed guess of the full model: the best of many routes of the gimbals, each solved roughly.

As the paper suggests, the routes are simplified turns with the fast turns added. They are compared in the
model `quaternion`, which holds for any path.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from itertools import islice
from operator import attrgetter
from typing import Any

import numpy as np

from orbitbench.formulations.gyro import guess
from orbitbench.formulations.gyro.guess import Sketch, Start
from orbitbench.formulations.gyro.quaternion import quaternion
from orbitbench.formulations.gyro.steps.fitting import WIDEST_SWEEP_RAD, Fit, fit_spline, longest_piece_s
from orbitbench.formulations.gyro.steps.spline import Dynamics, Spline
from orbitbench.formulations.gyro.steps.starts import STARTS, Starts, find_rough_turns, start_from
from orbitbench.modeling.errors import Stopped
from orbitbench.modeling.outcome import Solve
from orbitbench.modeling.solving import solve_task
from orbitbench.modeling.strategies.task import Answer, Proceed, Task
from orbitbench.problems.gyro.instance import Gyro

LEAST_PIECES, MOST_PIECES = 12, 1000
DETOUR = 1.6  # how much longer than the shortest route another may be
STIFFNESS = 0.1  # high, since the guesses are far off
WIDEST_BULGE_RAD = 1.0

PIECES_A_LOOP = 8
MOST_CONING_PIECES = 400
CONE_RADIUS = 0.75  # in radians at the rotor's own speed, which makes the loops about twice as fast as that
WORTHWHILE_GAIN = 3e-3  # of the duration


def start_from_best_route(
    task: Task[Gyro], solve: Solve, proceed: Proceed, *, starts: Starts = STARTS
) -> Answer[Any]:
    """Start a model with gimbal limits from the shortest of the rough turns along so many routes."""
    gyro = task.instance
    if not gyro.full or task.start is not None:
        return proceed(task)
    first, *others = _routes(gyro, solve, starts)
    dynamics = Dynamics(quaternion(gyro).model.problem(), steps=2)

    def fit(sketch: Sketch) -> Fit:
        return fit_spline(gyro, dynamics, Spline.through(Start(gyro, sketch)), solve, STIFFNESS)

    def shortest(best: Fit, rivals: list[Sketch]) -> Fit:
        fits = [best, *(fit(sketch) for sketch in rivals if solve.remaining_s() > 0)]
        succeeded = [each for each in fits if each.succeeded]
        return min(succeeded or fits, key=attrgetter("spline.duration_s"))

    best = shortest(fit(first), others)
    best = shortest(best, _swing_beta(gyro, _sketch_spline(best.spline)))
    most_pieces = task.posed.options["intervals"] or MOST_CONING_PIECES
    best = shortest(best, _add_coning(gyro, _sketch_spline(best.spline), most_pieces))
    if not best.succeeded:
        return proceed(start_from(task, first))
    sketch = _sketch_spline(best.spline)
    if dynamics.is_smooth:
        sketch = replace(sketch, rates=np.vstack([best.spline.first, best.spline.last[-1]]).T)
    return proceed(start_from(task, sketch))


def place_knots(gyro: Gyro, route: Sketch) -> Sketch | None:
    """The route at knots that are evenly spread in time and in the gimbals' travel together.

    Returns None if that takes more than `MOST_PIECES`.
    """
    step_s = min(longest_piece_s(gyro) / 2, route.duration_s / (LEAST_PIECES / 2))
    traveled = np.append(0, np.cumsum(guess.travel(route.gimbals)))
    pieces = route.time_s / step_s + traveled / WIDEST_SWEEP_RAD
    if pieces[-1] > MOST_PIECES:
        return None
    count = max(round(pieces[-1]), LEAST_PIECES)
    return _resample(route, np.interp(np.linspace(0, pieces[-1], count + 1), pieces, route.time_s))


def _routes(gyro: Gyro, solve: Solve, starts: int) -> list[Sketch]:
    """Guesses from rest to rest: by way of the simplified optima, and by way of the plain sketches."""
    simplified = Task(gyro.simplified, quaternion(gyro.simplified))
    optima = find_rough_turns(simplified, solve, partial(solve_task, solve=solve), starts)
    # Slow gimbals may prefer a route that is no simplified optimum, but it will hardly be quicker.
    plain = [
        replace(sketch, time_s=guess.FRACTIONS * max(sketch.duration_s, optima[0].duration_s))
        for sketch in islice(guess.plain_sketches(gyro), starts)
    ]
    routes = _shortest_routes(gyro, optima, starts) + _shortest_routes(gyro, plain, starts)
    if not routes:
        raise Stopped(
            "unsupported",
            "The gimbals are so slow against the body's nutation that their law needs over "
            f"{MOST_PIECES} pieces. Raise their limits, or lower the rotor's speed.",
        )
    return routes


def _shortest_routes(gyro: Gyro, sketches: Iterable[Sketch], most: int) -> list[Sketch]:
    routes = [route for sketch in sketches for route in guess.add_fast_turns(gyro, sketch)]
    routes.sort(key=attrgetter("duration_s"))
    short = [route for route in routes[:most] if route.duration_s <= DETOUR * routes[0].duration_s]
    return [knots for route in short if (knots := place_knots(gyro, route))]


def _swing_beta(gyro: Gyro, sketch: Sketch) -> list[Sketch]:
    """With beta swung towards either end of the z axis. Slow gimbals have a local optimum on each side."""
    alpha, beta = sketch.gimbals
    fractions = sketch.time_s / sketch.duration_s
    straight = beta[0] + (beta[-1] - beta[0]) * fractions
    reach = min(WIDEST_BULGE_RAD, guess.gimbal_speed(gyro) * sketch.duration_s / 2)
    bulge = reach * np.sin(np.pi * fractions)
    return [replace(sketch, gimbals=np.array([alpha, straight + side * bulge])) for side in (1, -1)]


def _add_coning(gyro: Gyro, steady: Sketch, most_pieces: int) -> list[Sketch]:
    """The steady law with loops added. Nothing where they gain too little, or need too many pieces.

    A loop of the rotor's axis turns the body by D / A times its area. With gimbals near the rotor's own speed
    that gains more than is lost by leaving the best direction, but a descent is slow to find it.
    """
    spin = gyro.rotor_speed_rad_s
    by_torque = (gyro.max_gimbal_torque_n_m or np.inf) / gyro.momentum
    rate = min(gyro.max_gimbal_rate_rad_s, by_torque, spin)  # beyond the spin, loops are no longer small
    radius = CONE_RADIUS * rate / spin  # of a square that stands on its corner
    gain = radius * rate / spin / 2 - radius**2 / 3
    duration_s = steady.duration_s / (1 + gain)
    loops = round(duration_s * rate / (4 * radius))
    if gain < WORTHWHILE_GAIN or not 1 < loops <= most_pieces // PIECES_A_LOOP:
        return []

    fractions = np.linspace(0, 1, PIECES_A_LOOP * loops + 1)
    finer = _resample(steady, fractions * steady.duration_s)
    phase = 2 * np.pi * loops * fractions[1:-1]
    sense = np.sign(np.sin(finer.gimbals[1, 1:-1]))
    square = 2 / np.pi * np.arcsin([np.cos(phase), sense * np.sin(phase)])
    gimbals = finer.gimbals + radius * np.pad(square, [(0, 0), (1, 1)])
    return [Sketch(fractions * duration_s, finer.attitudes, gimbals)]


def _sketch_spline(spline: Spline) -> Sketch:
    return Sketch(spline.time_s, spline.attitudes.T, spline.gimbals.T)


def _resample(sketch: Sketch, time_s: Any) -> Sketch:
    attitudes = [np.interp(time_s, sketch.time_s, row) for row in sketch.attitudes]
    gimbals = [np.interp(time_s, sketch.time_s, row) for row in sketch.gimbals]
    return Sketch(time_s, np.array(attitudes), np.array(gimbals))
