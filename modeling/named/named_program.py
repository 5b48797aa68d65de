"""A program with the names and shapes of its parts: the standard form of every plain model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from orbitbench.modeling.declaring.symbols import Parameter, parameter_values
from orbitbench.modeling.errors import InputError, Residual
from orbitbench.modeling.expressions.equations import equations
from orbitbench.modeling.expressions.printing import as_html, as_latex, as_text
from orbitbench.modeling.named.layout import Layout, Parts
from orbitbench.modeling.program import Program, Vector


class Restated(NamedTuple):
    """A point as another library's own code evaluates it: the objective, in its sense, and what is amiss."""

    objective: float
    residuals: list[Residual]


@dataclass(frozen=True, eq=False, repr=False)
class NamedProgram:
    """A plain model as it stood at one moment, whatever it was written in.

    Attributes:
        name: The model's name.
        program: Its solver-neutral form.
        layout: The names and shapes of the program's parts.
        load_back: Hands a point, its duals and its bound duals to a model that keeps them, as Pyomo's does.
        restate: Evaluates a point in the user's own statement, where the program is a translation of that.
    """

    name: str
    program: Program
    layout: Layout
    load_back: Callable[..., None] | None = None
    restate: Callable[[Vector], Restated] | None = None

    @classmethod
    def of(cls, program: Program) -> "NamedProgram":
        """A bare program. Its parameters go by the one name `p`."""
        layout = Layout(
            _parts(program.variables, program.lower.size, "x"),
            _parts(program.constraints, program.constraint_lower.size, "g"),
            _parts({}, program.parameters.size, "p"),
        )
        return cls("program", program, layout)

    def with_parameters(self, values: Mapping[str, Any] | None) -> "NamedProgram":
        """The same with these parameter values, by name, in place of its own."""
        if not values:
            return self
        known = {
            name: Parameter(name, None, part.shape, self.program.parameters[part.place])
            for name, part in self.layout.parameters.items()
        }
        return replace(self, program=replace(self.program, parameters=parameter_values(known, values)))

    def started_from(self, earlier: Any) -> Program:
        """The program with another start.

        Args:
            earlier: Values by name, or an earlier answer with `variables`, `duals` and `bound_duals`.
                Variables are matched by name and shape, so the model may have grown since.
        """
        program, layout = self.program, self.layout
        known = getattr(earlier, "variables", earlier)
        guess, matched = program.guess.copy(), False
        for name, part in layout.variables.items():
            values = part.flat(known[name]) if name in known else None
            if values is not None:
                guess[part.place], matched = values, True
        if not matched:
            raise InputError(
                "warm_start: that result has no variable of this model. Give a result of this model."
            )
        duals = layout.constraints.flat(getattr(earlier, "duals", None))
        bound_duals = None if duals is None else layout.variables.flat(earlier.bound_duals)
        return replace(
            program,
            guess=guess.clip(program.lower, program.upper),
            dual_guess=program.in_sense(duals),
            bound_dual_guess=program.in_sense(bound_duals),
        )

    def copy(self) -> "NamedProgram":
        """The same model, with bounds and a guess that can be changed apart from these."""
        return replace(self, program=self.program.copy())

    def __repr__(self) -> str:
        return as_text(self.name, equations(self.program, self.layout))

    def _repr_html_(self) -> str:
        return as_html(self.name, equations(self.program, self.layout))

    def _repr_latex_(self) -> str:
        return as_latex(equations(self.program, self.layout, latex=True))


def _parts(places: Mapping[str, slice], size: int, whole: str) -> Parts:
    """By the program's own names if they cover the vector in order, and otherwise as one part."""
    sizes = {name: len(range(size)[place]) for name, place in places.items()}
    named = Parts.of((name, () if count == 1 else (count,), None) for name, count in sizes.items())
    return named if named.size == size and named.slices() == places else Parts.of([(whole, (size,), None)])
