"""SCS: operator splitting for cones."""

from dataclasses import replace
from typing import Any

import numpy as np
import scs
from scipy import sparse

from orbitbench.modeling.outcome import Claim, Outcome
from orbitbench.modeling.program import Program
from orbitbench.solvers.backend import Settings
from orbitbench.solvers.support.capture import silenced
from orbitbench.solvers.support.matrices import NOT_FINITE, Matrices, compressed, unproven
from orbitbench.solvers.support.options import convert_options, option_error, with_time_limit

DEFAULTS = dict.fromkeys(["eps_abs", "eps_rel", "eps_infeas"], 1e-9)  # its own 1e-4 fails the checker
# SCS lists the names of its settings, and not their types. The others are numbers.
TYPES: dict[str, type] = {
    **dict.fromkeys(scs.SOLVE_SETTINGS | scs.SETUP_SETTINGS, float),
    **dict.fromkeys(["max_iters", "acceleration_lookback", "acceleration_interval"], int),
    **dict.fromkeys(["verbose", "normalize", "adaptive_scale"], bool),
    **dict.fromkeys(["linear_solver", "write_data_filename", "log_csv_filename"], str),
    **dict.fromkeys(["adaptive_diag_scale", "acceleration_type_1"], object),
}
# "Inaccurate" is SCS's best guess when it reaches its limit of iterations or of time.
GUESSES = (scs.SOLVED_INACCURATE, scs.INFEASIBLE_INACCURATE, scs.UNBOUNDED_INACCURATE)
CLAIMS: dict[int, Claim] = {scs.SOLVED: "success", **dict.fromkeys(GUESSES, "limit")}


def solve(program: Program, settings: Settings) -> Outcome:
    """Call SCS once. Returns the point with its multipliers, or a proof that was tested."""
    deadline = settings.deadline()
    options = settings.defaults(DEFAULTS) | {"verbose": settings.verbose}
    options |= convert_options("scs", settings.options, TYPES)
    matrices = Matrices.of(program)
    if not matrices.is_finite:
        return Outcome("failed", solver_status=NOT_FINITE, options=options)
    if options.get("time_limit_secs") == 0:  # which means none
        del options["time_limit_secs"]
    options = with_time_limit(options, "time_limit_secs", deadline)
    with silenced(settings.verbose):  # it prints its errors, whatever `verbose` is
        found = _build(matrices, options, settings).solve(warm_start=False)

    status, word = found["info"]["status_val"], found["info"]["status"].strip()
    weights = found["y"][: matrices.cones.limits.size]
    if status == scs.SIGINT:
        raise KeyboardInterrupt
    if status in (scs.INFEASIBLE, scs.UNBOUNDED):
        outcome = matrices.read_proof(weights, found["x"], word) or unproven(word)
    elif status in (scs.SOLVED, scs.SOLVED_INACCURATE):
        multipliers = matrices.multipliers_of(weights)
        outcome = matrices.read_point(CLAIMS[status], found["x"], multipliers, word, settings)
    else:
        outcome = Outcome(CLAIMS.get(status, "failed"), solver_status=word)
    return replace(outcome, iterations=found["info"]["iter"], options=options)


def _build(matrices: Matrices, options: dict[str, Any], settings: Settings) -> Any:
    cones = matrices.cones
    data = {"P": matrices.upper_triangle, "c": cones.cost, "A": compressed(cones.matrix), "b": cones.limits}
    sizes = {"z": cones.equations, "l": cones.inequalities, "q": cones.cone_sizes.tolist()}
    if not cones.limits.size:  # SCS needs a row, so it gets 0 <= 1
        data |= {"A": sparse.csc_matrix((1, cones.cost.size)), "b": np.ones(1)}
        sizes["l"] = 1
    try:
        return scs.SCS(data, sizes, **options)
    except (ValueError, TypeError, ImportError) as error:
        if settings.options:
            raise option_error("scs", settings.options, error) from None
        raise
