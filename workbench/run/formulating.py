"""`formulate`: a formulation's model for the user to hold, and what a run makes of one that comes back."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, cast

from orbitbench.formulations.formulation import Formulation
from orbitbench.modeling.errors import InputError, Stopped
from orbitbench.modeling.posed import Posed
from orbitbench.modeling.strategies.task import Task
from orbitbench.problems.schema import Instance
from orbitbench.registry import find_formulation, formulations_of, ordered_formulations
from orbitbench.results.result import Result, load_result
from orbitbench.run.options import accepts, formulation_options, options_for
from orbitbench.run.request import read_table
from orbitbench.run.targets import is_result_file, load_instance, name_of, require_model, resolve_target
from orbitbench.run.turns import turn
from orbitbench.user_models import MODEL_KINDS
from orbitbench.user_models.snapshot import Snapshot


@dataclass(frozen=True, eq=False)
class Origin:
    """The `read` of a model that `formulate` gave out. It also knows what was posed, and how.

    So any `Posed` that is built around this `read`, as with a copy of the model, can be solved and checked.

    Attributes:
        read: The formulation's own.
        name: What the instance is called.
        instance: The question.
        formulation: Its name.
        options: The formulation's, as they were given.
        solving_options: How the formulation has its model solved.
        original: The model as it was posed.
        overrides: For a user's own model, the parameter values that were asked for.
    """

    read: Callable[[Any], Any]
    name: str
    instance: Instance
    formulation: str
    options: dict[str, Any]
    solving_options: Mapping[str, Any]
    original: Snapshot
    overrides: Mapping[str, Any]

    def __call__(self, values: Any) -> Any:
        return self.read(values)


@dataclass(frozen=True, eq=False)
class Held:
    """A posed model that a user has handed in: its `task`, and a `snapshot` of it as it now stands."""

    task: Task[Any]
    snapshot: Snapshot
    is_changed: bool

    def snapshot_at(self, parameters: Mapping[str, Any] | None) -> Snapshot:
        """The model with the parameter values that it was solved at, where a step has set them."""
        is_set = parameters and parameters is not self.task.parameters
        return _snapshot(self.task.posed.model, parameters) if is_set else self.snapshot

    def receive(self, values: Any) -> None:
        """Load the values into a model that keeps them, if they are that model's."""
        if getattr(values, "named", None) is not None:
            self.snapshot.receive(self.snapshot.solution_of(values))


@turn()
def formulate(
    target: Any,
    formulation: str | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    options: Mapping[str, Any] | None = None,
) -> Posed[Any]:
    """Pose an instance as a model. No solver is called.

    Args:
        target: As for `solve`. A result gives the model that it solved.
        formulation: Default: the first one that fits the instance and the options.
        overrides: Instance keys by their dotted names, or a model's parameter values.
        options: For the formulation.

    Returns:
        The model, with the way to read it. Change `posed.model` at will, and give `posed` to `solve`.

    Raises:
        InputError: For bad input, the name of a method, or an instance that the formulation cannot pose.
    """
    overrides, options = read_table("overrides", overrides), read_table("options", options)
    if is_result_file(target):
        target = load_result(target)
    source = target
    if isinstance(target, Result):
        if target.changed_model and formulation in (None, target.formulation) and not (overrides or options):
            return restore_posed(target)
        source = target.instance
        if formulation in (None, target.formulation) and target.kind == "formulation":
            formulation, options = target.formulation, {**target.options, **options}
    else:
        source = resolve_target(target)
    instance = load_instance(source, overrides)

    causes = []
    for candidate in fitting_formulations(instance, formulation, options):
        try:
            posed = pose(instance, candidate, formulation_options(candidate, options))
        except Stopped as cause:
            causes.append(f"'{candidate.name}': {cause}")
            continue
        if instance.problem in MODEL_KINDS:
            posed.model = _own_model(source, instance, overrides)
        return _with_origin(posed, name_of(target, instance), instance, candidate.name, options, overrides)
    raise InputError(f"No model can be posed. {' '.join(causes)}")


def fitting_formulations(
    instance: Instance, name: str | None, options: Mapping[str, Any]
) -> list[Formulation]:
    """The named formulation, or all that might pose the instance, best first. A method is refused."""
    known = formulations_of(instance.problem)
    with_model = {each.name: each for each in known.values() if each.kind == "formulation"}
    listed = f"The formulations of {instance.problem} are: {', '.join(with_model)}."
    cure = listed if with_model else f"{instance.problem} has no formulation."
    if name is not None:
        if find_formulation(instance.problem, name).kind == "method":
            raise InputError(f"'{name}' is a method, and has no single model. {cure}")
        return [known[name]]
    if not with_model:
        raise InputError(f"There are only methods, which have no single model: {cure}")
    ordered = [each for each in ordered_formulations(instance) if each.name in with_model]
    return [each for each in ordered if accepts(each, options)] or ordered


