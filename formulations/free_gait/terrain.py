"""Stances, and the moves between them, for many stances at once.

One more foot never lessens the margin. So a foot need lift only where it leaves its reach, or to land
elsewhere at once. And since the body may pause, a stance is best entered as early as it can be.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from itertools import product
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from orbitbench.modeling.errors import Stopped
from orbitbench.problems.free_gait.schema import UP, Event, FreeGait, Steps
from orbitbench.problems.mechanics.hexapod import LEFT, LEGS, RIGHT
from orbitbench.problems.mechanics.vectors import Floats

# So that rounding does not part intervals which just touch; a tenth of the checker's tolerance.
SLACK_M = 1e-10

Integers = NDArray[np.integer[Any]]


@dataclass(frozen=True, eq=False)
class Stances:
    """Some stances, one a row.

    Attributes:
        feet: For each leg, the place of its foothold in that leg's `Reach`, or UP.
        body_m: Where the body is when the stance begins.
        source: The row of the stance that it came from, among those with one landing less.
        landed: The leg that landed last.
    """

    feet: Integers
    body_m: Floats
    source: Integers
    landed: Integers

    def __len__(self) -> int:
        return len(self.body_m)

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(self.feet[rows], self.body_m[rows], self.source[rows], self.landed[rows])

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """The rows of all parts."""
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))

    def with_foot(self, leg: Any, place: Any) -> Self:
        """The same with this leg on this foothold. Each is one for all rows, or one for each."""
        feet = self.feet.copy()
        feet[np.arange(len(self)), leg] = place
        return replace(self, feet=feet)


class Reach(NamedTuple):
    """The footholds that one leg can use, in the order in which they come into its reach.

    Each is within reach while the body is between `enters_m` and `leaves_m`. A last entry stands for UP.
    """

    foothold: Integers
    xy_m: Floats  # two rows
    enters_m: Floats
    leaves_m: Floats


class Terrain:
    """An instance's footholds as its legs see them. Raises `Stopped` if the first stance lacks the margin."""

    def __init__(self, instance: FreeGait) -> None:
        self.distance_m = instance.walk.distance_m
        self.margin_m = instance.walk.margin_m
        self.longest_stand_m = 2 * instance.robot.reach_m
        self.reaches = [_reach_of(instance, leg) for leg in range(LEGS)]
        feet = [np.flatnonzero(reach.foothold == leg)[0] for leg, reach in enumerate(self.reaches)]
        self.start = Stances(
            np.array([feet], np.int32), np.zeros(1), np.zeros(1, np.int32), np.zeros(1, np.int8)
        )
        earliest_m, latest_m = self.stable_range(self.start)
        if not earliest_m[0] - SLACK_M <= 0 <= latest_m[0] + SLACK_M:
            cure = "Lower walk.margin_m, or move the hips."
            raise Stopped(
                "infeasible", f"The first stance lacks the margin, so no walk gets beyond 0 m. {cure}"
            )

    def stable_range(self, stances: Stances) -> tuple[Floats, Floats]:
        """The least and the greatest place of the body that leaves the margin; NaN if a side has no foot."""
        rear, front = np.full((2, len(stances)), np.nan)
        for left, right in product(range(LEGS)[LEFT], range(LEGS)[RIGHT]):
            left_x, left_y = self.reaches[left].xy_m.take(stances.feet[:, left], axis=1)
            right_x, right_y = self.reaches[right].xy_m.take(stances.feet[:, right], axis=1)
            crossing = (right_x * left_y - left_x * right_y) / (left_y - right_y)
            rear, front = np.fmin(rear, crossing), np.fmax(front, crossing)
        return rear + self.margin_m, front - self.margin_m

    def lifetimes(self, stances: Stances) -> Floats:
        """For each stance and leg, the place of the body at which the foot leaves its reach."""
        return np.column_stack(
            [reach.leaves_m[stances.feet[:, leg]] for leg, reach in enumerate(self.reaches)]
        )

    def coast(self, stances: Stances) -> tuple[Stances, Floats]:
        """Move on with no landing, and lift each foot as it leaves its reach.

        Returns:
            The given stances and all that follow, with the row of the given one as `source`; and for each
            given stance, its horizon: how far the body gets.
        """
        current = replace(stances, source=np.arange(len(stances), dtype=np.int32))
        _, latest_m = self.stable_range(current)
        passed, horizon_m = [], np.zeros(len(stances))
        while len(current):
            passed.append(current)
            lifetimes = self.lifetimes(current)
            lift_m = lifetimes.min(axis=1)
            horizon_m[current.source] = np.minimum(lift_m, latest_m)
            lifted = replace(current.with_foot(lifetimes.argmin(axis=1), UP), body_m=lift_m)
            earliest_m, latest_m = self.stable_range(lifted)
            holds = (earliest_m <= lift_m + SLACK_M) & (lift_m <= latest_m + SLACK_M)
            current, latest_m = lifted[holds], latest_m[holds]
        return Stances.join(passed), horizon_m

    def lift(self, stances: Stances, leg: int) -> Stances:
        """Free this leg as early as the others can carry the body, in the stances where they can."""
        lifted = stances.with_foot(leg, UP)
        earliest_m, latest_m = self.stable_range(lifted)
        body_m = np.maximum(stances.body_m, earliest_m)
        holds = body_m <= np.minimum(latest_m, self.lifetimes(stances).min(axis=1)) + SLACK_M
        return replace(lifted, body_m=body_m)[holds]

    def land(self, stances: Stances, leg: int, most: float = np.inf) -> Stances:
        """Put this lifted leg on each foothold that it can reach while the stance lasts, as early as it can.

        Raises:
            MemoryError: If there are more than `most` footholds to try.
        """
        reach = self.reaches[leg]
        _, latest_m = self.stable_range(stances)
        end_m = np.minimum(latest_m, self.lifetimes(stances).min(axis=1))
        first = reach.enters_m[:UP].searchsorted(stances.body_m - self.longest_stand_m - 2 * SLACK_M)
        counts = reach.enters_m[:UP].searchsorted(end_m + SLACK_M, "right") - first
        if counts.sum() > most:
            raise MemoryError
        rows = np.repeat(np.arange(len(stances)), counts)
        places = np.arange(rows.size) - (counts.cumsum() - counts - first)[rows]
        in_reach = stances.body_m[rows] <= reach.leaves_m[places] + SLACK_M
        rows, places = rows[in_reach], places[in_reach]
        landed = stances[rows].with_foot(leg, places)
        body_m = np.maximum(landed.body_m, reach.enters_m[places])
        return replace(landed, body_m=body_m, landed=np.full(rows.size, leg, np.int8))

    def steps(self, path: Iterable[Stances]) -> Steps:
        """The events of a walk, from the single stance that follows each of its landings."""
        events: list[Event] = []
        leaves_m = dict(enumerate(self.lifetimes(self.start)[0]))  # of the feet that stand

        def record(body_m: float, leg: int, foothold: int) -> None:
            body_m = np.clip(body_m, events[-1].body_m if events else 0, self.distance_m)
            events.append(Event(body_m=float(body_m), leg=leg, foothold=foothold))

        def advance(body_m: float) -> None:
            for leg in sorted(leaves_m, key=leaves_m.__getitem__):
                if leaves_m[leg] + SLACK_M < body_m:
                    record(leaves_m.pop(leg), leg, UP)

        for stance in path:
            leg, body_m = int(stance.landed[0]), stance.body_m[0]
            reach, place = self.reaches[leg], stance.feet[0, leg]
            advance(body_m)
            if leg in leaves_m:
                record(body_m, leg, UP)
            record(body_m, leg, int(reach.foothold[place]))
            leaves_m[leg] = reach.leaves_m[place]
        advance(self.distance_m)
        return Steps(events=events)


def _reach_of(instance: FreeGait, leg: int) -> Reach:
    reach_m = instance.robot.reach_m
    ground, foothold = np.unique(instance.footholds_m, axis=0, return_index=True)  # a repeat adds nothing
    along, across = (ground - instance.robot.neutral_feet_m[leg]).T
    half_chord = np.sqrt(np.maximum(reach_m**2 - across**2, 0))
    enters_m, leaves_m = along - half_chord, along + half_chord
    is_passed = (leaves_m >= -SLACK_M) & (enters_m <= instance.walk.distance_m + SLACK_M)
    usable = np.flatnonzero(is_passed & (np.abs(across) <= reach_m + SLACK_M))
    usable = usable[enters_m[usable].argsort(kind="stable")]
    return Reach(
        foothold=np.append(foothold[usable], UP),
        xy_m=np.column_stack([ground[usable].T, (np.nan, np.nan)]),
        enters_m=np.append(enters_m[usable], -np.inf),
        leaves_m=np.append(leaves_m[usable], np.inf),
    )
