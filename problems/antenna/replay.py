"""The checker's own flight of one pass, known at every instant. It shares no stepping with formulations."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.integrate import OdeSolution, solve_ivp
from scipy.interpolate import PPoly
from scipy.optimize import brentq

from orbitbench.problems.antenna.dynamics import MOMENTUM, Law, control_law, seen_from_body, state_rate
from orbitbench.problems.antenna.geometry import angles, surroundings
from orbitbench.problems.antenna.instance import Antenna
from orbitbench.problems.antenna.passes import Pass, passes
from orbitbench.problems.antenna.solution import Pointing, PointingHistory
from orbitbench.problems.mechanics.torque_history import TorqueHistory

ACCURACY = 1e-11  # relative, of one step
SAMPLES_A_STEP = 4  # a step is short against any swing, so these bracket each peak of the error
MAX_EVALUATIONS = 1_000_000  # of the equations in one pass: about a minute's work
FULL = 1e-9  # A wheel counts as full within this share of its capacity.
NEAR_TOLERANCE = 0.5  # the share of it from which a sampled error might peak beyond it


class Replay:
    """Flies the slew piece by piece, since its torque may jump, and then the law.

    Attributes:
        state: The state as a function of time.
        times: Samples of each step, and the error's peaks near the tolerance.
        states: A column for each of those times.
        errors: The error at each, in radians.
    """

    def __init__(self, pass_: Pass, law: Law, slew: TorqueHistory | None) -> None:
        self.pass_ = pass_
        self._law = law
        self._slew = slew
        self._evaluations = 0
        breaks = np.r_[0, slew.time_s if slew else [], pass_.duration_s]
        self._breaks = np.unique(breaks.clip(0, pass_.duration_s))

        legs = list(self._fly_legs())
        steps = np.concatenate([[0], *(leg.ts[1:] for leg in legs)])
        self.state = OdeSolution(steps, [interpolant for leg in legs for interpolant in leg.interpolants])
        samples = _samples(steps)
        self.times = np.union1d(samples, self._find_peaks(samples))
        self.states = self.state(self.times)
        self.errors = pass_.error(self.times, self.states)

    def last_off_target_s(self) -> float:
        """When the error last exceeds the tolerance; 0 if it never does."""
        tolerance = self.pass_.tolerance
        outside = np.flatnonzero(self.errors > tolerance)
        if not outside.size:
            return 0.0
        last = outside[-1]
        if last == self.times.size - 1:
            return self.pass_.duration_s
        return _root(lambda time: self._error(time) - tolerance, self.times[last], self.times[last + 1])

    def largest_error(self, since_s: float) -> float:
        """In radians, from this time on."""
        return float(np.max(self.errors[self.times >= since_s], initial=self._error(since_s)))

    def peak_momentum(self) -> float:
        """The most that any wheel holds, in N m s."""
        return float(np.abs(self.states[MOMENTUM]).max())

    def record(self, times: Any) -> PointingHistory:
        """The flight at these times, with no claim of a settling time."""
        states = self.state(times)
        pieces = np.searchsorted(self._breaks[1:-1], times, side="right")
        rates = [
            self._rate(time, state, piece, self._full_sides(state))
            for piece, time, state in zip(pieces, times, states.T, strict=True)
        ]
        return self.pass_.record(times, states, -np.transpose(rates)[MOMENTUM], None)

    def _fly_legs(self) -> Iterator[OdeSolution]:
        """A leg ends with its piece, or where a wheel fills or stops being full, so no step spans a jump."""
        time, state = 0.0, self.pass_.start
        reversals = _reversals(self._slew) if self._slew else np.empty(0)
        overfull = (1 + FULL) * self.pass_.craft.max_momentum
        for piece, end in enumerate(self._breaks[1:]):
            while time < end:
                flown = self._fly_leg(piece, time, end, state)
                # A wheel can overfill and recover within one step, unseen. A leg that ends there sees it.
                is_within = (time < reversals) & (reversals < flown.t[-1])
                times = np.union1d(_samples(flown.t), reversals[is_within])
                is_over = np.abs(flown.sol(times)[MOMENTUM]).max(axis=0) > overfull
                over_s = times[is_over & (times > time)]
                if over_s.size:
                    flown = self._fly_leg(piece, time, over_s[0], state)
                if flown.t[-1] > time:
                    yield flown.sol
                time, state = flown.t[-1], flown.y[:, -1]

    def _fly_leg(self, piece: int, time: float, end: float, state: Any) -> Any:
        def wheel_changes(time: float, state: Any, piece: int, full: list[float]) -> float:
            shares = zip((state[MOMENTUM] / self.pass_.craft.max_momentum).tolist(), full, strict=True)
            return min(side * share - (1 - 2 * FULL) if side else 1 - abs(share) for share, side in shares)

        wheel_changes.terminal = True  # type: ignore[attr-defined]
        flown = solve_ivp(
            self._rate,
            (time, end),
            state,
            # LSODA, because a tight loop is stiff; one step of DOP853 often spans a piece of a slew.
            method="DOP853" if self._is_open_loop(piece) else "LSODA",
            first_step=end - time if self._is_open_loop(piece) else None,
            dense_output=True,
            events=wheel_changes,
            args=(piece, self._full_sides(state)),
            rtol=ACCURACY,
            atol=ACCURACY / 10 * np.r_[np.ones(MOMENTUM.start), np.diag(self.pass_.craft.inertia)],
        )
        if not flown.success:
            raise ArithmeticError(f"The flight cannot be followed past {flown.t[-1]:g} s.")
        return flown

    def _full_sides(self, state: Any) -> list[float]:
        """For each wheel 1 or -1 where it is full that way, and 0 where it has room."""
        is_full = np.abs(state[MOMENTUM]) > (1 - FULL) * self.pass_.craft.max_momentum
        return (np.sign(state[MOMENTUM]) * is_full).tolist()

    def _is_open_loop(self, piece: int) -> bool:
        return self._slew is not None and piece < self._slew.time_s.size - 1

    def _rate(self, time: float, state: Any, piece: int, full: list[float]) -> Any:
        self._evaluations += 1
        if self._evaluations > MAX_EVALUATIONS:
            raise ArithmeticError(f"The flight is too violent to follow past {time:g} s.")
        craft = self.pass_.craft
        state = state.tolist()  # plain floats are several times quicker than NumPy's
        turns = angles(self.pass_.sky, float(time))
        around = surroundings(self.pass_.sky, [*map(math.cos, turns)], [*map(math.sin, turns)])
        seen = seen_from_body(state, around)
        if self._slew and self._is_open_loop(piece):
            command = self._slew.on_piece(piece, time).tolist()
        else:
            command = control_law(craft, self._law, state, seen)
        torque = [
            0.0 if wanted * side < 0 else min(max(wanted, -craft.max_torque), craft.max_torque)
            for wanted, side in zip(command, full, strict=True)
        ]
        return state_rate(craft, state, torque, seen)

    def _error(self, time: float) -> float:
        return float(self.pass_.error(time, self.state(time)))

    def _closing(self, time: Any) -> Any:
        """xi . e', which is negative while the error grows."""
        return np.dot(self.pass_.craft.antenna, self.pass_.seen(time, self.state(time)).sight_rate)

    def _find_peaks(self, times: Any) -> list[float]:
        """The error's maxima that could cross the tolerance unseen between two of these times."""
        closing = self._closing(times)
        shares = self.pass_.error(times, self.state(times))[:-1] / self.pass_.tolerance
        is_near = (shares >= NEAR_TOLERANCE) & (shares <= 1)
        turning = np.flatnonzero((closing[:-1] < 0) & (closing[1:] > 0) & is_near)
        return [_root(self._closing, times[index], times[index + 1]) for index in turning]


def replay_passes(instance: Antenna, solution: Pointing) -> list[Replay]:
    """Fly each pass of an instance with the solution's gains, after its slew if it has one."""
    slews = solution.slews or (None,) * len(instance.starts)
    law = solution.gains.law()
    return [Replay(pass_, law, slew) for pass_, slew in zip(passes(instance), slews, strict=True)]


def _reversals(slew: TorqueHistory) -> Any:
    """When a wheel's torque changes sign, and its momentum peaks."""
    return np.concatenate(PPoly(slew.coefficients, slew.time_s).roots(extrapolate=False).tolist())


def _samples(steps: Any) -> Any:
    return np.unique(np.linspace(steps[:-1], steps[1:], SAMPLES_A_STEP + 1))


def _root(function: Any, low: float, high: float) -> float:
    # Rounding differs between a scalar and an array, and can undo a change of sign right at a sample.
    return float(brentq(function, low, high) if function(low) * function(high) < 0 else low)
