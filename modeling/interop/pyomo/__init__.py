"""Pyomo models as programs, and programs as Pyomo models."""

from orbitbench.modeling.interop.pyomo.translation import Translation, translate
from orbitbench.modeling.interop.pyomo.writing import to_pyomo

__all__ = ["Translation", "to_pyomo", "translate"]
