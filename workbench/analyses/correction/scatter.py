"""A Gaussian scatter of the miss, from the options that state it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from orbitbench.modeling.errors import InputError, suggest
from orbitbench.problems.correction.influence import LARGEST
from orbitbench.problems.mechanics.vectors import Floats

ASYMMETRY = 1e-9  # of a correlation matrix, or of its least eigenvalue from zero: its rounding
LARGEST_SIGMA = 1e50  # so that a drawn miss stays within the limit of an instance's

Sigma = float | list[float] | dict[str, float]


def root_of_covariance(
    miss: Mapping[str, float], sigma: Sigma | None, correlation: Any, covariance: Any
) -> Floats:
    """L with L L^T the covariance. With nothing given, the sizes of the miss are the standard deviations."""
    names, key = list(miss), "correlation" if covariance is None else "covariance"
    if covariance is None:
        sigmas = _read_sigmas(names, [abs(value) for value in miss.values()] if sigma is None else sigma)
        if isinstance(correlation, int | float) and len(names) == 2:
            correlation = [[1, correlation], [correlation, 1]]
        given = np.eye(len(names)) if correlation is None else correlation
        matrix = read_rows(key, given, names, square=True)
        if (matrix.diagonal() != 1).any():
            raise InputError("correlation: should have ones on its diagonal.")
    elif sigma is not None or correlation is not None:
        raise InputError("covariance: stands in place of sigma and correlation. Give one or the other.")
    else:
        matrix = read_rows(key, covariance, names, square=True)
        sigmas = np.sqrt(np.abs(matrix.diagonal()))
        divisors = np.where(sigmas > 0, sigmas, 1)
        matrix = matrix / np.outer(divisors, divisors)
    sizes, axes = np.linalg.eigh(matrix)
    if np.abs(matrix - matrix.T).max() > ASYMMETRY or sizes.min() < -ASYMMETRY:
        raise InputError(f"{key}: should be symmetric and positive semidefinite. Check its signs and digits.")
    return sigmas[:, None] * (axes * np.sqrt(sizes.clip(0)) @ axes.T)


def read_rows(key: str, given: Any, names: Sequence[str], *, square: bool = False) -> Floats:
    """Rows with a number for each parameter. Named columns, as in a DataFrame, are taken by name."""
    try:
        named = isinstance(given, Mapping) or set(names) <= set(getattr(given, "columns", ()))
        if named and not square:
            table = np.array([given[name] for name in names], float).T
        else:
            table = np.array(given, float)
    except (KeyError, TypeError, ValueError, OverflowError):
        table = np.empty(0)
    has_columns = table.ndim == 2 and table.shape[1] == len(names) and len(table) > 0
    if not has_columns or (square and len(table) != len(names)) or not (np.abs(table) < LARGEST).all():
        rows = f"{len(names)} rows" if square else "rows"
        raise InputError(f"{key}: should be {rows} of finite numbers, in the order {', '.join(names)}.")
    return table


def _read_sigmas(names: list[str], sigma: Sigma) -> Floats:
    if isinstance(sigma, dict):
        if unknown := [name for name in sigma if name not in names]:
            raise InputError(f"sigma: '{unknown[0]}' is not scattered. {suggest(unknown[0], names)}")
        sigma = [sigma[name] for name in names if name in sigma]
    sigmas = np.array(sigma if isinstance(sigma, list) else [sigma] * len(names), float)
    if sigmas.shape != (len(names),) or not ((sigmas >= 0) & (sigmas < LARGEST_SIGMA)).all():
        raise InputError(f"sigma: should give each of {', '.join(names)} a number from 0 to 1e50.")
    return sigmas
