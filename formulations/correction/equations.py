"""What the models of both problems state alike."""

from typing import Any

import casadi as ca
import numpy as np

from orbitbench.modeling.model import Model
from orbitbench.problems.correction.instance import Correction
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


def constrain_miss(model: Model, instance: Correction, made: Any) -> None:
    """The constraint `miss`: the shift that is made cancels the miss, but for the variable `left`.

    That has an entry for each parameter with a tolerance, and is not there if none has.
    """
    margins = instance.margins
    if (tolerated := np.flatnonzero(margins)).size:
        left = model.variable("left", len(tolerated), bounds=(-margins[tolerated], margins[tolerated]))
        made = made - ca.sparsify(ca.DM(np.eye(len(margins))[:, tolerated])) @ left
    model.subject_to(made == instance.shift, name="miss")
