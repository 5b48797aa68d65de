"""A snapshot of a plain model: its program, and the names of the program's parts."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

from pydantic import InstanceOf

from orbitbench.modeling.errors import InputError
from orbitbench.modeling.expressions.equations import equations
from orbitbench.modeling.expressions.printing import as_html, as_latex, as_text
from orbitbench.modeling.layout import Layout
from orbitbench.modeling.program import Program
from orbitbench.problems.schema import Instance, Solution
from orbitbench.user_models.plain import storage
from orbitbench.user_models.plain.solution import ModelSolution, in_sense


class ModelInstance(Instance):
    """`start` is the program with a warm start. `load_back` takes a point, its duals and its bound duals."""

    problem: Literal["model"] = "model"
    name: str
    program: InstanceOf[Program]
    layout: InstanceOf[Layout]
    start: InstanceOf[Program]
    load_back: Callable[..., None] | None = None

    @classmethod
    def of(
        cls,
        name: str,
        program: Program,
        layout: Layout,
        warm_start: Solution | None = None,
        load_back: Callable[..., None] | None = None,
    ) -> "ModelInstance":
        start = program if warm_start is None else _warm(program, layout, warm_start)
        return cls(name=name, program=program, layout=layout, start=start, load_back=load_back)

    @classmethod
    def from_data(cls, data: Mapping[str, Any], folder: Path | None = None) -> "ModelInstance":
        return cls.of(*storage.load(data))

    def to_data(self) -> dict[str, Any]:
        return storage.store(self.name, self.start, self.layout)

    @property
    def maximizes(self) -> bool:
        return self.program.maximize

    def receive(self, solution: Solution) -> None:
        if self.load_back and isinstance(solution, ModelSolution):
            x, duals, bound_duals = solution.vectors(self.layout)
            if x is not None:
                self.load_back(x, duals, bound_duals)

    def __repr__(self) -> str:
        return as_text(self.name, equations(self.program, self.layout))

    __str__ = __repr__

    def _repr_html_(self) -> str:
        return as_html(self.name, equations(self.program, self.layout))

    def _repr_latex_(self) -> str:
        return as_latex(equations(self.program, self.layout, latex=True))


def _warm(program: Program, layout: Layout, earlier: Solution) -> Program:
    """Variables are matched by name and shape, so the model may have grown since."""
    known = earlier.variables if isinstance(earlier, ModelSolution) else {}
    found = [(part, part.flat(known[name])) for name, part in layout.variables.items() if name in known]
    if not isinstance(earlier, ModelSolution) or all(values is None for _, values in found):
        raise InputError(
            "warm_start: that result has no variable of this model. Give a result of this model."
        )
    guess = program.guess.copy()
    for part, values in found:
        if values is not None:
            guess[part.place] = values
    _, duals, bound_duals = earlier.vectors(layout)
    return replace(
        program,
        guess=guess.clip(program.lower, program.upper),
        dual_guess=in_sense(program, duals),
        bound_dual_guess=None if duals is None else in_sense(program, bound_duals),
    )
