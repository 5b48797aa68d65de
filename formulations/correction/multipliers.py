"""The fields of a solution from which the checker computes its bound."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from orbitbench.formulations.correction.plant import Plant
from orbitbench.problems.correction.system import System
from orbitbench.problems.mechanics.vectors import Floats


def solver_multipliers(system: System, values: Any) -> dict[str, Any]:
    """The fields for the solver's duals of the constraint `miss`; none if it gave no duals."""
    duals = (values.duals or {}).get("miss")
    if duals is None:
        return {}
    return _fields(system, list(duals.values()) if isinstance(duals, Mapping) else duals)


def plant_multipliers(plant: Plant, multipliers: Floats) -> dict[str, Any]:
    """The fields for multipliers of a plant's parameters."""
    return _fields(plant.system, multipliers @ plant.basis)


def zero_multipliers(system: System) -> dict[str, Any]:
    """The fields that prove a cost of zero optimal."""
    return _fields(system, np.zeros(len(system.names)))


def _fields(system: System, multipliers: Any) -> dict[str, Any]:
    return {"multipliers": np.ravel(multipliers).tolist(), "parameters": list(system.names)}