def pose(instance: Instance, formulation: Formulation, options: Mapping[str, Any]) -> Posed[Any]:
    """Call a formulation with those of the valid options that are not its steps'."""
    posed = formulation.function(instance, **options_for(formulation.function, options))
    if not isinstance(posed, Posed):
        found = type(posed).__name__
        raise InputError(
            f"Formulation '{formulation.name}' should return ob.Posed(model, read), not {found}."
        )
    if instance.problem not in MODEL_KINDS:  # those are posed in their standard forms
        require_model(posed.model)
    return posed


def origin_of(posed: Posed[Any]) -> Origin:
    """What `formulate` knew of this model."""
    if not isinstance(posed.read, Origin):
        raise InputError(
            "This Posed belongs to no instance, so no checker can judge it. Register its function with "
            "register_formulation and get it from formulate, or solve posed.model."
        )
    return posed.read


def hold(
    posed: Posed[Any],
    formulation: str | None,
    options: Mapping[str, Any],
    parameters: Mapping[str, Any],
    warm_start: Result | None,
) -> Held:
    """Take in a posed model, with the further arguments that `solve` was given."""
    origin = origin_of(posed)
    if formulation not in (None, origin.formulation):
        raise InputError(
            f"formulation: this model is '{origin.formulation}'. For '{formulation}', formulate anew."
        )
    solving_options = {**origin.solving_options, **posed.options, **_further_options(origin, options)}
    try:
        snapshot = _snapshot(posed.model, parameters)
    except InputError as error:
        if not parameters:
            raise
        raise InputError(f"{error} An instance's keys are overridden in formulate.") from None
    start = None
    if warm_start is not None:
        if warm_start.changed_model is None or warm_start.changed_model.solution is None:
            raise InputError("warm_start: a posed model takes only the result of a model that was changed.")
        start = snapshot.start_from(warm_start.changed_model.solution)
    task = Task(origin.instance, replace(posed, options=solving_options), start, parameters)
    return Held(task, snapshot, is_changed=not snapshot.is_same_model(origin.original))


def restore_posed(result: Result) -> Posed[Any]:
    """The changed model that a result holds, ready to be read and solved again."""
    assert result.changed_model is not None
    posed = formulate(result.instance, result.formulation, options=result.options)
    origin = replace(origin_of(posed), name=result.name)
    return replace(posed, model=result.changed_model.instance.as_model(), read=origin)


def _further_options(origin: Origin, options: Mapping[str, Any]) -> Mapping[str, Any]:
    """How the model is solved under more options. Those that would pose another model are refused."""
    merged = origin.options | dict(options)
    if merged == origin.options:
        return {}
    formulation = find_formulation(origin.instance.problem, origin.formulation)
    other = pose(origin.instance, formulation, formulation_options(formulation, merged))
    if not _snapshot(other.model).is_same_model(origin.original):
        raise InputError(f"options: {', '.join(options)} would pose another model. Give that to formulate.")
    return other.options


def _own_model(source: Any, instance: Any, overrides: Mapping[str, Any]) -> Any:
    """A user's own model as a copy, in the form in which it was written if that can hold the overrides."""
    if hasattr(source, "clone"):
        return source.clone()
    is_declared = not isinstance(source, Instance | Mapping) and not overrides
    return source.copy() if is_declared else instance.as_model()


def _with_origin(
    posed: Posed[Any],
    name: str,
    instance: Instance,
    formulation: str,
    options: dict[str, Any],
    overrides: Mapping[str, Any],
) -> Posed[Any]:
    parameters = overrides if instance.problem in MODEL_KINDS else {}
    from orbitbench.modeling.program import Program  # a method's run may need no CasADi

    # A program's arrays can be edited in place, which must not reach the record of what was posed.
    is_program = isinstance(posed.model, Program)
    original = _snapshot(posed.model.copy() if is_program else posed.model, parameters)
    origin = Origin(posed.read, name, instance, formulation, options, posed.options, original, parameters)
    return replace(posed, read=origin)


def _snapshot(model: Any, parameters: Mapping[str, Any] | None = None) -> Snapshot:
    require_model(model)
    return cast(Snapshot, load_instance(model, parameters))
