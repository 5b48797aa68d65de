"""A Pyomo model is a plain model that takes its values back."""

from collections.abc import Mapping
from typing import Any

from orbitbench.modeling.interop.pyomo import translate
from orbitbench.modeling.layout import Layout, Parts, label_of
from orbitbench.problems.schema import Solution
from orbitbench.user_models.plain.instance import ModelInstance


def adapt(model: Any, overrides: Mapping[str, Any], warm_start: Solution | None) -> ModelInstance:
    translation = translate(model, overrides)
    layout = Layout(_parts(translation.variables), _parts(translation.constraints), Parts())
    return ModelInstance.of(model.name, translation.program, layout, warm_start, translation.load)


def _parts(groups: Mapping[str, list[Any]]) -> Parts:
    return Parts.of(
        (name, (len(entries),), _labels(entries))
        if entries[0].parent_component().is_indexed()
        else (name, (), None)
        for name, entries in groups.items()
    )


def _labels(entries: list[Any]) -> list[str]:
    labels = [label_of(entry.index()) for entry in entries]
    return labels if len(set(labels)) == len(labels) else [repr(entry.index()) for entry in entries]
