"""Choosing a figure by name, and writing it to a file."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING

from orbitbench.modeling.errors import InputError, Stopped, suggest
from orbitbench.problems.reading.paths import PathLike
from orbitbench.results.files import write_atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure

IMAGE_ENDINGS = ("png", "pdf", "svg", "eps", "jpg", "jpeg")
INPUT_ENDINGS = ("toml", "py", "xlsx", "tle", "oem", "nl", "mps", "qps", "lp", "gz")
PLAN_ENDINGS = ("opm",)  # of the files that a problem's `writers` may make


def require_answer_ending(path: PathLike) -> None:
    """Refuse the name of an instance, a model or a figure, which a result must not replace by a slip."""
    if Path(path).suffix.lower().removeprefix(".") in (*INPUT_ENDINGS, *IMAGE_ENDINGS):
        raise InputError(f"{path}: should end in .json or .csv. A figure goes to --plot.")


def draw(figures: Mapping[str, Callable[[], Figure]], name: str | None) -> Figure:
    """Draw the figure of this name, or with None the first."""
    if name is not None and name not in figures:
        raise InputError(f"Unknown figure '{name}'. {suggest(name, figures)}")
    if not figures:
        raise InputError("There is no figure to plot here.")
    name = name or next(iter(figures))
    try:
        return figures[name]()
    except Stopped as stop:  # a figure may fly a failed design again
        raise InputError(f"The figure '{name}' cannot be drawn. {stop}") from None


def image_format(path: PathLike) -> str:
    """The format that a file's ending names, or an `InputError`."""
    if (ending := Path(path).suffix.lower().removeprefix(".")) not in IMAGE_ENDINGS:
        raise InputError(f"{path}: a figure's file should end in .{', .'.join(IMAGE_ENDINGS)}.")
    return ending


def save_figure(figure: Figure, path: PathLike) -> None:
    """Write a figure atomically, in the format that the ending names."""
    image = BytesIO()
    figure.savefig(image, format=image_format(path))
    write_atomically(path, image.getvalue())
