import numpy as np
import pytest

from orbitbench.problems.mechanics.kepler import propagate
from orbitbench.problems.mechanics.transition import position_by_velocity


@pytest.mark.parametrize(
    "speed", [0.6, 1.0, 1.3, 2**0.5, 2.0], ids=["low", "round", "high", "parabola", "hyperbola"]
)
@pytest.mark.parametrize("duration", [1e-3, 0.7, np.pi, 9.0])
def test_agrees_with_finite_differences_on_any_conic(speed, duration):
    r0, v0 = np.array([1.0, 0, 0]), speed * np.array([0.28, 0.96 * 0.6, 0.96 * 0.8])
    found = position_by_velocity(r0, v0, *propagate(r0, v0, duration, 1), np.array(duration), 1)
    ahead, behind = (propagate(r0, v0 + step * np.eye(3), duration, 1)[0] for step in (1e-6, -1e-6))
    np.testing.assert_allclose(found, (ahead - behind).T / 2e-6, atol=1e-6 * np.abs(found).max())
