"""Logical constraints as binary variables and linear rows, on a copy of the user's model."""

from typing import Any

from pyomo.core import BooleanVar, LogicalConstraint, TransformationFactory, Var

from orbitbench.modeling.errors import InputError
from orbitbench.modeling.interop.pyomo.components import refuse_unknown


def has_logic(model: Any) -> bool:
    return model.is_constructed() and LogicalConstraint in model.collect_ctypes(active=True)


def with_logic_as_rows(model: Any) -> Any:
    """A copy in which Pyomo's transformations have stated the logic. They need no SymPy."""
    import pyomo.environ  # noqa: F401  # registers the transformations

    refuse_unknown(model)  # before the user's own disjunctions could be taken for those made here
    twin = model.clone()
    try:
        TransformationFactory("contrib.logical_to_disjunctive").apply_to(twin)
        TransformationFactory("gdp.bigm").apply_to(twin)  # counts, such as atleast, have become disjunctions
    except Exception as error:
        cause = str(error).strip().partition("\n")[0]
        raise InputError(
            f"The logical constraints of Pyomo model '{model.name}' cannot be stated: {cause}"
        ) from None
    return twin


def copy_values(twin: Any, model: Any) -> None:
    """Give the user's variables, Boolean ones too, the values that they have in the copy."""
    for variable in model.component_data_objects(Var):
        variable.set_value(twin.find_component(variable).value, skip_validation=True)
    for boolean in model.component_data_objects(BooleanVar):
        binary = twin.find_component(boolean).get_associated_binary()
        if binary is not None and binary.value is not None and not boolean.fixed:
            boolean.set_value(bool(round(binary.value)))
