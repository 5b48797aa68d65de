"""Classic problems in phases in Dymos, with exact sparse partials. pip brings it SLSQP, but no Ipopt.

CasADi writes the partials that a user would derive by hand. That is done once, and so is not timed.
Only models without variables or path constraints are stated.
"""

from collections.abc import Sequence
from functools import cache
from types import SimpleNamespace
from typing import Any

import casadi as ca
import dymos as dm
import numpy as np
import openmdao.api as om
from phase_statements import MODELS, Model, Phase
from with_dymos import make_driver, read_phase

# The factor on the objective, and the unit of the durations. These are from Dymos's own example, and save
# SLSQP three quarters of its iterations.
SCALES = {"burn-coast-burn": (100, 10)}
TOLERANCE = 1e-8  # of the objective before that factor


class Formulas:
    """Named scalar outputs of named scalar inputs, and the partials of those `pairs` that are not zero."""

    def __init__(self, inputs: dict[str, ca.SX], outputs: dict[str, Any]) -> None:
        self.inputs, self.outputs = list(inputs), list(outputs)
        x, y = ca.vertcat(*inputs.values()), ca.SX(ca.vertcat(*outputs.values()))
        jacobian = ca.jacobian(y, x)
        rows, columns = jacobian.sparsity().get_triplet()
        self.pairs = [(self.outputs[i], self.inputs[j]) for i, j in zip(rows, columns, strict=True)]
        self.values = ca.Function("values", [x], [y])
        self.slopes = ca.Function("slopes", [x], [ca.vertcat(*jacobian.nonzeros())])


class Component(om.ExplicitComponent):
    """Evaluates `formulas` at each node."""

    def initialize(self) -> None:
        self.options.declare("num_nodes", types=int)
        self.options.declare("formulas", types=Formulas, recordable=False)

    def setup(self) -> None:
        formulas, nodes = self.options["formulas"], np.arange(self.options["num_nodes"])
        self.values, self.slopes = formulas.values.map(nodes.size), formulas.slopes.map(nodes.size)
        for name in formulas.inputs:
            self.add_input(name, shape=nodes.shape)
        for name in formulas.outputs:
            self.add_output(name, shape=nodes.shape)
        for pair in formulas.pairs:
            self.declare_partials(*pair, rows=nodes, cols=nodes)

    def compute(self, inputs: Any, outputs: Any) -> None:
        outputs.set_val(self.values(np.array(list(inputs.values()))).full().ravel())

    def compute_partials(self, inputs: Any, partials: Any) -> None:
        slopes = self.slopes(np.array(list(inputs.values()))).full()
        for pair, slope in zip(self.options["formulas"].pairs, slopes, strict=False):
            partials[pair] = slope


def solve(name: str, method: str, fractions: Sequence[float], points: int, limit_s: float) -> dict[str, Any]:
    model, dynamics, ends = _differentiate(name)
    factor, duration_unit = SCALES.get(name, (1, 1))
    problem = om.Problem(reports=False, driver=make_driver(limit_s, factor * TOLERANCE))
    problem.driver.declare_coloring(num_full_jacs=1, show_summary=False)
    trajectory = problem.model.add_subsystem("trajectory", dm.Trajectory())
    phases = []
    for number, (stated, formulas) in enumerate(zip(model.phases, dynamics, strict=True)):
        mesh = getattr(dm, method)(
            num_segments=len(fractions), order=points, segment_ends=np.append(0, np.cumsum(fractions))
        )
        phase = dm.Phase(ode_class=Component, ode_init_kwargs={"formulas": formulas}, transcription=mesh)
        phases.append(trajectory.add_phase(f"p{number}", phase))
        _declare(phase, stated, is_first=number == 0)
        phase.set_time_options(duration_ref=duration_unit)
    trajectory.link_phases([f"p{number}" for number in range(len(phases))], ["time"], connected=True)
    _add_ends(problem.model, ends)
    problem.model.add_objective("ends.cost", scaler=factor)

    problem.setup()
    start = 0.0
    for phase, stated in zip(phases, model.phases, strict=True):
        phase.set_time_val(initial=start, duration=stated.duration[1])
        for i, guess in enumerate(zip(*stated.state_guess, strict=True)):
            phase.set_state_val(f"x{i}", guess)
        for j, guess in enumerate(stated.control_guess):
            phase.set_control_val(f"u{j}", guess)
        if stated.running_cost:
            phase.set_state_val("cost", [0, 1])
        start += stated.duration[1]
    converged = problem.run_driver().success
    return {
        "objective": abs(problem.get_val("ends.cost")[0]),
        "converged": converged,
        "phases": list(map(read_phase, phases)),
        "variables": np.empty(0),
        "closed": "start",
    }


def _symbols(prefix: str, count: int) -> dict[str, ca.SX]:
    return {f"{prefix}{i}": ca.SX.sym(f"{prefix}{i}") for i in range(count)}


@cache
def _differentiate(name: str) -> tuple[Model, list[Formulas], Formulas]:
    """The model, the rates of each phase, and the cost with the end conditions."""
    model = MODELS[name](ca)
    dynamics, seen, end_values = [], [], {}
    for number, phase in enumerate(model.phases):
        count = len(phase.state_guess[0])
        x, u = _symbols("x", count), _symbols("u", len(phase.control_guess))
        arguments = list(x.values()), list(u.values())
        rates = {f"f{i}": rate for i, rate in enumerate(phase.rates(*arguments))}
        first, last = _symbols(f"p{number}_first_x", count), _symbols(f"p{number}_last_x", count)
        time, integral = ca.SX.sym("time"), ca.SX.sym("integral")
        end_values |= first | last | {f"p{number}_last_time": time}
        if phase.running_cost:
            rates["running_cost"] = phase.running_cost(*arguments)
            end_values[f"p{number}_last_cost"] = integral
        dynamics.append(Formulas(x | u, rates))
        states = {"initial_state": list(first.values()), "final_state": list(last.values())}
        seen.append(SimpleNamespace(**states, final_time=time, integral=[integral]))
    conditions = {f"gap{i}": gap for i, gap in enumerate(model.ends(seen, ()))}
    return model, dynamics, Formulas(end_values, {"cost": model.cost(seen, ()), **conditions})


def _declare(phase: dm.Phase, stated: Phase, is_first: bool) -> None:
    phase.set_time_options(
        units=None, fix_initial=is_first, input_initial=not is_first, duration_bounds=stated.duration[::2]
    )
    for i in range(len(stated.state_guess[0])):
        fixed = {"fix_initial": i in stated.fixed_initial, "fix_final": i in stated.fixed_final}
        phase.add_state(f"x{i}", rate_source=f"f{i}", **fixed)
    for j, bounds in enumerate(stated.control_bounds):
        lower, upper = (bound if np.isfinite(bound) else None for bound in bounds)
        phase.add_control(f"u{j}", lower=lower, upper=upper, continuity=False, rate_continuity=False)
    if stated.running_cost:
        phase.add_state("cost", rate_source="running_cost", fix_initial=True)


def _add_ends(group: om.Group, ends: Formulas) -> None:
    """One component has the cost, the links and the other end conditions."""
    group.add_subsystem("ends", Component(num_nodes=1, formulas=ends))
    for name in ends.inputs:
        phase, end, quantity = name.split("_")
        source = f"trajectory.{phase}.timeseries.{quantity}"
        group.connect(source, f"ends.{name}", [0 if end == "first" else -1], flat_src_indices=True)
    for name in ends.outputs[1:]:
        group.add_constraint(f"ends.{name}", equals=0)
