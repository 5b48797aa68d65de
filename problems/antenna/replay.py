"""The checker's own flight of one pass, known at every instant. It shares no stepping with the kernel."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.integrate import OdeSolution, solve_ivp
from scipy.interpolate import PPoly
from scipy.optimize import brentq

from orbitbench.problems.antenna.dynamics import Law, control_law, seen_from_body, state_rate
from orbitbench.problems.antenna.geometry import angles, surroundings
from orbitbench.problems.antenna.passes import Pass
from orbitbench.problems.antenna.solution import PointingHistory
from orbitbench.problems.mechanics.torque_history import TorqueHistory

ACCURACY = 1e-11
SAMPLES_A_STEP = 4
MAX_EVALUATIONS = 1_000_000
FULL = 1e-9  # A wheel counts as full within this share of its capacity.


class Replay:
    """The slew piece by piece, since its torque may jump, and then the law."""

    def __init__(self, pass_: Pass, law: Law, slew: TorqueHistory | None) -> None:
        self.pass_, self.law, self.slew, self.evaluations = pass_, law, slew, 0
        self.breaks = np.unique(
            np.r_[0, slew.time_s if slew else [], pass_.duration_s].clip(0, pass_.duration_s)
        )
        legs = list(self._legs())
        steps = np.concatenate([[0], *(leg.ts[1:] for leg in legs)])
        self.state = OdeSolution(steps, [interpolant for leg in legs for interpolant in leg.interpolants])
        self.times = _samples(steps)
        self.times = np.union1d(self.times, self._peaks())
        self.states = self.state(self.times)
        self.errors = pass_.error(self.times, self.states)

    def last_off_target_s(self) -> float:
        off = np.flatnonzero(self.errors > self.pass_.tolerance)
        if not off.size:
            return 0.0
        if off[-1] == self.times.size - 1:
            return self.pass_.duration_s
        return _root(
            lambda time: self._error(time) - self.pass_.tolerance, *self.times[off[-1] : off[-1] + 2]
        )

    def largest_error(self, since_s: float) -> float:
        return float(np.max(self.errors[self.times >= since_s], initial=self._error(since_s)))

    def peak_momentum(self) -> float:
        return float(np.abs(self.states[7:]).max())

    def record(self, times: Any) -> PointingHistory:
        states = self.state(times)
        pieces = np.searchsorted(self.breaks[1:-1], times, side="right")
        torques = [
            -np.array(self._rate(time, state, piece, self._full(state))[7:])
            for piece, time, state in zip(pieces, times, states.T, strict=True)
        ]
        return self.pass_.record(times, states, np.transpose(torques), None)

    def _legs(self) -> Iterator[OdeSolution]:
        """A leg ends with its piece, or where a wheel fills or stops being full, so no step spans a jump."""
        time, state = 0.0, self.pass_.start
        reversals = _reversals(self.slew) if self.slew else np.empty(0)
        for piece, end in enumerate(self.breaks[1:]):
            while time < end:
                flown = self._leg(piece, time, end, state)
                # A wheel can overfill and recover within one step, unseen. A leg that ends there sees it.
                times = np.union1d(
                    _samples(flown.t), reversals[(time < reversals) & (reversals < flown.t[-1])]
                )
                over = np.abs(flown.sol(times)[7:]).max(axis=0) > (1 + FULL) * self.pass_.craft.max_momentum
                if over[1:].any():
                    flown = self._leg(piece, time, times[1:][over[1:]][0], state)
                if flown.t[-1] > time:
                    yield flown.sol
                time, state = flown.t[-1], flown.y[:, -1]

    def _leg(self, piece: int, time: float, end: float, state: Any) -> Any:
        def wheel_changes(time: float, state: Any, piece: int, full: list[float]) -> float:
            shares = zip((state[7:] / self.pass_.craft.max_momentum).tolist(), full, strict=True)
            return min(side * share - (1 - 2 * FULL) if side else 1 - abs(share) for share, side in shares)

        wheel_changes.terminal = True  # type: ignore[attr-defined]
        flown = solve_ivp(
            self._rate,
            (time, end),
            state,
            # LSODA, because a tight loop is stiff; one step of DOP853 often spans a piece of a slew.
            method="DOP853" if self._open(piece) else "LSODA",
            first_step=end - time if self._open(piece) else None,
            dense_output=True,
            events=wheel_changes,
            args=(piece, self._full(state)),
            rtol=ACCURACY,
            atol=ACCURACY / 10 * np.r_[np.ones(7), np.diag(self.pass_.craft.inertia)],
        )
        if not flown.success:
            raise ArithmeticError(f"The flight cannot be followed past {flown.t[-1]:g} s.")
        return flown

    def _full(self, state: Any) -> list[float]:
        """For each wheel 1 or -1 where it is full that way, and 0 where it has room."""
        return (
            np.sign(state[7:]) * (np.abs(state[7:]) > (1 - FULL) * self.pass_.craft.max_momentum)
        ).tolist()

    def _open(self, piece: int) -> bool:
        return self.slew is not None and piece < self.slew.time_s.size - 1

    def _rate(self, time: float, state: Any, piece: int, full: list[float]) -> Any:
        self.evaluations += 1
        if self.evaluations > MAX_EVALUATIONS:
            raise ArithmeticError(f"The flight is too violent to follow past {time:g} s.")
        craft, state, turns = self.pass_.craft, state.tolist(), angles(self.pass_.sky, float(time))
        around = surroundings(self.pass_.sky, [*map(math.cos, turns)], [*map(math.sin, turns)])
        seen = seen_from_body(state, around)
        if self.slew and self._open(piece):
            command = self.slew.on_piece(piece, time).tolist()
        else:
            command = control_law(craft, self.law, state, seen)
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

    def _peaks(self) -> list[float]:
        """The error's maxima that could cross the tolerance unseen between two samples."""
        closing, errors = self._closing(self.times), self.pass_.error(self.times, self.state(self.times))
        near = np.abs(errors[:-1] / self.pass_.tolerance - 0.75) <= 0.25
        turning = np.flatnonzero((closing[:-1] < 0) & (closing[1:] > 0) & near)
        return [_root(self._closing, self.times[i], self.times[i + 1]) for i in turning]


def _reversals(slew: TorqueHistory) -> Any:
    """When a wheel's torque changes sign, and its momentum peaks."""
    return np.concatenate(PPoly(slew.coefficients, slew.time_s).roots(extrapolate=False).tolist())


def _samples(steps: Any) -> Any:
    return np.unique(np.linspace(steps[:-1], steps[1:], SAMPLES_A_STEP + 1))


def _root(function: Any, low: float, high: float) -> float:
    # Rounding differs between a scalar and an array, and can undo a change of sign right at a sample.
    return float(brentq(function, low, high) if function(low) * function(high) < 0 else low)
