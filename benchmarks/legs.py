"""The cheapest multi-revolution leg between near-geostationary orbits, against pykep, on one core."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from harness import Row, in_turns, peer_process, require, row, timed
from scipy.spatial.transform import Rotation

from orbitbench.problems.mechanics.transfer import cheapest_transfer

MU, RADIUS_KM, DAY_S = 398600.4418, 42164.0, 86400.0
LEGS, LONGEST_DAYS = 100_000, 10
REVOLUTIONS = 3 * LONGEST_DAYS  # more than any arc can have


def states(random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """On circles within 300 km of the geostationary radius, inclined by up to 10 degrees."""
    angles = random.uniform(0, [360, 10, 360], (LEGS, 3))
    axes = Rotation.from_euler("ZXZ", angles, degrees=True).as_matrix()
    radius = RADIUS_KM + random.uniform(-300, 300, (LEGS, 1))
    return radius * axes[:, :, 0], np.sqrt(MU / radius) * axes[:, :, 1]


def costs(*batch: np.ndarray) -> np.ndarray:
    return np.linalg.norm(cheapest_transfer(*batch, MU), axis=-1).sum(axis=0)


def measure() -> Iterator[Row]:
    random = np.random.default_rng(0)
    batch = (*states(random), *states(random), random.uniform(0.5, LONGEST_DAYS, LEGS) * DAY_S)
    with peer_process() as peer:
        peer("with_pykep:load", *batch)
        sides = [partial(timed, costs, *batch), partial(peer, "with_pykep:solve_only", MU, REVOLUTIONS)]
        (ours_s, ours), (peer_s, _) = in_turns(sides)
        difference = abs(ours / peer("with_pykep:minima", MU, REVOLUTIONS)[1] - 1).max()
    require(difference < 1e-6, f"the minima agree (they differ by {difference:.1e})")
    yield row("100,000 legs", "pykep", ours_s, peer_s, f"minima within {difference:.0e}")


if __name__ == "__main__":
    print(*measure(), sep="\n")
