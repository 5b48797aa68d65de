"""Solves a model of any kind within a run, and reads a posed model's answer."""

from collections.abc import Mapping
from typing import Any

from orbitbench.modeling.named.standard_form import named_program
from orbitbench.modeling.named.values import Values
from orbitbench.modeling.outcome import Solve
from orbitbench.modeling.strategies.programs import solve_program
from orbitbench.modeling.strategies.task import Answer, Task


def solve_task(task: Task[Any], solve: Solve) -> Answer[Any]:
    """Solve the task's model and read it. Raises `Stopped` where the solver returns no point."""
    posed = task.posed
    values = solve_model(posed.model, solve, start=task.start, parameters=task.parameters, **posed.options)
    return Answer(posed.read(values), values.outcome, values, task.parameters)


def solve_model(
    model: Any,
    solve: Solve,
    *,
    start: Any = None,
    parameters: Mapping[str, Any] | None = None,
    **options: Any,
) -> Any:
    """Solve a model with the steps that suit its kind.

    Args:
        model: A `Model`, a control model, a `Program`, a Pyomo model, or the standard form of one.
        solve: The run.
        start: Values by name, or earlier values of this model, in place of its guess.
        parameters: Values by name, in place of those that its parameters have.
        options: Those of `solve_program`, or for a control problem those of `solve_control`.

    Returns:
        `Values`, or a `Trajectory` for a control problem.
    """
    if is_control(model):
        from orbitbench.modeling.control.solving import solve_control  # slow to import

        if parameters:
            options = {**options, "tolerance": options.get("tolerance") or model.tolerance}
            model = model.problem(parameters)
        return solve_control(model, solve, **{"warm_start": start, **options})
    named = named_program(model, parameters)
    program = named.program if start is None else named.started_from(start)
    options = {"usual_guess": named.program.guess, **options}
    return Values(named, solve_program(program, solve, **options))


def is_control(model: Any) -> bool:
    """Whether this is an optimal control problem. Asking imports nothing."""
    return any(base.__module__.startswith("orbitbench.modeling.control.") for base in type(model).__mro__)
