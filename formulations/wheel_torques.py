"""How the models that plan wheel torques are transcribed, where the user names no transcription."""

from typing import Any

from orbitbench.modeling.control.options import Transcription
from orbitbench.modeling.outcome import Solve
from orbitbench.modeling.strategies.task import Answer, Proceed, Task

# Its torques are straight lines between the nodes, so they keep to their limit as they come back.
PLAIN_TRANSCRIPTION: Transcription = "trapezoid"


def refine_by_radau(
    task: Task[Any], solve: Solve, proceed: Proceed, *, transcription: Transcription | None = None
) -> Answer[Any]:
    """Use Radau collocation, which needs far fewer nodes but leaves the limit between them to `repair`."""
    is_chosen = transcription is not None or task.posed.options["transcription"] != PLAIN_TRANSCRIPTION
    return proceed(task if is_chosen else task.with_options(transcription="radau"))
