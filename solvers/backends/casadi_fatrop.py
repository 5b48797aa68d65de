"""Fatrop: an interior-point method that factors stage by stage.

It has neither a clock nor a callback, and may correct the inertia of a bad matrix forever. So it runs in a
child process, and each evaluation of its Hessian reports the iterate.
"""

from contextlib import nullcontext
from dataclasses import replace
from time import perf_counter
from typing import Any

import casadi as ca
import numpy as np

from orbitbench.modeling.errors import Stopped
from orbitbench.modeling.expressions.compiled import Buffered, renamed
from orbitbench.modeling.outcome import Claim, Outcome
from orbitbench.modeling.program import Program, Vector
from orbitbench.modeling.reductions.lift_norms import smoothing_cones
from orbitbench.modeling.reductions.stages import Stages
from orbitbench.solvers.backend import DENSE_SIZE, Settings
from orbitbench.solvers.support.capture import captured
from orbitbench.solvers.support.forking import HUNG, Hung, Report, in_child
from orbitbench.solvers.support.nlpsol import Tap, arguments, build, kept
from orbitbench.solvers.support.options import typed
from orbitbench.solvers.support.oracle import Oracle, accept_if_optimal
from orbitbench.solvers.support.progress import NOT_FINITE, OutOfTime

DEFAULTS = {"tolerance": 1e-8, "constr_viol_tol": 1e-8, "tol_acceptable": 1e-7, "tiny_step_tol": 0.0}
# At the smallest barrier weights, rounding makes it regularize each step, and it stalls beside the optimum.
AFTER_STALL = {"tolerance": 1e-6, "linsol_lu_fact_tol": 1e-3}
MAX_ITER = 1000
OPTION_NAMES = {
    int: """max_iter print_level acceptable_iter max_soc max_soft_resto_iters max_filter_resets
        filter_reset_trigger watchdog_trial_iter_max watchdog_shortened_iter_trigger""",
    bool: """mu_allow_fast_monotone_decrease linsol_it_ref linsol_perturbed_mode linsol_diagnostic
        linsol_increased_accuracy""",
    float: """tolerance constr_viol_tol tol_acceptable compl_inf_tol mu_init mu_linear_decrease_factor
        mu_superlinear_decrease_power barrier_tol_factor bound_push bound_frac lam_max tau_min
        alpha_red_factor alpha_min_frac obj_max_incr theta_min theta_max theta_min_fact theta_max_fact
        s_theta eta_phi gamma_theta gamma_phi kappa_soc kappa_c kappa_wplus kappa_wplusem kappa_wmin delta_w0
        delta_wmin delta_c_stripe tiny_step_tol tiny_step_y_tol soft_rest_pd_error_reduction_factor
        constr_mult_reset_treshold bound_mult_reset_treshold resto_failure_feasibility_treshold
        linsol_perturbed_mode_param linsol_lu_fact_tol""",
}
TYPES = {name: kind for kind, names in OPTION_NAMES.items() for name in names.split()}
OUTPUTS = {
    "nlp_f": ["f"],
    "nlp_g": ["g"],
    "nlp_grad_f": ["gradient"],
    "nlp_jac_g": ["g", "jacobian"],
    "nlp_hess_l": ["lagrangian_gradient", "hessian"],
}
RELAXATION = 1e-8
WIDE_STAGE = 200
PATIENCE_S, FACTORING_S = 1.0, 1e-8  # an iteration may take so long, and so much for each cubed width


@smoothing_cones
def solve(program: Program, settings: Settings) -> Outcome:
    deadline = settings.deadline()
    native: dict[str, Any] = DEFAULTS | {"max_iter": MAX_ITER, "print_level": 5 if settings.verbose else 0}
    native |= typed("casadi:fatrop", settings.options, TYPES)
    outcome = _solve_widening(program, settings, native, deadline)
    if outcome.status == "success" or settings.options or perf_counter() > deadline:
        return outcome
    again = _solve_widening(program, settings, native | AFTER_STALL, deadline)
    iterations = (outcome.iterations or 0) + (again.iterations or 0)
    return replace(again if again.status == "success" else outcome, iterations=iterations)


