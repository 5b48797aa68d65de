"""Bridges to the models of other libraries, and to model files. Each imports its library when it is used."""

from typing import Any

# `translate(model, overrides)` gives a model's `NamedProgram`. By its class or a base, as text, so that
# no library is imported only to ask.
TRANSLATORS = {
    "pyomo.core.base.block.BlockData": "orbitbench.modeling.interop.pyomo:from_pyomo",
    "casadi.casadi.Opti": "orbitbench.modeling.interop.casadi_problems:from_opti",
    "cvxpy.problems.problem.Problem": "orbitbench.modeling.interop.cvxpy_problems:from_cvxpy",
}
PYGMO = "orbitbench.modeling.interop.pygmo_problems:from_pygmo"


def translator_of(model: Any) -> str | None:
    """The `module:name` of the function that translates this model; None if it is no library's model."""
    for base in type(model).__mro__:
        if translator := TRANSLATORS.get(f"{base.__module__}.{base.__qualname__}"):
            return translator
    is_pygmos_own = type(model).__module__.startswith("pygmo.")
    has_its_methods = hasattr(model, "fitness") and hasattr(model, "get_bounds")  # it asks for no base class
    return PYGMO if is_pygmos_own or has_its_methods else None
