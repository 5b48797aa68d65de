"""The answer to a plain model, by the model's own names."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import PlainSerializer, PlainValidator

from orbitbench.modeling.errors import suggest
from orbitbench.modeling.named.layout import Labeled, Layout, label_of
from orbitbench.modeling.named.values import Values
from orbitbench.modeling.program import Vector
from orbitbench.problems.schema import Array, Solution


def _read(value: Any) -> Any:
    entries = list(value.values()) if isinstance(value, Mapping) else value
    try:
        array = np.asarray(entries.full() if hasattr(entries, "full") else entries)
    except ValueError:
        raise ValueError("should be a number, or an array of numbers") from None
    if array.dtype.kind not in "iuf" or not np.isfinite(array).all() or array.ndim > 2:
        raise ValueError("should be a finite number, or a vector or matrix of them")
    if not isinstance(value, Mapping):
        return array.astype(float) if array.ndim else float(array)
    if array.ndim != 1:
        raise ValueError("should hold one number for each index")
    return Labeled(zip(map(label_of, value), array.astype(float).tolist(), strict=True))


def _write(value: Any) -> Any:
    return dict(value) if isinstance(value, Mapping) else np.asarray(value).tolist()


ByName = dict[str, Annotated[Any, PlainValidator(_read), PlainSerializer(_write)]]


class ModelSolution(Solution):
    """A value is a float, an array, or for an indexed Pyomo component a dict.

    Attributes:
        variables: The point.
        duals: By constraint. None where the solver gave none, or wrong ones.
        bound_duals: The same by variable, for its active bound.
        solver_bound: The solver's own bound on the optimum.
        solver_is_global: Whether that solver claims its bounds for models that are not convex too.
        front: With several objectives, a row of their values for each of `front_points`.
    """

    variables: ByName
    duals: ByName | None = None
    bound_duals: ByName | None = None
    solver_bound: float | None = None
    solver_is_global: bool = False
    front: Array | None = None
    front_points: list[ByName] | None = None

    @classmethod
    def of(cls, values: Values) -> "ModelSolution":
        """The solution that a solver's values make."""
        program, outcome = values.named.program, values.outcome
        front = front_points = None
        if program.body.objectives > 1:
            points = np.atleast_2d(outcome.point if outcome.front is None else outcome.front)
            front = program.in_sense(np.array([program.evaluate(point)[0] for point in points]))
            order = np.argsort(front[:, 0], kind="stable")
            front = front[order]
            front_points = [values.named.layout.variables.shaped(point) for point in points[order]]
        return cls.model_construct(
            variables=values.variables,
            duals=values.duals,
            bound_duals=values.bound_duals,
            solver_bound=values.solver_bound,
            solver_is_global=outcome.claims == "global",
            front=front,
            front_points=front_points,
        )

    def __getitem__(self, key: str) -> Any:
        if key in self.variables:
            return self.variables[key]
        if key in type(self).model_fields:
            return getattr(self, key)
        raise KeyError(f"The solution has no variable '{key}'. {suggest(str(key), self.variables)}")

    def vectors(self, layout: Layout) -> tuple[Vector | None, Vector | None, Vector | None]:
        """The point, the duals and the bound duals in the program's order; None for what does not fit."""
        return (
            layout.variables.flat(self.variables),
            None if self.duals is None else layout.constraints.flat(self.duals),
            None if self.bound_duals is None else layout.variables.flat(self.bound_duals),
        )

    def rows(self) -> list[dict[str, Any]]:
        if self.front is None or self.front_points is None:
            return [{"variable": name, "value": value} for name, value in entries(self.variables).items()]
        return [
            {f"objective {number}": value for number, value in enumerate(np.ravel(values).tolist(), 1)}
            | entries(point)
            for values, point in zip(np.atleast_2d(self.front), self.front_points, strict=False)
        ]


def entries(values: Mapping[str, Any]) -> dict[str, float]:
    """Each number under a name such as z[0]."""
    flat: dict[str, float] = {}
    for name, value in values.items():
        pairs = value.items() if isinstance(value, Mapping) else np.ndenumerate(value)
        flat |= {
            name if index == () else f"{name}[{label_of(index)}]": float(entry) for index, entry in pairs
        }
    return flat
