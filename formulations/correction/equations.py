"""What the models of both problems state alike."""

import casadi as ca

from orbitbench.modeling.model import Model
from orbitbench.problems.correction.system import System


def declare_in_engine_axes(model: Model, name: str, system: System, count: int) -> ca.SX:
    """A variable with `count` columns of velocity changes along the engine's axes. No ray pushes backward."""
    return model.variable(name, (system.width, count), bounds=(0 if system.rays else None, None))


def constrain_size(model: Model, system: System, size: ca.SX, columns: ca.SX) -> None:
    """The constraint `size`: each entry of `size` pays for a column, by its length or for each of its rays."""
    if system.rays:
        model.subject_to(size >= ca.sum1(columns).T, name="size")
    else:
        model.cone(size, columns, name="size")
