"""A parameter sweep through `ob.solve`, against the same program written by hand on CasADi.

All sides build once and start from the same guess. The hand-written side runs with our Ipopt options, which
shows our overhead alone, and with Ipopt's own at their looser tolerance. Only our time includes a check.
"""

from collections.abc import Callable

import casadi as ca
import numpy as np
from harness import Row, require, row, timed

import orbitbench as ob
from orbitbench.solvers.support.ipopt_options import DEFAULTS

SIZES = (2, 10, 100, 1000)
ROUNDS = 3
PEERS = {
    "CasADi by hand, our options": {**DEFAULTS, "sb": "yes"},
    "CasADi by hand, Ipopt's options": {"sb": "yes"},
}


def valley(x: ca.SX) -> tuple[ca.SX, ca.SX]:
    """Rosenbrock's chained valley, and the mean square that keeps a point from its bottom."""
    return 100 * ca.sumsqr(x[1:] - x[:-1] ** 2) + ca.sumsqr(1 - x[:-1]), ca.sumsqr(x) / x.numel()


def through_orbitbench(size: int) -> Callable[[float], float]:
    model = ob.Model("valley")
    height, square = valley(model.variable("x", size, bounds=(-2, 2), guess=0.5))
    model.subject_to(square <= model.parameter("room", 0.5))
    model.minimize(height)

    def solve(value: float) -> float:
        result = ob.solve(model, solver="casadi:ipopt", overrides={"room": value})
        require(result.status == "solved", "our answer passes its check")
        return result.objective

    return solve


def by_hand(size: int, ipopt: dict) -> Callable[[float], float]:
    x, room = ca.SX.sym("x", size), ca.SX.sym("room")
    height, square = valley(x)
    options = {"ipopt": ipopt | {"print_level": 0}, "print_time": False}
    solver = ca.nlpsol("valley", "ipopt", {"x": x, "p": room, "f": height, "g": square - room}, options)

    def solve(value: float) -> float:
        found = solver(x0=0.5, p=value, lbx=-2, ubx=2, ubg=0)
        require(solver.stats()["success"], "Ipopt converges")
        return float(found["f"])

    return solve


def compare(size: int) -> list[Row]:
    values = np.linspace(0.2, 0.8, 100 if size <= 100 else 10).tolist()
    ours_s, *peers_s = np.median([one_round(size, values) for _ in range(ROUNDS)], axis=0).tolist()
    note = "Rosenbrock in a ball, building included; only ours is checked"
    work = f"Sweep of {len(values)} values, {size} variables"
    return [row(work, peer, ours_s, peer_s, note) for peer, peer_s in zip(PEERS, peers_s, strict=True)]


def one_round(size: int, values: list[float]) -> np.ndarray:
    """The sides take turns at every point, so that a busy moment of the machine slows both."""
    peers = (timed(by_hand, size, options) for options in PEERS.values())
    building, solvers = zip(timed(through_orbitbench, size), *peers, strict=True)
    seconds = np.array(building)
    for value in values:
        solving, (ours, *theirs) = zip(*(timed(solve, value) for solve in solvers), strict=True)
        require(np.allclose(theirs, ours, rtol=1e-6), "all sides reach the same objective")
        seconds += solving
    return seconds


def measure() -> list[Row]:
    return [found for size in SIZES for found in compare(size)]


if __name__ == "__main__":
    for found in measure():
        ratio = found["peer_s"] / found["ours_s"]
        print("{work}: {ours_s:.3f} s, {peer} {peer_s:.3f} s".format(**found), f"(peer / ours {ratio:.2f})")
