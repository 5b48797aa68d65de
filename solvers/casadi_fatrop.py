"""Fatrop: an interior-point method that factors stage by stage, or densely where it is shown no stages."""

from collections.abc import Mapping
from dataclasses import replace
from math import floor, inf, log2
from time import perf_counter
from typing import Any

import numpy as np

from orbitbench.modeling.outcome import Claim, Outcome
from orbitbench.modeling.program import Program, Vector
from orbitbench.solvers.backend import Settings
from orbitbench.solvers.compiled import renamed
from orbitbench.solvers.nlpsol import Plugin
from orbitbench.solvers.options import typed
from orbitbench.solvers.oracle import NOT_FINITE
from orbitbench.solvers.smoothing import smoothing_cones

DEFAULTS = {"tolerance": 1e-9, "constr_viol_tol": 1e-8, "tol_acceptable": 1e-7, "max_iter": 1000}
TYPES = {
    **{name: type(value) for name, value in DEFAULTS.items()},
    **dict.fromkeys(["print_level", "acceptable_iter", "max_soc", "max_soft_resto_iters"], int),
    **dict.fromkeys(["max_filter_resets", "filter_reset_trigger", "watchdog_trial_iter_max"], int),
    **{"watchdog_shortened_iter_trigger": int, "structure_detection": str},
    **dict.fromkeys(["mu_allow_fast_monotone_decrease", "linsol_it_ref", "linsol_perturbed_mode"], bool),
    **dict.fromkeys(["linsol_diagnostic", "linsol_increased_accuracy"], bool),
    **dict.fromkeys(
        """compl_inf_tol mu_init mu_linear_decrease_factor mu_superlinear_decrease_power barrier_tol_factor
        bound_push bound_frac lam_max tau_min alpha_red_factor alpha_min_frac obj_max_incr theta_min theta_max
        theta_min_fact theta_max_fact s_theta eta_phi gamma_theta gamma_phi kappa_soc kappa_c kappa_wplus
        kappa_wplusem kappa_wmin delta_w0 delta_wmin delta_c_stripe tiny_step_tol tiny_step_y_tol
        soft_rest_pd_error_reduction_factor constr_mult_reset_treshold bound_mult_reset_treshold
        resto_failure_feasibility_treshold linsol_perturbed_mode_param linsol_lu_fact_tol linsol_pivot_tol
        """.split(),
        float,
    ),
}
OUTPUTS = {
    "nlp_f": ["f"],
    "nlp_g": ["g"],
    "nlp_grad_f": ["gradient"],
    "nlp_jac_g": ["g", "jacobian"],
    "nlp_hess_l": ["lagrangian_gradient", "hessian"],
}
RELAXATION = 1e-8
TRIAL = 3


@smoothing_cones
def solve(program: Program, settings: Settings) -> Outcome:
    """Fatrop has neither a clock nor a callback: a short trial tells how many iterations fit the time."""
    deadline, cache = settings.deadline(), program.symbolic.cache
    options = DEFAULTS | {"print_level": 5 if settings.verbose else 0}
    options |= typed("casadi:fatrop", settings.options, TYPES)
    if not np.isfinite(np.concatenate(program.evaluate(program.guess))).all():
        return Outcome("failed", program.guess, solver_status=NOT_FINITE)
    wanted, done = int(options["max_iter"]), 0
    outcome = Outcome("limit", program.guess)
    while (allowed := _fitting(deadline, cache.get("fatrop pace"), wanted)) > done or allowed == wanted:
        outcome = _run(program, settings, options | {"max_iter": allowed})
        if outcome.status != "limit" or allowed == wanted:
            return outcome
        done = allowed
    return replace(outcome, solver_status="time limit")


def _fitting(deadline: float, pace_s: float | None, wanted: int) -> int:
    """Iterations that fit, rounded down to one of a few counts, since each count is a solver to build."""
    remaining_s = deadline - perf_counter()
    if pace_s is None and remaining_s < inf:
        return min(TRIAL, wanted) if remaining_s > 0 else 0
    fitting = remaining_s / (pace_s or 1.0)
    return wanted if fitting >= wanted else int(2 ** (floor(4 * log2(fitting)) / 4)) if fitting >= 1 else 0


def _run(program: Program, settings: Settings, options: dict[str, Any]) -> Outcome:
    def claim(stats: Mapping[str, Any]) -> Claim:
        program.symbolic.cache["fatrop pace"] = stats["fatrop"]["time_total"] / max(stats["iter_count"], 1)
        return "success" if stats["success"] else "limit" if stats["iter_count"] >= most else "failed"

    lower, upper = _tightened(program.lower, program.upper)
    below, above = _tightened(program.constraint_lower, program.constraint_upper)
    inner = replace(program, lower=lower, upper=upper, constraint_lower=below, constraint_upper=above)
    most, structure = options["max_iter"], options.pop("structure_detection", "none")
    stages = {"structure_detection": structure, "equality": (below == above).tolist()}
    outcome = Plugin("fatrop", claim, _parts).solve(inner, settings, {"fatrop": options, **stages})
    return replace(outcome, solver_status=f"return flag {outcome.solver_status}")


def _parts(program: Program) -> dict[str, Any]:
    """Fatrop never returns from a NaN, so it is shown none."""
    return {"cache": renamed(program.symbolic, OUTPUTS, finite=True)}


def _tightened(lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
    """Undoes the relaxation of inequalities, which no option turns off."""
    below, above = (
        RELAXATION * np.maximum(1, np.abs(np.nan_to_num(b, posinf=0, neginf=0))) for b in (lower, upper)
    )
    wide = upper - lower > 2 * (below + above)
    return np.where(wide, lower + below, lower), np.where(wide, upper - above, upper)
