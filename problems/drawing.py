"""The one look that all figures share."""

from io import BytesIO
from typing import Any

from matplotlib.figure import Figure

# Okabe and Ito's palette, which stays distinct under color blindness.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
LIMIT_LINE: dict[str, Any] = {"color": COLORS[7], "linestyle": "--", "linewidth": 0.9}
NEAR_LIMIT = 1 / 3  # a limit is drawn where this share of it is used; a distant one would flatten the curves
LEGEND_ABOVE: dict[str, Any] = {
    "loc": "lower right",
    "bbox_to_anchor": (1, 1),
    "ncols": 4,
    "frameon": False,
    "borderaxespad": 0,
    "handlelength": 1,
    "columnspacing": 0.8,
}


class _NotebookFigure(Figure):
    def _repr_png_(self) -> bytes:
        image = BytesIO()
        self.savefig(image, format="png", dpi=90)
        return image.getvalue()


def new_figure(
    rows: int = 1, columns: int = 1, *, size: tuple[float, float] | None = None, **grid: Any
) -> tuple[Figure, Any]:
    """A figure and its axes, as from `pyplot.subplots`, with no global state and no window."""
    figure = _NotebookFigure(size or (2.6 + 3.6 * columns, 1.6 + 2.4 * rows), dpi=150, layout="constrained")
    axes = figure.subplots(rows, columns, **grid)
    for panel in figure.axes:
        panel.set_prop_cycle(color=COLORS)
        panel.grid(linewidth=0.4, alpha=0.5)
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def legend_below(figure: Figure, columns: int = 4, **style: Any) -> None:
    """One legend under the figure, with each label of its panels once."""
    entries = {
        text: mark
        for axes in figure.axes
        for mark, text in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if entries:
        figure.legend(
            entries.values(),
            entries.keys(),
            loc="outside lower center",
            ncols=columns,
            frameon=False,
            fontsize="small",
            **style,
        )


def literal(text: str) -> str:
    """A user's text, kept from Matplotlib's math parser."""
    return text.replace("$", r"\$")
