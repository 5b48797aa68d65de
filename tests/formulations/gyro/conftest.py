import numpy as np
import pytest
from scipy.spatial.transform import Rotation


@pytest.fixture
def random_turn():
    """Overrides for a turn between any two attitudes, and with `body` for any inertia tensor too."""

    def draw(seed, *, roll, body=False):
        random = np.random.default_rng(seed)
        start, end = Rotation.from_quat(random.normal(size=(2, 4))).as_euler("ZXZ", degrees=True).tolist()
        keys = ("psi", "theta", "phi")
        turn = {
            "start_deg": dict(zip(keys, start, strict=True)),
            "end_deg": dict(zip(keys[: 2 + roll], end, strict=False)),
        }
        if body:
            spreads = random.uniform(10, 100, 3)
            axes = Rotation.from_quat(random.normal(size=4)).as_matrix() if seed % 3 == 0 else np.eye(3)
            turn["inertia_kg_m2"] = (axes @ np.diag(spreads.sum() - spreads) @ axes.T).tolist()
        return turn

    return draw
