"""The checker's own flight of one pass, known at every instant. It shares no stepping with the kernel."""

from typing import Any

import numpy as np
from scipy.integrate import OdeSolution, solve_ivp
from scipy.optimize import brentq

from orbitbench.problems.antenna.dynamics import Law, control_law, state_rate, wheel_torque
from orbitbench.problems.antenna.passes import Pass
from orbitbench.problems.antenna.solution import Flight
from orbitbench.problems.mechanics.torque_history import TorqueHistory

ACCURACY = 1e-11
SAMPLES_A_STEP = 4


class Replay:
    """The slew piece by piece, since its torque may jump, and then the law."""

    def __init__(self, one: Pass, law: Law, slew: TorqueHistory | None) -> None:
        self.one, self.law, self.slew = one, law, slew
        self.breaks = np.unique(np.r_[0, slew.time_s if slew else [], one.duration_s].clip(0, one.duration_s))
        scales = np.r_[np.ones(7), np.diagonal(one.craft.inertia)]
        state, steps, interpolants = one.start, [0.0], []
        for piece, span in enumerate(zip(self.breaks, self.breaks[1:], strict=False)):
            # LSODA, because a tight loop is stiff; one step of DOP853 often spans a piece of a slew.
            flown = solve_ivp(
                self._rate,
                span,
                state,
                "DOP853" if self._is_open_loop(piece) else "LSODA",
                dense_output=True,
                args=(piece,),
                rtol=ACCURACY,
                atol=ACCURACY * scales / 10,
            )
            if not flown.success:
                raise ArithmeticError(
                    f"The flight cannot be followed past {flown.t[-1]:g} s: {flown.message}"
                )
            state = flown.y[:, -1]
            steps += flown.sol.ts[1:].tolist()
            interpolants += flown.sol.interpolants
        self.state = OdeSolution(steps, interpolants)
        self.times = np.unique(np.linspace(steps[:-1], steps[1:], SAMPLES_A_STEP + 1))
        self.times = np.union1d(self.times, self._peaks())
        self.states = self.state(self.times)
        self.errors = one.error(self.times, self.states)

    def last_off_target_s(self) -> float:
        off = np.flatnonzero(self.errors > self.one.tolerance)
        if not off.size:
            return 0.0
        if off[-1] == self.times.size - 1:
            return self.one.duration_s
        return _root(lambda time: self._error(time) - self.one.tolerance, *self.times[off[-1] : off[-1] + 2])

    def largest_error(self, since_s: float) -> float:
        return float(np.max(self.errors[self.times >= since_s], initial=self._error(since_s)))

    def peak_momentum(self) -> float:
        return float(np.abs(self.states[7:]).max())

    def record(self, times: Any) -> Flight:
        states = self.state(times)
        pieces = np.searchsorted(self.breaks[1:-1], times, side="right")
        torques = [
            self._torque(piece, time, state, self.one.seen(time, state))
            for piece, time, state in zip(pieces, times, states.T, strict=True)
        ]
        return self.one.record(times, states, np.transpose(torques), None)

    def _is_open_loop(self, piece: int) -> bool:
        return self.slew is not None and piece < self.slew.time_s.size - 1

    def _torque(self, piece: int, time: float, state: Any, seen: Any) -> Any:
        if self.slew and self._is_open_loop(piece):
            return wheel_torque(self.one.craft, self.slew.on_piece(piece, time), state)
        return wheel_torque(self.one.craft, control_law(self.one.craft, self.law, state, seen), state)

    def _rate(self, time: float, state: Any, piece: int) -> Any:
        state = state.tolist()
        seen = self.one.seen(time, state)
        return state_rate(self.one.craft, state, self._torque(piece, time, state, seen), seen)

    def _error(self, time: float) -> float:
        return float(self.one.error(time, self.state(time)))

    def _closing(self, time: Any) -> Any:
        """xi . e', which is negative while the error grows."""
        return np.dot(self.one.craft.antenna, self.one.seen(time, self.state(time)).sight_rate)

    def _peaks(self) -> list[float]:
        """The error's maxima that could cross the tolerance unseen between two samples."""
        closing, errors = self._closing(self.times), self.one.error(self.times, self.state(self.times))
        near = np.abs(errors[:-1] / self.one.tolerance - 0.75) <= 0.25
        turning = np.flatnonzero((closing[:-1] < 0) & (closing[1:] > 0) & near)
        return [_root(self._closing, self.times[i], self.times[i + 1]) for i in turning]


def _root(function: Any, low: float, high: float) -> float:
    # Rounding differs between a scalar and an array, and can undo a change of sign right at a sample.
    return float(brentq(function, low, high) if function(low) * function(high) < 0 else low)
