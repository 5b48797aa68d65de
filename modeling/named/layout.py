"""Where a model's named variables, constraints and parameters lie in the flat vectors of its program."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np

from orbitbench.modeling.declaring.symbols import Shape, join
from orbitbench.modeling.program import Vector


def label_of(index: Any) -> str:
    return ",".join(map(str, index)) if isinstance(index, tuple) else str(index)


class Labeled(dict[str, float]):
    """The values of an indexed Pyomo component. Keys are text, and the index itself finds them too."""

    def __missing__(self, index: Any) -> float:
        if label_of(index) not in self:
            raise KeyError(index)
        return self[label_of(index)]


@dataclass(frozen=True)
class Part:
    """A scalar, a vector or a matrix, or with `labels` the entries of an indexed component."""

    place: slice
    shape: Shape
    labels: Sequence[str] | None = None

    def shaped(self, flat: Vector) -> Any:
        values = flat[self.place]
        if self.labels is not None:
            return Labeled(zip(self.labels, values.tolist(), strict=True))
        return values.reshape(self.shape, order="F").copy() if self.shape else float(values[0])

    def flat(self, value: Any) -> Vector | None:
        """The entries of a value in the program's order; None if it has another shape."""
        if self.labels is not None:
            if not isinstance(value, dict) or value.keys() != set(self.labels):
                return None
            return np.array([value[label] for label in self.labels], float)
        array = None if isinstance(value, dict) else np.asarray(value, float)
        return array.ravel(order="F") if array is not None and array.shape == self.shape else None

    def entry_names(self, name: str) -> list[str]:
        indices = self.labels or [label_of(index[::-1]) for index in np.ndindex(self.shape[::-1])]
        return [f"{name}[{index}]" for index in indices] if self.shape else [name]


class Parts(dict[str, Part]):
    """Named parts that lie end to end."""

    @classmethod
    def of(cls, parts: Iterable[tuple[str, Shape, Sequence[str] | None]]) -> "Parts":
        laid, start = cls(), 0
        for name, shape, labels in parts:
            laid[name] = Part(slice(start, start + prod(shape)), shape, labels)
            start += prod(shape)
        return laid

    @property
    def size(self) -> int:
        return next(reversed(self.values())).place.stop if self else 0

    def slices(self) -> dict[str, slice]:
        return {name: part.place for name, part in self.items()}

    def shaped(self, flat: Vector) -> dict[str, Any]:
        if self._are_scalars():
            return dict(zip(self, flat.tolist(), strict=False))
        return {name: part.shaped(flat) for name, part in self.items()}

    def flat(self, values: Mapping[str, Any] | None) -> Vector | None:
        """The values end to end; None unless their names and shapes are exactly these."""
        if values is None or values.keys() != self.keys():
            return None
        if self._are_scalars() and all(type(value) is float for value in values.values()):
            return np.array([values[name] for name in self], float)
        pieces = [part.flat(values[name]) for name, part in self.items()]
        return None if any(piece is None for piece in pieces) else join(pieces)

    def _are_scalars(self) -> bool:
        """A model file names each of its many variables, so this case has a quick way."""
        return not any(part.shape for part in self.values())

    def entry_names(self) -> list[str]:
        return [entry for name, part in self.items() for entry in part.entry_names(name)]


@dataclass(frozen=True)
class Layout:
    variables: Parts
    constraints: Parts
    parameters: Parts
