"""What an analysis returns."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from orbitbench.problems.tabulating import flatten, html_pairs, html_table, text_pairs, text_table
from orbitbench.results.display import MOST_ROWS
from orbitbench.results.files import plain
from orbitbench.results.plotting import draw

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Analysis:
    """Headline values in `summary`, flat `rows` behind them, and figures by name, the default first.

    `passed` is false where the study found no checked answer.
    """

    summary: Mapping[str, Any]
    rows: Sequence[Mapping[str, Any]] = ()
    figures: Mapping[str, Callable[[], Figure]] = field(default_factory=dict)
    passed: bool = True

    @property
    def table(self) -> pd.DataFrame:
        """The rows as a pandas DataFrame."""
        import pandas as pd

        return pd.DataFrame(list(self.rows))

    def plot(self, figure: str | None = None) -> Figure:
        """The figure of this name, or the first."""
        return draw(self.figures, figure)

    def to_data(self) -> dict[str, Any]:
        """The analysis as strict JSON data."""
        return plain({"passed": self.passed, "summary": self.summary, "rows": list(self.rows)})

    def __repr__(self) -> str:
        return f"{text_pairs(flatten(self.summary))}\n\n{text_table(self.rows, most=MOST_ROWS)}".strip()

    def _repr_html_(self) -> str:
        return html_pairs(flatten(self.summary)) + html_table(self.rows, most=MOST_ROWS)
