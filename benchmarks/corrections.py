"""Corrections of the Mars 2020 flight, against CVXPY with Clarabel on a time grid.

The peer gets the coarsest grid of a ladder on which its costs are within 1e-6 of our proven ones. Neither
side is charged for N(t), which serves any number of misses. Only our time includes a check.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from harness import Peer, Row, Timed, in_turns, peer_process, require, row, timed

import orbitbench as ob

ACCURACY = 1e-6
GRIDS = [round(50 * 2 ** (step / 2)) for step in range(17)]
MISSES_KM = {
    "impulsive": [(20000, 0), (20000, -20000), (-5000, 15000), (12000, 9000)],
    "weak-thrust": [(5000, 5000), (15000, -10000), (-8000, 2000), (3000, -9000)],
}
DISPERSED, PEER_SHARE = 10_000, 50


def on_grid(peer: Peer, function: str, instance: Any, misses: np.ndarray, size: int) -> Timed:
    """Impulses at even times, ends included; or a constant thrust in each cell, under the mean of its N."""
    system, limit = instance.system, None
    if instance.problem == "impulsive":
        influence = system.influence(np.linspace(system.start, system.end, size))
    else:
        edges, step = np.linspace(system.start, system.end, size + 1, retstep=True)
        influence = np.diff(system.influence.antiderivative()(edges), axis=0) / step
        limit = instance.engine.max_acceleration_m_s2 * step
    scaled = np.hstack(influence) / system.scale[:, None]
    return peer(f"with_cvxpy:{function}", scaled, -misses / system.scale, limit)


def coarsest(peer: Peer, instance: Any, misses: np.ndarray, costs: np.ndarray) -> int:
    for size in GRIDS:
        if abs(on_grid(peer, "compiled_once", instance, misses, size)[1] / costs - 1).max() <= ACCURACY:
            return size
    raise SystemExit(f"The comparison is void: no grid gives our costs of {instance.problem}.")


def single(peer: Peer, problem: str) -> Row:
    instance, misses = ob.load_instance(f"{problem}/mars-2020"), np.array(MISSES_KM[problem], float)
    stated = [instance.to_data() | {"miss": {"xi_km": xi, "eta_km": eta}} for xi, eta in misses.tolist()]

    def ours() -> list[ob.Result]:
        return [ob.solve(keys) for keys in stated]

    results = ours()
    require(
        all(r.status == "solved" and r.gap <= ACCURACY for r in results), f"we close the gap of {problem}"
    )
    size = coarsest(peer, instance, misses, np.array([result.objective for result in results]))
    sides = [partial(timed, ours), partial(on_grid, peer, "each_anew", instance, misses, size)]
    (ours_s, _), (peer_s, _) = in_turns(sides, rounds=9)
    return row(
        f"one {problem} correction", "CVXPY", ours_s / len(misses), peer_s / len(misses), f"grid of {size}"
    )


def dispersion(peer: Peer) -> Row:
    """The peer solves an even share of the misses, and its time is multiplied up."""
    instance = ob.load_instance("impulsive/mars-2020")
    misses = np.random.default_rng(0).normal(0, 20000, (DISPERSED, len(instance.miss)))
    ours = partial(timed, ob.analyze, "dispersion", instance, misses=misses)
    study, some = ours()[1], misses[::PEER_SHARE]
    require(study.passed and study.summary["largest_gap"] <= ACCURACY, "we close every gap of the dispersion")
    size = coarsest(peer, instance, some, study.table["cost_m_s"].to_numpy()[::PEER_SHARE])
    sides = [ours, partial(on_grid, peer, "compiled_once", instance, some, size)]
    (ours_s, _), (peer_s, _) = in_turns(sides, rounds=3)
    note = f"grid of {size}, compiled once; timed on {len(some)} misses"
    return row(f"{DISPERSED:,} misses", "CVXPY", ours_s, peer_s * PEER_SHARE, note)


def measure() -> Iterator[Row]:
    with peer_process() as peer:
        yield single(peer, "impulsive")
        yield single(peer, "weak-thrust")
        yield dispersion(peer)


if __name__ == "__main__":
    for measured in measure():
        print(measured, flush=True)
