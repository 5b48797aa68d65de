"""Hashes of data and of code that are the same in every process and on every machine."""

import json
import os
import re
import sys
from collections.abc import Iterator, Mapping
from functools import cache, cached_property, lru_cache, partial
from hashlib import sha256
from importlib import import_module
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import orbitbench

DIGEST_LENGTH = 20  # hexadecimal digits: no two runs will share 80 bits by chance
LARGEST_SOURCE_BYTES = 64 * 2**20  # A larger file is neither hashed nor copied.
PACKAGE = Path(orbitbench.__file__).parent
# A change to these cannot change a result, or changes only the results of the solvers.
NOT_SHARED = {"analyses", "benchmark", "classic", "cli", "solvers"}


def digest(*data: Any) -> str:
    """Of plain data. Anything else counts as its text."""
    text = json.dumps(data, sort_keys=True, default=str)
    return sha256(text.encode()).hexdigest()[:DIGEST_LENGTH]


def file_digest(path: Path) -> str:
    """Of a file's content, which is read again only if its times or its size have changed."""
    status = path.stat()
    return _content_digest(path, status.st_ctime_ns, status.st_mtime_ns, status.st_size)


def state_of(path: Path) -> str | None:
    """What changes when a file or a folder's listing does; None if there is neither."""
    try:
        if path.is_dir():
            return digest(sorted(each.name for each in path.iterdir() if each.name != "__pycache__"))
        status = path.stat()
        is_hashed = path.is_file() and status.st_size <= LARGEST_SOURCE_BYTES
        return file_digest(path) if is_hashed else digest(status.st_size, status.st_mtime_ns)
    except (OSError, ValueError):
        return None


@lru_cache(4096)
def _content_digest(path: Path, *version: int) -> str:
    return sha256(path.read_bytes()).hexdigest()[:DIGEST_LENGTH]


@cache
def code_digest(layer: str | None = None) -> str:
    """Of one layer's source, or of the source that all runs share."""
    if layer is None:
        names = {path.name for path in PACKAGE.iterdir() if (path / "__init__.py").exists()}
        layers = sorted((names | {"formulations", "modeling", "problems"}) - NOT_SHARED)
        return digest(_sources(PACKAGE, "*.py"), [code_digest(name) for name in layers])
    folder = Path(import_module(f"orbitbench.{layer}").__path__[0])
    return digest(_sources(folder, "**/*.py"))


def _sources(folder: Path, pattern: str) -> dict[str, str]:
    return {path.relative_to(folder).as_posix(): path.read_text("utf-8") for path in folder.glob(pattern)}


def is_installed(path: Path) -> bool:
    """Whether a file belongs to Python or to a package, rather than to the user."""
    # Not by sysconfig: this is called on every file opened, also while sysconfig is reading its own.
    standard_library = Path(os.__file__).parent
    is_in_package = bool({"site-packages", "dist-packages"} & set(path.parts))
    return is_in_package or path.is_relative_to(standard_library)


def is_users(module: ModuleType | None) -> bool:
    """Whether a module is a user's script, notebook or loose file. None stands for one that is gone."""
    if module is None or module.__name__ == "__main__":
        return True
    file = vars(module).get("__file__")
    is_ours = module.__name__.partition(".")[0] == "orbitbench"
    return bool(file) and not is_ours and not is_installed(Path(str(file)))


def object_digest(value: Any) -> str:
    """Of a user's function or object, with the code and the values that it refers to.

    A pickle would not do: it holds file names and line numbers, which differ in every notebook session.
    """
    return digest(_describe(value, ()))


def _describe(value: Any, parents: tuple[Any, ...]) -> Any:
    """A value as plain data. `parents` are those that contain it, so that a cycle ends."""
    if value is None or isinstance(value, str | int | float):
        return value
    if any(value is parent for parent in parents):
        return "..."
    describe = partial(_describe, parents=(*parents, value))
    if isinstance(value, ModuleType):
        content = file_digest(Path(value.__file__)) if is_users(value) and value.__file__ else ""
        return [value.__name__, content]
    if isinstance(value, FunctionType | type) and not is_users(sys.modules.get(value.__module__)):
        package = sys.modules.get(value.__module__.partition(".")[0])
        return [value.__module__, value.__qualname__, str(getattr(package, "__version__", ""))]
    if isinstance(value, set | frozenset):
        return sorted(map(digest, map(describe, value)))
    parts = _parts(value)
    if parts is not None:
        return [type(value).__name__, *map(describe, parts)]
    if hasattr(value, "tobytes") and hasattr(value, "shape"):
        return [value.shape, sha256(value.tobytes()).hexdigest()]
    return re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value))


def _parts(value: Any) -> Any:
    """What determines a container, a function or a user's object; None for any other value."""
    if isinstance(value, list | tuple):
        return value
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, CodeType):
        return value.co_code.hex(), value.co_consts, value.co_names
    if isinstance(value, FunctionType):
        used = {name: value.__globals__[name] for name in _names(value.__code__) if name in value.__globals__}
        enclosed = [cell.cell_contents for cell in value.__closure__ or ()]
        return value.__code__, value.__defaults__, value.__kwdefaults__, enclosed, used
    if isinstance(value, partial):
        return value.func, value.args, value.keywords
    if isinstance(value, MethodType):
        return value.__func__, value.__self__
    if isinstance(value, type):
        own = {name: part for name, part in vars(value).items() if callable(part) or not name.startswith("_")}
        return value.__bases__, own
    if isinstance(value, property | cached_property):
        return [value.fget if isinstance(value, property) else value.func]
    if hasattr(value, "__wrapped__"):  # a cached or compiled function
        return [value.__wrapped__]
    if is_users(sys.modules.get(type(value).__module__)) and hasattr(value, "__dict__"):
        return type(value), vars(value)
    return None


def _names(code: CodeType) -> Iterator[str]:
    """The global and attribute names in a function, and in those that it defines."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
