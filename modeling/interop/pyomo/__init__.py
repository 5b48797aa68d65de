"""Pyomo models as programs, and programs as Pyomo models."""

from orbitbench.modeling.interop.pyomo.translation import Translation, from_pyomo, translate
from orbitbench.modeling.interop.pyomo.writing import to_pyomo

__all__ = ["Translation", "from_pyomo", "to_pyomo", "translate"]
