"""A formulation's model, with the way from its values to a problem's solution."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Generic, Self, TypeVar

from orbitbench.modeling.errors import InputError

ASolution = TypeVar("ASolution")


@dataclass(eq=False, repr=False)
class Posed(Generic[ASolution]):
    """One instance as a model that can be read, changed, exported and given to any solver.

    Attributes:
        model: An `ob.Model`, an `ob.OptimalControl` or `ob.Multiphase`, a Pyomo model or an `ob.Program`.
        read: Turns the model's values into the problem's solution, or a dict of its fields. The values are
            indexed by name and have `duals`, as `ob.solve(model).solution` is. Those of a control problem
            also have `time`, `duration`, `mesh`, `costates`, `at(name, time)` and `polynomial(name)`.
        data: Numbers that help to read or extend the model, such as the times of a grid.
        options: How the model is solved, as the `options` of `ob.solve(model)`. A control problem may name
            its `transcription` here.
    """

    model: Any
    read: Callable[[Any], ASolution]
    data: Mapping[str, Any] = field(default_factory=dict)
    options: Mapping[str, Any] = field(default_factory=dict, kw_only=True)

    def __post_init__(self) -> None:
        if not callable(self.read):
            raise InputError(
                f"Posed: `read` should be a function of the model's values, not {self.read!r:.60}."
            )
        self.data = {} if self.data is None else self.data

    def copy(self) -> Self:
        """A `Posed` with a copy of the model, so that either model can be changed without the other."""
        is_pyomo = hasattr(self.model, "clone")
        return replace(self, model=self.model.clone() if is_pyomo else self.model.copy())

    def __repr__(self) -> str:
        return repr(self._as_equations())

    def _repr_html_(self) -> str | None:
        shown = self._as_equations()
        return shown._repr_html_() if hasattr(shown, "_repr_html_") else None

    def _repr_latex_(self) -> str | None:
        return self._as_equations()._repr_latex_()

    def _as_equations(self) -> Any:
        """The model, or its standard form where the model does not print its equations itself."""
        if hasattr(self.model, "_repr_latex_"):
            return self.model
        from orbitbench.modeling.named.standard_form import named_program  # a method's run may need no CasADi

        return named_program(self.model)
