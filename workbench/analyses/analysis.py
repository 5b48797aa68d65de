"""What an analysis returns."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Analysis:
    """Headline values in `summary`, flat `rows` behind them, and figures by name, the default first.

    `passed` is false where the study found no checked answer.
    """

    summary: Mapping[str, Any]
    rows: Sequence[Mapping[str, Any]] = ()
    figures: Mapping[str, Callable[[], Figure]] = field(default_factory=dict)
    passed: bool = True
