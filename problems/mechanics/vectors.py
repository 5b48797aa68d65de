"""Vectors as tuples of three components, each a number, an array or a CasADi symbol.

Compiled code may call these too: `kernels` registers them with numba.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Triple = tuple[Any, Any, Any]


def dot(a: Any, b: Any) -> Any:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def cross(a: Any, b: Any) -> Triple:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


def scale(p: Any, a: Any) -> Triple:
    return p * a[0], p * a[1], p * a[2]


def blend(p: Any, a: Any, q: Any, b: Any) -> Triple:
    """p a + q b."""
    return p * a[0] + q * b[0], p * a[1] + q * b[1], p * a[2] + q * b[2]
