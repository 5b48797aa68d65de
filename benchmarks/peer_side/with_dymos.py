"""Two classic problems in Dymos, with analytic sparse partials. pip brings it SLSQP, but no Ipopt."""

from collections.abc import Iterable, Sequence
from time import process_time
from typing import Any

import dymos as dm
import numpy as np
import openmdao.api as om
from statements import STATEMENTS


class Rates(om.ExplicitComponent):
    """`partials` names the pairs (rate, input) that are not zero."""

    states, outputs, partials = 0, 0, ()

    def initialize(self) -> None:
        self.options.declare("num_nodes", types=int)

    def setup(self) -> None:
        nodes = np.arange(self.options["num_nodes"])
        for name in [*(f"x{i}" for i in range(self.states)), "u"]:
            self.add_input(name, shape=nodes.shape)
        for i in range(self.outputs):
            self.add_output(f"f{i}", shape=nodes.shape)
        for pair in self.partials:
            self.declare_partials(*pair, rows=nodes, cols=nodes, val=1.0)


class Slide(Rates):
    states, outputs, partials = 3, 3, (("f0", "x2"), ("f0", "u"), ("f1", "x2"), ("f1", "u"), ("f2", "u"))

    def compute(self, inputs: Any, outputs: Any) -> None:
        v, sin, cos = inputs["x2"], np.sin(inputs["u"]), np.cos(inputs["u"])
        outputs["f0"], outputs["f1"], outputs["f2"] = v * sin, v * cos, 9.8 * cos

    def compute_partials(self, inputs: Any, slopes: Any) -> None:
        v, sin, cos = inputs["x2"], np.sin(inputs["u"]), np.cos(inputs["u"])
        for pair, slope in zip(self.partials, (sin, v * cos, cos, -v * sin, -9.8 * sin), strict=True):
            slopes[pair] = slope


class Reversal(Rates):
    states, outputs, partials = 2, 3, (("f0", "x1"), ("f1", "u"), ("f2", "u"))

    def compute(self, inputs: Any, outputs: Any) -> None:
        outputs["f0"], outputs["f1"], outputs["f2"] = inputs["x1"], inputs["u"], inputs["u"] ** 2 / 2

    def compute_partials(self, inputs: Any, slopes: Any) -> None:
        slopes["f2", "u"] = inputs["u"]


RATES = {"brachistochrone": Slide, "bryson-denham": Reversal}


def solve(name: str, method: str, fractions: Sequence[float], points: int, limit_s: float) -> dict[str, Any]:
    s, ends = STATEMENTS[name], np.append(0, np.cumsum(fractions))
    problem = om.Problem(reports=False, driver=make_driver(limit_s))
    mesh = getattr(dm, method)(num_segments=len(fractions), order=points, segment_ends=ends)
    phase = problem.model.add_subsystem("phase", dm.Phase(ode_class=RATES[name], transcription=mesh))
    fixed = s.duration[0] == s.duration[2]
    phase.set_time_options(
        units=None,
        fix_initial=True,
        fix_duration=fixed,
        duration_bounds=(None,) * 2 if fixed else s.duration[::2],
    )
    for i, final in enumerate(s.final):
        upper = s.state_bounds[i][1] if s.state_bounds else np.inf
        limit = {"upper": upper} if np.isfinite(upper) else {}
        phase.add_state(f"x{i}", rate_source=f"f{i}", fix_initial=True, fix_final=final is not None, **limit)
    lower, upper = (bound if np.isfinite(bound) else None for bound in s.control_bounds[0])
    phase.add_control("u", lower=lower, upper=upper, continuity=False, rate_continuity=False)
    if s.running_cost:
        phase.add_state("cost", rate_source="f2", fix_initial=True)
    goal = "cost" if s.running_cost else "time"
    phase.add_objective(goal, loc="final")

    problem.setup()
    phase.set_time_val(initial=0, duration=s.duration[1])
    for i, guess in enumerate(s.state_guess):
        phase.set_state_val(f"x{i}", guess)
    phase.set_control_val("u", s.control_guess[0])
    if s.running_cost:
        phase.set_state_val("cost", [0, 1])
    converged = problem.run_driver().success
    objective = phase.get_val(f"timeseries.{goal}")[-1, 0]
    return {"objective": objective, "converged": converged, "phases": [read_phase(phase)], "closed": "start"}


def make_driver(limit_s: float, tolerance: float = 1e-9) -> om.ScipyOptimizeDriver:
    """SLSQP, which has no time limit of its own. This one raises `TimeoutError`."""
    deadline = process_time() + limit_s

    class Driver(om.ScipyOptimizeDriver):
        def _objfunc(self, x: np.ndarray) -> Any:
            if process_time() > deadline:
                raise TimeoutError
            return super()._objfunc(x)

    return Driver(optimizer="SLSQP", tol=tolerance, maxiter=500, disp=False)


def read_phase(phase: dm.Phase) -> dict[str, np.ndarray]:
    """The states at the collocation points and the end, and the controls at the collocation points."""
    collocated = phase.options["transcription"].grid_data.subset_node_indices["col"]
    listed = np.append(collocated, -1)
    time = phase.get_val("timeseries.time").ravel()

    def table(names: Iterable[str]) -> np.ndarray:
        return np.hstack([np.empty((time.size, 0)), *(phase.get_val(f"timeseries.{name}") for name in names)])

    states = table(name for name in phase.state_options if name != "cost")
    controls = table(phase.control_options)
    return {
        "time": time[listed],
        "states": states[listed],
        "control_time": time[collocated],
        "controls": controls[collocated],
    }
