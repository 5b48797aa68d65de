"""The multipliers of a solution, from which the checker computes its bound."""

from typing import Any

import numpy as np

from orbitbench.problems.correction.system import System


def proof_from(system: System, values: Any) -> dict[str, Any]:
    """A solution's `multipliers` and `parameters`: the solver's duals of `miss`, if it gave any."""
    duals = (values.duals or {}).get("miss")
    if duals is None:
        return {}
    return {"multipliers": np.ravel(duals).tolist(), "parameters": list(system.names)}
