"""What an engine does, in the one form that both problems' answers are flown and written in."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from orbitbench.problems.mechanics.vectors import Floats

if TYPE_CHECKING:
    from scipy.interpolate import PPoly

FAINT = 1e-4  # of the greatest thrust: an interior-point solver leaves such a one everywhere
SHORT = (
    0.01  # of the narrowest piece of N(t): a difference of integrals would lose such a stretch in rounding
)


@dataclass(frozen=True, eq=False)
class Plan:
    """Each row of `dv_m_s` is gained evenly from its start to its end, or at once if those are equal."""

    starts_s: Floats
    ends_s: Floats
    dv_m_s: Floats

    @classmethod
    def coasting(cls) -> "Plan":
        return cls(np.empty(0), np.empty(0), np.empty((0, 3)))

    @property
    def sizes_m_s(self) -> Floats:
        return np.sqrt(np.vecdot(self.dv_m_s, self.dv_m_s))

    @property
    def middles_s(self) -> Floats:
        return (self.starts_s + self.ends_s) / 2

    @property
    def is_impulse(self) -> NDArray[np.bool_]:
        return self.starts_s == self.ends_s

    def without_faint(self) -> "Plan":
        """The plan less the burns and the thrust that are only a solver's rounding."""
        strengths = self.sizes_m_s / np.where(self.is_impulse, 1, self.ends_s - self.starts_s)
        is_kept = strengths > FAINT * strengths.max(initial=0)
        return Plan(self.starts_s[is_kept], self.ends_s[is_kept], self.dv_m_s[is_kept])

    def cut(self, mesh: Floats) -> tuple[Floats, Floats, Floats]:
        """The plan on a mesh that is cut at each of its starts and ends.

        Returns:
            The times, the change of velocity at each in km/s, and the acceleration after each but the last
            in km/s^2.
        """
        times = np.unique(np.concatenate([mesh, self.starts_s, self.ends_s]))
        first, last = times.searchsorted(self.starts_s), times.searchsorted(self.ends_s)
        kicks, accelerations = np.zeros((len(times), 3)), np.zeros((len(times) - 1, 3))
        for start, end, dv_km_s in zip(first, last, self.dv_m_s / 1000, strict=True):
            if start == end:
                kicks[start] += dv_km_s
            else:
                accelerations[start:end] += dv_km_s / (times[end] - times[start])
        return times, kicks, accelerations

    def shift_by(self, influence: "PPoly") -> Floats:
        """The change of the parameters, to first order, under this N(t)."""
        means = influence(self.middles_s)
        durations = self.ends_s - self.starts_s
        if (is_long := durations > SHORT * np.diff(influence.x).min()).any():
            integral = influence.antiderivative()
            gained = integral(self.ends_s[is_long]) - integral(self.starts_s[is_long])
            means[is_long] = gained / durations[is_long, None, None]
        return np.einsum("bpk,bk->p", means, self.dv_m_s)
