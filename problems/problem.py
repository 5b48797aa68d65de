"""What the workbench needs to know of a problem."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from orbitbench.problems.check import Check, Residual
from orbitbench.problems.schema import Instance, Solution

if TYPE_CHECKING:
    from matplotlib.figure import Figure

AnInstance = TypeVar("AnInstance", bound=Instance)
ASolution = TypeVar("ASolution", bound=Solution)


@dataclass(frozen=True)
class Problem(Generic[AnInstance, ASolution]):
    """A problem's types, checker and figures.

    Attributes:
        name: As an instance's key `problem` has it.
        summary: One line for lists.
        unit: Of the objective.
        instance: The class of its questions.
        solution: The class of its answers.
        check: Measures a solution, knowing nothing of how it was found.
        bundled: The folder of its instance files.
        template: The one of those that `orbitbench new` prints.
        figures: Each is a function of instance and solution, or its `module:name` so that Matplotlib loads
            late. The first is the default.
        check_certificate: Measures a proof of infeasibility.
        writers: By a file's ending, the `module:name` of a function from instance and solution to its text.
    """

    name: str
    summary: str
    unit: str
    instance: type[AnInstance]
    solution: type[ASolution]
    check: Callable[[AnInstance, ASolution], Check]
    bundled: Path | None = None
    template: str = ""
    figures: Mapping[str, str | Callable[[AnInstance, ASolution], Figure]] = field(default_factory=dict)
    check_certificate: Callable[[AnInstance, Mapping[str, Any]], Sequence[Residual]] | None = None
    writers: Mapping[str, str] = field(default_factory=dict)


def import_on_call(name: str) -> Callable[..., Any]:
    """The function `module:name`, imported only when it is called, since its libraries are slow to load."""
    return partial(_call, name)


def _call(name: str, *arguments: Any) -> Any:
    return resolve_name(name)(*arguments)
