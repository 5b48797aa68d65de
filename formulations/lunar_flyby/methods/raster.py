"""The method `map`: Okhotsimsky's graph paper, searched by a distance transform."""

from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.ndimage import distance_transform_edt

from orbitbench.formulations.lunar_flyby.boundary import boundary_of
from orbitbench.formulations.lunar_flyby.steps import refuse_if_infeasible
from orbitbench.modeling.errors import Stopped
from orbitbench.modeling.outcome import Solve
from orbitbench.problems.lunar_flyby.schema import Aim, LunarFlyby


def raster(instance: LunarFlyby, solve: Solve, *, cells: Annotated[int, Field(ge=2, le=5000)] = 1000) -> Aim:
    """The admissible cell that is farthest from any other kind, of `cells` by `cells` over the flyby's ring.

    The raster runs along the ellipse's axes, so that distances in sigmas are Euclidean.
    """
    boundary, dispersion, (_, farthest) = boundary_of(instance), instance.dispersion, instance.ring_km
    side_km, cell_km = np.linspace(-farthest, farthest, cells, retstep=True)
    points = (side_km[:, None] + 1j * side_km) * np.exp(1j * np.radians(dispersion.angle_deg))
    is_admissible = np.array([boundary.equations.least_margin(row) > 0 for row in points])
    if not is_admissible.any():
        refuse_if_infeasible(instance)
        raise Stopped("failed", "No cell of the map is admissible. Give more cells, or try 'exchange'.")
    sigmas = distance_transform_edt(is_admissible, sampling=cell_km / np.array(dispersion.sigma_km))
    return boundary.measure(complex(points.flat[sigmas.argmax()]))
