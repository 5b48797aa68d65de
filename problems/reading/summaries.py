"""Finds the rows of totals and averages that people add to a spreadsheet, which are no data."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

LABEL = re.compile(
    r"\b((sub)?totals?|sums?|average|avg|mean|totale|totaal|summe|gesamt\w*|ergebnis|mittelwert|somme|moyenne"
    r"|suma|promedio|итого|всего|сумма|среднее)\b|合计|总计|小计|合計|平均|합계",
    re.IGNORECASE,
)
AS_SHOWN = 5e-3  # the share by which a total may be rounded
# Without a label it takes more to tell a total from chance: the rows 1, 2, 3 are data.
EXACT = 1e-9
FEWEST_TERMS = 3
FEWEST_COLUMNS = 2


def find_summary_rows(labels: Sequence[str], columns: Sequence[Sequence[float]]) -> set[int]:
    """The rows that sum up others.

    A row does if its label says so, as `Total` or `East subtotal` do, and one of its numbers bears that out.
    The last row also does if all its numbers are the sums of those above.

    Args:
        labels: The name in each row.
        columns: The table's numbers, with 0 for an empty cell.
    """
    values = np.array(columns, float).T
    is_labeled = np.array([LABEL.search(label) is not None for label in labels])
    data = values[~is_labeled]
    summaries = set()
    group_start = 0
    with np.errstate(all="ignore"):
        for row in np.flatnonzero(is_labeled).tolist():
            group = values[group_start:row]
            if _has_summary(values[row], group) or _has_summary(values[row], data):
                summaries.add(row)
            group_start = row + 1
        if _is_exact_sum(values[-1], values[:-1]):
            summaries.add(len(values) - 1)
    return summaries


def _has_summary(row: NDArray[np.float64], terms: NDArray[np.float64]) -> bool:
    """Whether a number in the row, other than 0, is its column's sum or mean."""
    if not len(terms):
        return False
    is_summary = np.isclose(row, [terms.sum(axis=0), terms.mean(axis=0)], rtol=AS_SHOWN)
    return bool((is_summary & (row != 0)).any())


def _is_exact_sum(row: NDArray[np.float64], terms: NDArray[np.float64]) -> bool:
    telling_columns = np.count_nonzero(np.count_nonzero(terms, axis=0) >= FEWEST_TERMS)
    return bool(telling_columns >= FEWEST_COLUMNS and np.allclose(row, terms.sum(axis=0), rtol=EXACT))
