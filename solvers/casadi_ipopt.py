"""Ipopt, as CasADi's wheel carries it."""

import casadi as ca

from orbitbench.modeling.errors import InputError
from orbitbench.modeling.outcome import Outcome
from orbitbench.modeling.program import Program
from orbitbench.solvers.backend import Settings
from orbitbench.solvers.smoothing import smoothing_cones

DEFAULTS = {
    "tol": 1e-10,
    "constr_viol_tol": 1e-8,
    "acceptable_tol": 1e-7,
    "acceptable_constr_viol_tol": 5e-7,
    "acceptable_compl_inf_tol": 1e-6,
    "acceptable_iter": 8,
    "bound_relax_factor": 1e-10,
    "honor_original_bounds": "yes",
    "sb": "yes",
}
WARM = {
    "warm_start_init_point": "yes",
    "mu_init": 1e-6,
    "warm_start_bound_push": 1e-8,
    "warm_start_bound_frac": 1e-8,
    "warm_start_slack_bound_push": 1e-8,
    "warm_start_slack_bound_frac": 1e-8,
    "warm_start_mult_bound_push": 1e-8,
}


@smoothing_cones
def solve(program: Program, settings: Settings) -> Outcome:
    body = program.symbolic
    options = DEFAULTS | (WARM if program.dual_guess is not None else {})
    options |= {"print_level": 5 * settings.verbose, **settings.options}
    if settings.time_limit_s is not None:
        options["max_wall_time"] = max(float(f"{settings.time_limit_s:.1e}"), 1e-6)
    key = ("ipopt", repr(options))
    if key not in body.cache:
        common = {"print_time": False, "no_nlp_grad": True, "calc_lam_p": False, "show_eval_warnings": False}
        nlp = {"x": body.x, "p": body.p, "f": ca.densify(body.f), "g": ca.densify(body.g)}
        try:
            body.cache[key] = ca.nlpsol(
                "ipopt", "ipopt", nlp, {"ipopt": options, **common, **body.derivatives}
            )
        except RuntimeError as error:
            if settings.options:
                raise InputError(str(error).rpartition(": ")[2]) from None
            raise
    solver = body.cache[key]
    found = solver(
        x0=program.guess,
        p=program.parameters,
        lbx=program.lower,
        ubx=program.upper,
        lbg=program.constraint_lower,
        ubg=program.constraint_upper,
        lam_g0=0 if program.dual_guess is None else -program.dual_guess,
        lam_x0=0 if program.bound_dual_guess is None else -program.bound_dual_guess,
    )
    stats = solver.stats()
    word = stats["return_status"]
    return Outcome(
        "success" if stats["success"] else "limit" if word.startswith("Maximum") else "failed",
        found["x"].full().ravel(),
        -found["lam_g"].full().ravel(),
        -found["lam_x"].full().ravel(),
        word,
        iterations=stats["iter_count"],
        evaluations=stats["n_call_nlp_f"],
        history=stats.get("iterations", {}).get("obj", ()),
    )
