"""Finds the parts of a Pyomo model that a program can hold, and refuses the others by name."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from pyomo.core import Objective, Param

from orbitbench.modeling.errors import InputError, suggest

MOST_NAMED = 10  # of an indexed objective's entries, in one message
_DISCRETIZE = "Discretize the model first, as by TransformationFactory('dae.collocation')."
_CURES = {
    "SOSConstraint": "State it with binary variables; for a Piecewise, by pw_repn='INC'.",
    "Disjunct": "Apply TransformationFactory('gdp.bigm') or 'gdp.hull' first.",
    "Disjunction": "Apply TransformationFactory('gdp.bigm') or 'gdp.hull' first.",
    "Complementarity": "Apply TransformationFactory('mpec.simple_nonlinear') first.",
    "Arc": "Apply TransformationFactory('network.expand_arcs') first.",
    "ContinuousSet": _DISCRETIZE,
    "DerivativeVar": _DISCRETIZE,
    "Integral": _DISCRETIZE,
}
_UNDERSTOOD = (
    "Block Var BooleanVar LogicalConstraint Param Set RangeSet SetOf Constraint Objective Expression Suffix "
    "ExternalFunction BuildAction BuildCheck Port Connector Piecewise"
)


def refuse_unknown(model: Any) -> None:
    """One error for all kinds of active component that would otherwise be silently left out."""
    if not model.is_constructed():
        raise InputError(f"Pyomo model '{model.name}' is abstract. Pass model.create_instance(data) instead.")
    mistakes = []
    for kind in sorted(model.collect_ctypes(active=True), key=lambda kind: kind.__name__):
        if (found := _first_untranslatable(model, kind)) is not None:
            cure = _CURES.get(kind.__name__, "Deactivate it.")
            mistakes.append(f"{kind.__name__} '{found.name}' cannot be translated. {cure}")
    if mistakes:
        raise InputError(f"In Pyomo model '{model.name}': {' '.join(mistakes)}")


def _first_untranslatable(model: Any, kind: type) -> Any:
    """The first component of this kind that is in use and that no program can hold, or None."""
    if kind.__name__ in _UNDERSTOOD.split():
        return None
    for component in model.component_objects(kind, active=True):
        is_discretized = kind.__name__ == "ContinuousSet" and "scheme" in component.get_discretization_info()
        if not is_discretized and any(getattr(entry, "active", True) for entry in _entries(component)):
            return component
    return None


def _entries(component: Any) -> Any:
    return component.values() if component.is_indexed() else [component]


def active_objectives(model: Any) -> list[Any]:
    """The active objectives, which must all have one sense."""
    objectives = list(model.component_data_objects(Objective, active=True))
    if len({objective.is_minimizing() for objective in objectives}) > 1:
        names = ", ".join(f"'{objective.name}'" for objective in objectives[:MOST_NAMED])
        raise InputError(f"The objectives {names} differ in sense. Deactivate all but one, or negate some.")
    return objectives


@contextmanager
def override_parameters(model: Any, overrides: Mapping[str, Any]) -> Iterator[None]:
    """Give mutable parameters other values for a while. Keys are as 'price', 'cost[2]' or 'block.cost'."""
    saved = []
    try:
        for name, given in overrides.items():
            for entry, value in _assignments(model, name, given):
                saved.append((entry, entry._value))  # `value` raises on a parameter that has none yet
                try:
                    entry.set_value(value)
                except (TypeError, ValueError):
                    raise InputError(f"Parameter '{entry.name}' cannot take the value {value!r}.") from None
        yield
    finally:
        for entry, value in reversed(saved):
            entry._value = value


def _assignments(model: Any, name: str, given: Any) -> list[tuple[Any, Any]]:
    """Each entry of a parameter that an override sets, with its new value."""
    try:
        found = model.find_component(name)
    except (OSError, LookupError, TypeError, ValueError):  # the ways in which Pyomo's parser of names fails
        found = None
    if getattr(found, "ctype", None) is not Param or not hasattr(found, "parent_component"):
        mutable = (parameter.name for parameter in model.component_objects(Param) if parameter.mutable)
        raise InputError(f"The model has no mutable parameter '{name}'. {suggest(str(name), mutable)}")
    if not found.parent_component().mutable:
        raise InputError(f"Parameter '{name}' is built into the model. Declare it with mutable=True.")
    if not found.is_indexed():
        return [(found, given)]
    if not isinstance(given, Mapping):
        indices = list(found.index_set())
        values = given if hasattr(given, "__len__") else [given] * len(indices)
        if len(values) != len(indices):
            raise InputError(f"Parameter '{name}' has {len(indices)} entries, not {len(values)}.")
        given = dict(zip(indices, values, strict=True))
    for index in given:
        if index not in found.index_set():
            raise InputError(f"Parameter '{name}' has no index {index!r}.")
    return [(found[index], value) for index, value in given.items()]
