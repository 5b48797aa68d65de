"""From whatever a user names or passes, to an instance."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from orbitbench.bundled import find_instance
from orbitbench.modeling.errors import InputError, suggest
from orbitbench.modeling.interop import translator_of
from orbitbench.modeling.interop.cutest import collection
from orbitbench.problems.reading.documents import read_toml, require_known_format
from orbitbench.problems.reading.paths import is_file, user_path
from orbitbench.problems.schema import Instance, Solution
from orbitbench.registry import find_problem, problem_names
from orbitbench.run.model_files import is_model_file, read
from orbitbench.run.overrides import apply_overrides, reaches_into_file
from orbitbench.run.python_files import run_python_file
from orbitbench.user_models import ADAPTERS, OTHER_LIBRARIES


def load_instance(target: Any, overrides: Mapping[str, Any] | None = None) -> Instance:
    """Open an instance.

    Args:
        target: A bundled name, a .toml, .py or model file, a dict of keys, an instance, or a model.
        overrides: Instance keys by their dotted names, or a model's parameter values.

    Returns:
        The validated instance. That of a model is a snapshot, which later changes to the model leave alone.
    """
    return instance_of(target, overrides or {}, None)


def instance_of(target: Any, overrides: Mapping[str, Any], warm_start: Solution | None) -> Instance:
    """As `load_instance`. A model may start from the solution `warm_start`."""
    if not isinstance(overrides, Mapping):
        raise InputError(f"overrides: should be a dict of values by key, not {overrides!r}.")
    target = resolve_target(target)
    if isinstance(target, str | os.PathLike):
        file = file_of(target)
        _refuse_warm_start(warm_start)
        data = read_toml(file)
        with located(target):
            return _overridden_instance(data, overrides, file.parent)
    if adapt := _adapter(target):
        return adapt(target, overrides, warm_start)
    if not isinstance(target, Instance | Mapping):
        raise InputError(
            f"Cannot solve a {type(target).__name__}. Give a bundled name, a file, a dict of instance keys, "
            "a Model, an OptimalControl, or a problem of Pyomo, CasADi, CVXPY or pygmo."
        )
    _refuse_warm_start(warm_start)
    if isinstance(target, Instance) and not overrides:
        return target
    keys = target.to_data() if isinstance(target, Instance) else target
    return _overridden_instance(keys, overrides, Path())


def _overridden_instance(data: Mapping[str, Any], overrides: Mapping[str, Any], folder: Path) -> Instance:
    """The instance with its overrides. Those of a row in a table's file apply once that file is read."""
    of_rows = {
        key: value for key, value in overrides.items() if reaches_into_file({**data, **overrides}, key)
    }
    of_keys = {key: value for key, value in overrides.items() if key not in of_rows}
    instance = instance_from_data(apply_overrides(data, of_keys), folder)
    return instance_from_data(apply_overrides(instance.to_data(), of_rows), folder) if of_rows else instance


def resolve_target(target: Any) -> Any:
    """The model that a target names, as a Python file or a model file does; otherwise the target itself."""
    if is_model_file(target):
        return read(target)
    if collection.is_cutest(target) and not is_file(target):
        return resolve_name("orbitbench.modeling.interop.cutest.loading:load")(collection.find(target))
    if isinstance(target, str | os.PathLike) and (file := file_of(target)).suffix.lower() == ".py":
        return _model_in(file)
    return target


def require_model(model: Any) -> None:
    """Refuse what cannot be the model of a `Posed`."""
    if not _adapter(model):
        kinds = "a Model, an OptimalControl, a Program or a Pyomo ConcreteModel"
        raise InputError(f"A posed model should be {kinds}, not a {type(model).__name__}.")


def is_result_file(target: Any) -> bool:
    """Whether the target names a stored result."""
    return isinstance(target, str | os.PathLike) and Path(target).suffix.lower() == ".json"


def file_of(target: str | os.PathLike[str]) -> Path:
    """The file that a path or a bundled name stands for."""
    name = os.fspath(target)
    if Path(name).suffix.lower() in (".toml", ".py") or is_model_file(name) or is_file(name):
        return user_path(name)
    return find_instance(name)


def instance_from_data(data: Mapping[str, Any], folder: Path | None) -> Instance:
    """The instance that plain data states. Its paths start at `folder`; with None it may name no file."""
    require_known_format(data, 1)
    name = data.get("problem")
    if name is None and "group" in data:
        raise InputError("is a suite, not an instance. Run it with `orbitbench bench`.")
    if not isinstance(name, str):
        cure = f'Add problem = "NAME" at the top. {suggest("", problem_names())}'
        raise InputError(f"problem: {'is missing' if name is None else 'should be a name'}. {cure}")
    with located("problem"):
        problem = find_problem(name)
    return problem.instance.from_data(data, folder)


def name_of(target: Any, instance: Instance) -> str:
    """What a result calls its instance."""
    if isinstance(target, str | os.PathLike):
        return os.fspath(target)
    return str(getattr(target, "name", None) or getattr(instance, "name", None) or instance.problem)


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put a file's or a key's name in front of the input errors raised within."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _adapter(model: Any) -> Any:
    """The function that makes an instance of this model; None if it is no model."""
    if own := _adapter_of_class(model.__class__):
        return own
    return resolve_name(OTHER_LIBRARIES) if translator_of(model) else None


@cache
def _adapter_of_class(kind: Any) -> Any:
    names = (f"{base.__module__}.{base.__qualname__}" for base in kind.__mro__)
    return next((resolve_name(ADAPTERS[name]) for name in names if name in ADAPTERS), None)


def _model_in(file: Path) -> Any:
    model = run_python_file(file).get("model")
    if not isinstance(model, Mapping | Instance) and not _adapter(model):
        found = "defines no `model`" if model is None else f"its `model` is a {type(model).__name__}"
        raise InputError(f"{file}: {found}. Assign a Model, an OptimalControl or a Pyomo model to `model`.")
    return model


def _refuse_warm_start(warm_start: Solution | None) -> None:
    if warm_start is not None:
        raise InputError("warm_start: only a Model, an OptimalControl or a Pyomo model takes one.")
