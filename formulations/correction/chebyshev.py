"""The response as a CasADi expression of time, for the smooth formulations."""

from collections.abc import Callable

import casadi as ca
import numpy as np
from numpy.polynomial import chebyshev

from orbitbench.formulations.correction.plant import Plant
from orbitbench.modeling.errors import Stopped

DEGREES = (4, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192)
WANTED, USABLE = 1e-8, 1e-4


def symbolic_response(plant: Plant) -> Callable[[ca.SX], ca.SX]:
    """A function of the share of the window gone by. It is a Chebyshev series, which any solver can take."""
    system = plant.system
    middle, half = (system.start + system.end) / 2, (system.end - system.start) / 2

    def response(x: np.ndarray) -> np.ndarray:
        return plant.response(middle + half * x)[:, :, : system.width].reshape(len(x), -1)

    probes = ((system.knots - middle) / (half or 1))[:: 1 + len(system.knots) // 20_000]
    for degree in DEGREES:
        nodes = chebyshev.chebpts1(degree + 1)
        series = chebyshev.chebfit(nodes, response(nodes), degree)
        error = np.abs(chebyshev.chebvander(probes, degree) @ series - response(probes)).max()
        if error <= WANTED:
            break
    if error > USABLE:
        raise Stopped(
            "unsupported", "The influence is too rough for a smooth program: use the default formulation."
        )

    def at(share: ca.SX) -> ca.SX:
        terms = [ca.SX(1), 2 * share - 1]
        while len(terms) < len(series):
            terms.append(2 * terms[1] * terms[-1] - terms[-2])
        return ca.reshape(ca.DM(series.T) @ ca.vertcat(*terms), system.width, -1).T

    return at
