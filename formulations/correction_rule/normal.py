"""Means over a normal distribution."""

from typing import Any

import numpy as np
from scipy.special import ndtr


def density(z: Any) -> Any:
    """That of the standard normal distribution."""
    return np.exp(-z * z / 2) / np.sqrt(2 * np.pi)


def chance_beyond(mean: Any, sigma: float, level: Any) -> Any:
    """The chance that |m| exceeds the level, for a normal m."""
    return ndtr((mean - level) / sigma) + ndtr((-mean - level) / sigma)


def excess_over(mean: Any, sigma: float, level: Any) -> Any:
    """The mean of max(0, |m| - level), for a normal m."""
    return sigma * sum(z * ndtr(z) + density(z) for z in ((mean - level) / sigma, (-mean - level) / sigma))