def _solve_widening(program: Program, settings: Settings, native: dict[str, Any], deadline: float) -> Outcome:
    """A cut can leave a stage's equations nearly dependent, and Fatrop hangs. Fewer cuts are safer."""
    cache = program.symbolic.cache
    stages = cache["stages"] = cache.get("stages") or Stages(program.symbolic)
    if stages.widths.max() > DENSE_SIZE:
        widest = f"{stages.widths.max()} variables and constraints, over {DENSE_SIZE}"
        raise Stopped("unsupported", f"casadi:fatrop finds a stage of {widest}. casadi:ipopt can take it.")
    outcome = _solve_in(stages, program, settings, native, deadline)
    if outcome.solver_status != HUNG or stages.widths.size == 1:
        return outcome
    wide = Stages(program.symbolic, WIDE_STAGE)
    return outcome if wide.widths.max() > DENSE_SIZE else _solve_in(wide, program, settings, native, deadline)


def _solve_in(
    stages: Stages, program: Program, settings: Settings, native: dict[str, Any], deadline: float
) -> Outcome:
    staged = stages.apply(program)
    options = {
        "structure_detection": "manual",
        **stages.sizes,
        "N": stages.widths.size - 1,
        "equality": (staged.constraint_lower == staged.constraint_upper).tolist(),
        "fatrop": native,
    }
    patience_s = PATIENCE_S + FACTORING_S * (stages.widths**3.0).sum()
    return accept_if_optimal(program, stages.restore(_run(staged, settings, options, deadline, patience_s)))


def _run(
    program: Program, settings: Settings, options: dict[str, Any], deadline: float, patience_s: float
) -> Outcome:
    oracle = Oracle(program, Settings())
    if not oracle.starts_finite():
        return oracle.outcome("failed", oracle.start, NOT_FINITE)
    with kept(program, "fatrop", options, lambda: _build(program, settings, options)) as (solver, tap):

        def work(report: Report) -> tuple[list[Vector], dict[str, Any]]:
            tap.eval_buffer = lambda given, results: tap.answer(results, report(np.frombuffer(given[0])))
            return solver(*arguments(program, _tightened)), solver.buffer.stats()

        try:
            with nullcontext() if settings.verbose else captured():
                (x, _, _, lam_x, lam_g, _), stats = in_child(work, oracle.step, deadline, patience_s)
        except OutOfTime:
            return oracle.outcome("limit", oracle.latest, "time limit")
        except Hung as error:
            return oracle.outcome("failed", oracle.latest, str(error))
    ending: Claim = "limit" if stats["iter_count"] >= options["fatrop"]["max_iter"] else "failed"
    return oracle.outcome(
        "success" if stats["success"] else ending,
        x,
        f"return flag {stats['return_status']}",
        multipliers=-lam_g,
        bound_multipliers=-lam_x,
        iterations=stats["iter_count"],
        evaluations=stats["n_call_nlp_f"],
    )


def _build(program: Program, settings: Settings, options: dict[str, Any]) -> tuple[Buffered, Tap]:
    tap = Tap([program.lower.size])
    functions = renamed(program.symbolic, OUTPUTS, finite=True)
    inputs = functions["nlp_hess_l"].mx_in()
    gradient, hessian = functions["nlp_hess_l"](*inputs)
    functions["nlp_hess_l"] = ca.Function("nlp_hess_l", inputs, [gradient + tap(inputs[0]), hessian])
    return build("fatrop", program, settings, options | {"cache": functions}), tap


def _tightened(lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
    """Undoes the relaxation of inequalities, which no option turns off."""
    below, above = RELAXATION * np.maximum(1, np.abs(np.nan_to_num([lower, upper], posinf=0, neginf=0)))
    wide = upper - lower > 2 * (below + above)
    return np.where(wide, lower + below, lower), np.where(wide, upper - above, upper)
