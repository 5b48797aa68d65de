"""What the analyses of a correction share: its instance, and the checked costs of many misses."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from orbitbench.formulations.impulsive.methods.batch import exchange_batch
from orbitbench.modeling.errors import InputError, Stopped
from orbitbench.problems.correction.instance import Correction
from orbitbench.problems.impulsive.checker import check_many
from orbitbench.problems.impulsive.schema import Impulsive
from orbitbench.problems.mechanics.vectors import Floats
from orbitbench.results.result import Result
from orbitbench.run.solving import solve
from orbitbench.run.targets import load_instance

GAP = 1e-7  # the gap that the default methods promise
BATCH = 20_000  # misses at once, which limits the memory


class Costs(NamedTuple):
    """One miss a row. A cost is infinite if out of reach, and NaN if unsolved. `counts` are burns or arcs."""

    costs: Floats
    bounds: Floats
    counts: NDArray[np.int64]
    multipliers: Floats

    @property
    def costs_or_infinity(self) -> Floats:
        """A miss without a checked correction counts as infinitely dear, so no figure flatters."""
        return np.where(np.isnan(self.costs), np.inf, self.costs)


def correction_of(target: Any, analysis: str) -> Correction:
    """The target's instance, or an `InputError` that names the analysis if it is no correction."""
    instance = target.instance if isinstance(target, Result) else load_instance(target)
    if not isinstance(instance, Correction):
        raise InputError(
            f"'{analysis}' takes an 'impulsive' or a 'weak-thrust' instance, not '{instance.problem}'."
        )
    if instance.state_error:
        try:
            _ = instance.linear
        except Stopped as stop:  # the reference cannot be flown
            raise InputError(str(stop)) from None
    return instance


def with_miss(instance: Correction, values: ArrayLike) -> Correction:
    """The same instance with these values for the keys of its miss."""
    return instance.model_copy(
        update={"miss": dict(zip(instance.miss, np.asarray(values).tolist(), strict=True))}
    )


def time_column(instance: Correction) -> int:
    """The place of the arrival time among the parameters."""
    if instance.state_error:
        raise InputError("The arrival day is chosen for a [miss] with time_s, not for a [state_error].")
    if "time_s" not in instance.miss:
        raise InputError(
            "miss.time_s is missing, so the arrival time is free already. Give its miss, even if 0."
        )
    return list(instance.miss).index("time_s")


def costs_of(instance: Correction, misses: Floats) -> Costs:
    """Impulses are solved and checked in batches. Every case that this leaves open gets a run of its own."""
    costs, bounds = np.full((2, len(misses)), np.nan)
    found = Costs(costs, bounds, np.zeros(len(misses), np.int64), np.zeros(misses.shape))
    if isinstance(instance, Impulsive) and not instance.margins.any():
        for at in range(0, len(misses), BATCH):
            for whole, part in zip(found, _solve_batch(instance, misses[at : at + BATCH]), strict=True):
                whole[at : at + BATCH] = part
    for case in np.flatnonzero(np.isnan(found.costs)):
        result = solve(with_miss(instance, misses[case]))
        found.bounds[case], found.counts[case], found.multipliers[case] = np.nan, 0, 0
        if result.status == "infeasible":
            found.costs[case] = np.inf
        elif result.status == "solved":
            found.costs[case], found.bounds[case] = result.objective, result.bound
            found.counts[case] = len(result.solution.rows())
            found.multipliers[case] = result.solution.multipliers
    return found


def _solve_batch(instance: Impulsive, misses: Floats) -> Costs:
    batch = exchange_batch(instance.system, -misses, GAP / 2)
    costs, bounds = check_many(instance.system, -misses, batch.times, batch.burns, batch.multipliers)
    closed = (np.abs(costs - bounds) <= GAP * costs) & (batch.counts <= (instance.engine.max_burns or np.inf))
    return Costs(np.where(closed, costs, np.nan), bounds, batch.counts, batch.multipliers)
