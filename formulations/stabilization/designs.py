"""What the design models share: their technique, the need for pointing, and the record of a design."""

from typing import Any

import casadi as ca

from orbitbench.modeling.errors import Stopped
from orbitbench.modeling.model import Model
from orbitbench.problems.stabilization.instance import Stabilization, Technique
from orbitbench.problems.stabilization.plant import Plant
from orbitbench.problems.stabilization.solution import Boom, Design, Regulator, Spinner
from orbitbench.problems.stabilization.stability import stability_conditions
from orbitbench.problems.stabilization.trials import measure_pointing

MARGIN = 5e-4  # A model aims this share inside a need, since the checker allows no excess at all.


def require_technique(instance: Stabilization, technique: Technique) -> None:
    """End the run as `unsupported` if the instance asks for another technique."""
    if instance.technique != technique:
        cure = f"Use the formulation '{instance.technique}', or set technique = '{technique}'."
        raise Stopped("unsupported", f"The instance asks for the technique '{instance.technique}'. {cure}")


def peak_error_function(model: Model, squared_error_deg: Any) -> ca.Function:
    """The largest error that a model predicts, in degrees, as a function of its variables in their order."""
    names = list(model.variables)
    peak = ca.sqrt(ca.mmax(squared_error_deg))
    return ca.Function("peak_error_deg", [model[name] for name in names], [peak], names, ["error_deg"])


def record_design(instance: Stabilization, hardware: Boom | Spinner | Regulator) -> Design:
    """The design with this hardware, and its pointing error in flight unless its moments make it tumble."""
    plant = Plant(instance, hardware)
    conditions = [] if isinstance(hardware, Regulator) else stability_conditions(instance, plant.moments)
    is_stable = all(condition.holds for condition in conditions)
    error_deg = measure_pointing(plant).peak_deg if is_stable else None
    return Design(**{instance.table: hardware}, pointing_error_deg=error_deg)
