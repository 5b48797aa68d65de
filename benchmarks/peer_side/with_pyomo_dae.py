"""Classic problems in Pyomo.DAE. pip brings no Ipopt executable, so its .nl file goes to CasADi's Ipopt."""

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np
import pyomo.environ as pyo
from pyomo import dae
from pyomo.opt import WriterFactory
from statements import STATEMENTS, Statement


def solve(name: str, method: str, fractions: Sequence[float], points: int, limit_s: float) -> dict[str, Any]:
    s = STATEMENTS[name]
    model = _declare(s, np.append(0, np.cumsum(fractions)[:-1]).tolist())
    pyo.TransformationFactory("dae.collocation").apply_to(
        model, nfe=len(fractions), ncp=points, scheme=method
    )
    # The labels of model.t are rounded to six digits, though the equations hold at the exact points.
    roots, ends = model.t.get_discretization_info()["tau_points"][1:], np.array(model.t.get_finite_elements())
    grid = np.append(0, ends[:-1, None] + np.outer(np.diff(ends), roots))
    for variable, guesses in ((model.x, s.state_guess), (model.u, s.control_guess)):
        for index, guess in enumerate(guesses):
            for t, value in zip(model.t, np.interp(grid, np.linspace(0, 1, len(guess)), guess), strict=True):
                variable[index, t].set_value(value, skip_validation=True)
    converged = _run_ipopt(model, limit_s)
    states = np.array([[model.x[i, t].value for i in range(len(s.initial))] for t in model.t])
    controls = np.array([[model.u[i, t].value for i in range(len(s.control_bounds))] for t in model.t])
    time = grid * model.duration.value
    phase = {"time": time, "states": states, "control_time": time[1:], "controls": controls[1:]}
    return {
        "objective": abs(pyo.value(model.cost)),
        "converged": converged,
        "phases": [phase],
        "closed": "end",
    }


def _declare(s: Statement, starts: list[float]) -> Any:
    """On a time scaled to [0, 1], with the running cost as a last state."""
    nx, model = len(s.initial), pyo.ConcreteModel()
    state_bounds = dict(enumerate(s.state_bounds))
    model.t = dae.ContinuousSet(initialize=[*starts, 1])
    model.duration = pyo.Var(bounds=s.duration[::2], initialize=s.duration[1])
    model.states = pyo.RangeSet(0, nx if s.running_cost else nx - 1)
    model.x = pyo.Var(model.states, model.t, bounds=lambda _, i, t: state_bounds.get(i, (None, None)))
    model.u = pyo.Var(range(len(s.control_bounds)), model.t, bounds=lambda _, i, t: s.control_bounds[i])
    model.rate = dae.DerivativeVar(model.x, wrt=model.t)

    @model.Constraint(model.states, model.t)
    def dynamics(m: Any, i: int, t: float) -> Any:
        if t == 0:
            return pyo.Constraint.Skip
        x, u = [m.x[j, t] for j in range(nx)], [m.u[j, t] for j in range(len(s.control_bounds))]
        rate = s.running_cost(x, u) if i == nx else s.rates(t * m.duration, x, u, pyo)[i]
        return m.rate[i, t] == m.duration * rate

    for i, (first, last) in zip(
        model.states, [*zip(s.initial, s.final, strict=True), (0, None)], strict=False
    ):
        model.x[i, 0].fix(first)
        if last is not None:
            model.x[i, 1].fix(last)
    final = [model.x[i, 1] for i in model.states]
    model.cost = pyo.Objective(expr=final[nx] if s.running_cost else s.end_cost(model.duration, final))
    return model


def _run_ipopt(model: Any, limit_s: float) -> bool:
    """Load the answer into the model, and say whether Ipopt converged."""
    with open("model.nl", "w") as file:  # noqa: PTH123
        written = WriterFactory("nl").write(model, file, linear_presolve=False, scale_model=False)
    nl = ca.NlpBuilder()
    nl.import_nl("model.nl")
    options = {
        "expand": True,
        "print_time": False,
        "ipopt": {"print_level": 0, "sb": "yes", "max_cpu_time": limit_s},
    }
    ipopt = ca.nlpsol("ipopt", "ipopt", nl, options)
    point = ipopt(x0=nl.x_init, lbx=nl.x_lb, ubx=nl.x_ub, lbg=nl.g_lb, ubg=nl.g_ub)["x"].full().ravel()
    for variable, value in zip(written.variables, point.tolist(), strict=True):
        variable.set_value(value, skip_validation=True)
    return ipopt.stats()["success"]
