"""Pyomo models as programs, and programs as Pyomo models."""

from orbitbench.modeling.pyomo_bridge.translation import Translation, translate
from orbitbench.modeling.pyomo_bridge.writing import to_pyomo

__all__ = ["Translation", "to_pyomo", "translate"]
