"""A Pyomo model translated into a program, against Pyomo's own .nl writer on the same model.

The writer fills a buffer in memory, with its presolve off. Neither side builds derivatives.
"""

from functools import partial
from io import StringIO

import pyomo.environ as po
from harness import Row, in_turns, require, row, timed
from pyomo.repn.plugins.nl_writer import NLWriter, NLWriterInfo

import orbitbench as ob

SIZES = (10_000, 100_000)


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


def write_nl(model: po.ConcreteModel) -> NLWriterInfo:
    return NLWriter().write(model, StringIO(), linear_presolve=False)


def compare(model: po.ConcreteModel) -> Row:
    sides = [partial(timed, work, model) for work in (ob.load_instance, write_nl)]
    (ours_s, instance), (peer_s, written) = in_turns(sides, rounds=3)
    sizes = instance.program.lower.size, instance.program.constraint_lower.size
    require(sizes == (len(written.variables), len(written.constraints)), "both sides hold the whole model")
    work = f"Pyomo {model.name} of {sizes[0]:,} variables, translated"
    return row(work, "Pyomo's .nl writer", ours_s, peer_s, "the writer fills a buffer, with no presolve")


def measure() -> list[Row]:
    return [compare(build(size)) for build in (pendulum, transport) for size in SIZES]


if __name__ == "__main__":
    for found in measure():
        ratio = found["ours_s"] / found["peer_s"]
        print("{work}: {ours_s:.3f} s, {peer} {peer_s:.3f} s".format(**found), f"(ratio {ratio:.2f})")
