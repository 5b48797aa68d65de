"""A Pyomo model translated into a program, against Pyomo's own .nl writer on the same model.

The writer fills a buffer in memory, with its presolve off. Neither side builds derivatives.
"""

import gc
from collections.abc import Callable
from io import StringIO
from time import process_time
from typing import Any

import pyomo.environ as po
from pyomo.repn.plugins.nl_writer import NLWriter

import orbitbench as ob

SIZES = (10_000, 100_000)
ROUNDS = 3


def pendulum(variables: int) -> po.ConcreteModel:
    """Nonlinear: a swing-up by Euler steps."""
    steps = variables // 3
    step = 10 / steps
    m = po.ConcreteModel("pendulum")
    m.angle, m.rate = po.Var(range(steps + 1), initialize=0), po.Var(range(steps + 1), initialize=0)
    m.torque = po.Var(range(steps), bounds=(-1, 1), initialize=0)
    m.turn = po.Constraint(range(steps), rule=lambda m, k: m.angle[k + 1] == m.angle[k] + step * m.rate[k])
    m.swing = po.Constraint(
        range(steps),
        rule=lambda m, k: m.rate[k + 1] == m.rate[k] + step * (m.torque[k] - po.sin(m.angle[k])),
    )
    m.cost = po.Objective(expr=sum(m.torque[k] ** 2 + (1 + po.cos(m.angle[k])) for k in range(steps)))
    return m


def transport(variables: int) -> po.ConcreteModel:
    """Linear, with long rows."""
    places = range(round(variables**0.5))
    m = po.ConcreteModel("transport")
    m.flow = po.Var(places, places, domain=po.NonNegativeReals)
    m.supply = po.Constraint(places, rule=lambda m, i: sum(m.flow[i, j] for j in places) <= 2)
    m.demand = po.Constraint(places, rule=lambda m, j: sum(m.flow[i, j] for i in places) >= 1)
    m.cost = po.Objective(expr=sum((1 + (7 * i + 3 * j) % 101) * m.flow[i, j] for i, j in m.flow))
    return m


def write_nl(model: po.ConcreteModel) -> None:
    NLWriter().write(model, StringIO(), linear_presolve=False)


def seconds(work: Callable[[Any], Any], model: po.ConcreteModel) -> float:
    gc.collect()
    start = process_time()
    work(model)
    return process_time() - start


def compare(model: po.ConcreteModel) -> dict[str, Any]:
    rounds = [(seconds(ob.load_instance, model), seconds(write_nl, model)) for _ in range(ROUNDS)]
    ours_s, peer_s = map(min, zip(*rounds, strict=True))
    return {
        "work": f"Pyomo {model.name} of {model.nvariables():,} variables, translated",
        "peer": "Pyomo's .nl writer",
        "ours_s": ours_s,
        "peer_s": peer_s,
        "note": f"CPU time, best of {ROUNDS}",
    }


def measure() -> list[dict[str, Any]]:
    return [compare(build(size)) for build in (pendulum, transport) for size in SIZES]


if __name__ == "__main__":
    for row in measure():
        print("{work}: {ours_s:.3f} s, {peer} {peer_s:.3f} s".format(**row), end=", ")
        print(f"ratio {row['ours_s'] / row['peer_s']:.2f}")
