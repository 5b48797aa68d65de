"""The formulation `exchange`: the largest ellipse that meets the limits at some of its points."""

from functools import partial
from typing import Annotated

import casadi as ca
import numpy as np
from pydantic import Field

from orbitbench.formulations.lunar_flyby.boundary import read_aim
from orbitbench.formulations.lunar_flyby.equations import Equations
from orbitbench.modeling.model import Model
from orbitbench.modeling.posed import Posed
from orbitbench.problems.lunar_flyby.schema import Aim, LunarFlyby


def exchange(instance: LunarFlyby, *, points: Annotated[int, Field(ge=3, le=10_000)] = 24) -> Posed[Aim]:
    """Maximize k, with the limits held at the center and at `points` even points of the k-sigma ellipse."""
    _, farthest = instance.ring_km
    model = Model("exchange")
    aim = model.variable("aim_km", 2, bounds=(-farthest, farthest), guess=guess_aim(instance))
    k = model.variable("sigmas", bounds=(0, farthest / max(instance.dispersion.sigma_km)), guess=0)

    offsets = instance.dispersion.to_km(np.append(0, np.exp(2j * np.pi * np.arange(points) / points)))
    b_t, b_r = aim[0] + k * ca.DM(offsets.real), aim[1] + k * ca.DM(offsets.imag)
    for name, margin in Equations(instance).margins(b_t, b_r).items():
        model.subject_to(margin >= 0, name=name)
    model.maximize(k)
    return Posed(model, partial(read_aim, instance))


def guess_aim(instance: LunarFlyby) -> list[float]:
    """Midway across the flyby's ring: under the Moon, as in the paper, or else over it to return south."""
    return [0.0, (instance.limits.northward or 1) * sum(instance.ring_km) / 2]
