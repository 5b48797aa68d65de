"""Where a model's named variables, constraints and parameters lie in the flat vectors of its program."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import count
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


class Parts(Mapping[str, Part]):
    """Named parts that lie end to end."""

    def __init__(self, parts: Mapping[str, Part] | None = None) -> None:
        self._parts = dict(parts or {})

    @staticmethod
    def of(parts: Iterable[tuple[str, Shape, Sequence[str] | None]]) -> "Parts":
        """From the name, the shape and the labels of each."""
        laid, start = {}, 0
        for name, shape, labels in parts:
            laid[name] = Part(slice(start, start + prod(shape)), shape, labels)
            start += prod(shape)
        are_scalars = all(not part.shape and part.labels is None for part in laid.values())
        return Scalars(laid) if are_scalars else Parts(laid)

    def __getitem__(self, name: str) -> Part:
        return self._parts[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._parts)

    def __len__(self) -> int:
        return len(self._parts)

    @property
    def size(self) -> int:
        """The number of entries in all parts."""
        return max((part.place.stop for part in self._parts.values()), default=0)

    def slices(self) -> Mapping[str, slice]:
        """Where each part lies."""
        return {name: part.place for name, part in self._parts.items()}

    def shaped(self, flat: Vector) -> dict[str, Any]:
        """A flat vector as values by name, each in its part's shape."""
        return {name: part.shaped(flat) for name, part in self._parts.items()}

    def flat(self, values: Mapping[str, Any] | None) -> Vector | None:
        """The values end to end; None unless their names and shapes are exactly these."""
        if values is None or values.keys() != self._parts.keys():
            return None
        pieces = [part.flat(values[name]) for name, part in self._parts.items()]
        return None if any(piece is None for piece in pieces) else join(pieces)

    def entry_names(self) -> list[str]:
        return [entry for name, part in self.items() for entry in part.entry_names(name)]


class Scalars(Parts):
    """Parts of one number each. A model file has very many, so each is made only when it is asked for."""

    def __init__(self, names: Iterable[str]) -> None:
        self._names = list(names)

    @cached_property
    def _places(self) -> dict[str, int]:
        return dict(zip(self._names, count()))

    def __getitem__(self, name: str) -> Part:
        place = self._places[name]
        return Part(slice(place, place + 1), ())

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    @property
    def size(self) -> int:
        return len(self._names)

    def slices(self) -> Mapping[str, slice]:
        return _Slices(self)

    def shaped(self, flat: Vector) -> dict[str, Any]:
        return dict(zip(self._names, flat.tolist(), strict=False))

    def flat(self, values: Mapping[str, Any] | None) -> Vector | None:
        if values is None or len(values) != len(self._names):
            return None
        is_in_order = list(values) == self._names
        if not is_in_order and values.keys() != self._places.keys():
            return None
        numbers = list(values.values() if is_in_order else map(values.__getitem__, self._names))
        if set(map(type, numbers)) <= {float}:
            return np.array(numbers, float)
        return Parts(self).flat(values)


class _Slices(Mapping[str, slice]):
    """A view of the places of parts."""

    def __init__(self, parts: Parts) -> None:
        self._parts = parts

    def __getitem__(self, name: str) -> slice:
        return self._parts[name].place

    def __iter__(self) -> Iterator[str]:
        return iter(self._parts)

    def __len__(self) -> int:
        return len(self._parts)

    def __repr__(self) -> str:
        return repr(dict(self))


@dataclass(frozen=True)
class Layout:
    """The parts of a program's x, g and p."""

    variables: Parts
    constraints: Parts
    parameters: Parts
