"""Fatrop: an interior-point method that factors stage by stage.

It has neither a clock nor a callback, and may correct the inertia of a bad matrix forever. So it runs in a
child process, and each evaluation of its Hessian reports the iterate.
"""

from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np

from orbitbench.modeling.expressions.compiled import renamed
from orbitbench.modeling.outcome import Claim, Outcome
from orbitbench.modeling.program import Program, Vector
from orbitbench.modeling.reductions.stages import StagedProgram
from orbitbench.solvers.backend import Settings
from orbitbench.solvers.support.capture import silenced
from orbitbench.solvers.support.forking import Hung, Report, in_child
from orbitbench.solvers.support.ipopt_options import USUAL_PRINT_LEVEL
from orbitbench.solvers.support.nlpsol import Built, Tap, arguments, build, count_calls, kept
from orbitbench.solvers.support.options import convert_options
from orbitbench.solvers.support.oracle import Oracle
from orbitbench.solvers.support.progress import NOT_FINITE, TIME_LIMIT, OutOfTime

DEFAULTS = {"tolerance": 1e-8, "constr_viol_tol": 1e-8, "tol_acceptable": 1e-7, "tiny_step_tol": 0.0}
MAX_ITER = 1000  # Fatrop's own default
OPTION_NAMES = {
    int: """max_iter print_level acceptable_iter max_soc max_soft_resto_iters max_filter_resets
        filter_reset_trigger watchdog_trial_iter_max watchdog_shortened_iter_trigger""",
    bool: """mu_allow_fast_monotone_decrease linsol_it_ref linsol_perturbed_mode linsol_diagnostic
        linsol_increased_accuracy""",
    float: """tol tolerance constr_viol_tol tol_acceptable compl_inf_tol mu_init mu_linear_decrease_factor
        mu_superlinear_decrease_power barrier_tol_factor bound_push bound_frac lam_max tau_min
        alpha_red_factor alpha_min_frac obj_max_incr theta_min theta_max theta_min_fact theta_max_fact
        s_phi s_theta eta_phi gamma_theta gamma_phi kappa_soc kappa_c kappa_wplus kappa_wplusem kappa_wmin
        delta_w0 delta_wmin delta_c_stripe tiny_step_tol tiny_step_y_tol soft_rest_pd_error_reduction_factor
        constr_mult_reset_treshold bound_mult_reset_treshold resto_failure_feasibility_treshold
        linsol_perturbed_mode_param linsol_lu_fact_tol linsol_pivot_tol""",
}
TYPES = {name: kind for kind, names in OPTION_NAMES.items() for name in names.split()}
OUTPUTS = {
    "nlp_f": ["f"],
    "nlp_g": ["g"],
    "nlp_grad_f": ["gradient"],
    "nlp_jac_g": ["g", "jacobian"],
    "nlp_hess_l": ["lagrangian_gradient", "hessian"],
}
RELAXATION = 1e-8  # by which Fatrop widens every inequality, relatively
PATIENCE_S, FACTORING_S = 1.0, 1e-8  # an iteration may take so long, and so much for each cubed width


def solve(program: Program, settings: Settings) -> Outcome:
    """Call Fatrop once. A program that the reduction `stages` has not ordered is one dense stage.

    Returns:
        The point, its multipliers, and the counts.
    """
    options = settings.defaults(DEFAULTS) | {"print_level": USUAL_PRINT_LEVEL if settings.verbose else 0}
    if "tol" in settings.options:  # CasADi's other name for it
        options.pop("tolerance", None)
    options |= convert_options("casadi:fatrop", settings.options, TYPES)
    return replace(_run(program, settings, options), options=options)


def _run(program: Program, settings: Settings, options: dict[str, Any]) -> Outcome:
    deadline = settings.deadline()
    oracle = Oracle(program, Settings(mode=settings.mode))  # the clock is kept by `in_child`
    if not oracle.is_finite_at(program.guess.clip(program.lower, program.upper)):
        return oracle.outcome("failed", oracle.start, NOT_FINITE)
    sizes = _stage_sizes(program)
    widths = np.sum(list(sizes.values()), axis=0)
    wrapped = {
        "structure_detection": "manual",
        **sizes,
        "N": widths.size - 1,
        "equality": (program.constraint_lower == program.constraint_upper).tolist(),
        "fatrop": options,
    }
    inputs = arguments(program if settings.is_raw else _undo_relaxation(program))
    patience_s = PATIENCE_S + FACTORING_S * (widths**3.0).sum()

    with kept(program, "fatrop", wrapped, lambda: _build(program, settings, wrapped)) as (solver, tap):

        def work(report: Report) -> tuple[list[Vector], dict[str, Any]]:
            tap.eval_buffer = lambda given, results: tap.answer(results, report(np.frombuffer(given[0])))
            return solver(*inputs), solver.buffer.stats()

        try:
            with silenced(settings.verbose):
                (x, _, _, lam_x, lam_g, _), stats = in_child(work, oracle.step, deadline, patience_s)
        except OutOfTime:
            return oracle.outcome("limit", oracle.latest, TIME_LIMIT)
        except Hung as error:
            return oracle.outcome("failed", oracle.latest, str(error), cause="hung")
    count_calls(stats, settings.tally_for(program))
    otherwise: Claim = "limit" if stats["iter_count"] >= options.get("max_iter", MAX_ITER) else "failed"
    return oracle.outcome(
        "success" if stats["success"] else otherwise,
        x,
        f"return flag {stats['return_status']}",
        multipliers=-lam_g,
        bound_multipliers=-lam_x,
        iterations=stats["iter_count"],
    )


def _stage_sizes(program: Program) -> dict[str, list[int]]:
    if isinstance(program, StagedProgram):
        return {"nx": program.states, "nu": program.controls, "ng": program.rows}
    return {"nx": [0], "nu": [program.lower.size], "ng": [program.constraint_lower.size]}


def _build(program: Program, settings: Settings, wrapped: dict[str, Any]) -> Built:
    tap = Tap([program.lower.size])
    functions = renamed(program.symbolic, OUTPUTS, finite=True)
    inputs = functions["nlp_hess_l"].mx_in()
    gradient, hessian = functions["nlp_hess_l"](*inputs)
    functions["nlp_hess_l"] = ca.Function("nlp_hess_l", inputs, [gradient + tap(inputs[0]), hessian])
    return Built(build("fatrop", program, settings, wrapped | {"cache": functions}), tap)


def _undo_relaxation(program: Program) -> Program:
    """What `bound_relax_factor` does for Ipopt. Fatrop has no such option."""
    lower, upper = _tighten(program.lower, program.upper)
    row_lower, row_upper = _tighten(program.constraint_lower, program.constraint_upper)
    return replace(program, lower=lower, upper=upper, constraint_lower=row_lower, constraint_upper=row_upper)


def _tighten(lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
    below, above = RELAXATION * np.maximum(1, np.abs(np.nan_to_num([lower, upper], posinf=0, neginf=0)))
    has_room = upper - lower > 2 * (below + above)
    return np.where(has_room, lower + below, lower), np.where(has_room, upper - above, upper)
