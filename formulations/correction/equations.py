"""What the models of both problems state alike."""

import casadi as ca

from orbitbench.modeling.model import Model
from orbitbench.problems.correction.system import System


def declare_in_engine_axes(model: Model, name: str, system: System, count: int) -> ca.SX:
    """A variable with `count` columns of velocity changes along the engine's axes. No ray pushes backward."""
    return model.variable(name, (system.width, count), bounds=(0 if system.rays else None, None))


def constrain_size(model: Model, system: System, size: ca.SX, columns: ca.SX) -> None:
    """The constraint `size`: an entry of `size` is at least its column's length, or on rays its sum."""
    if system.rays:
        model.subject_to(ca.sum1(columns).T - size, name="size", bounds=(None, 0))
    else:
        model.cone(size, columns, name="size")
