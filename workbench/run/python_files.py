"""Running a user's Python file: a model or a plug-in. This is the one place that executes users' files."""

import builtins
import importlib
import runpy
import sys
import traceback
from collections.abc import Sequence
from importlib.abc import MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from itertools import count
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from orbitbench.modeling.errors import InputError
from orbitbench.problems.reading.paths import PathLike, unreadable, user_path

_numbers = count(1)


def run_python_file(path: PathLike) -> dict[str, Any]:
    """The file's global names. Whatever it raises becomes an `InputError` that names its line."""
    file = user_path(path)
    try:
        file.open("rb").close()
    except (OSError, ValueError) as error:
        raise unreadable(path, error) from None
    names = {"__builtins__": _Neighbors(file.absolute()).builtins}
    try:
        return runpy.run_path(str(file), names, run_name=f"orbitbench_file_{file.stem}")
    except (Exception, SystemExit) as error:
        if isinstance(error, MemoryError) or (isinstance(error, InputError) and file.name in str(error)):
            raise
        raise InputError(_at_line(file, error)) from error


def _at_line(file: Path, error: BaseException) -> str:
    from orbitbench.modeling.declaring.mistakes import explain

    if isinstance(error, SyntaxError):
        return f"{error.filename or file}, line {error.lineno}: {error.msg}"
    lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == str(file)]
    cause = (
        str(error) if isinstance(error, InputError) else explain(error) or f"{type(error).__name__}: {error}"
    )
    return f"{file}, line {lines[-1]}: {cause}" if lines else f"{file}: {cause}"


class _Neighbors:
    """The modules and packages beside one run of a file, which it imports by their names, as a script would.

    They become the modules of a private package. So `import params` finds this folder's, also in a function
    that is called much later, and neither meets nor replaces another module of that name.

    Attributes:
        builtins: For the file and its neighbors, with the `__import__` that does this.
    """

    def __init__(self, file: Path) -> None:
        self.builtins = vars(builtins) | {"__import__": self._import}
        self._file = file
        self._package = f"orbitbench_folder_{next(_numbers)}"
        self._is_neighbor: dict[str, bool] = {}

    def _import(
        self, name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0
    ) -> Any:
        if name.partition(".")[0] == "importlib" and not level:
            module = builtins.__import__(name, globals, locals, fromlist)
            return _OwnImportlib(self._import_module) if module is importlib else module
        if level or not self._holds(name):
            return builtins.__import__(name, globals, locals, fromlist, level)
        module = builtins.__import__(self._private(name), globals, locals, fromlist)
        return module if fromlist else sys.modules[self._private(name.partition(".")[0])]

    def _import_module(self, name: str, package: str | None = None) -> ModuleType:
        return importlib.import_module(self._private(name) if self._holds(name) else name, package)

    def _holds(self, name: str) -> bool:
        """Whether the first part of a dotted name is a neighbor."""
        first = name.partition(".")[0]
        if first not in self._is_neighbor:
            self._is_neighbor[first] = bool(first) and self._finds(first)
        return self._is_neighbor[first]

    def _finds(self, name: str) -> bool:
        folder = self._file.parent
        if name == "orbitbench" or name in sys.builtin_module_names or name == self._file.stem:
            return False
        # A library that is loaded already is what the file means, even if it has a neighbor of that name.
        if _is_library(sys.modules.get(name)):
            return False
        if (folder / f"{name}.py").is_file() or (folder / name / "__init__.py").is_file():
            return True
        sys.path_importer_cache.pop(str(folder), None)
        own = PathFinder.find_spec(name, [str(folder)])
        if own is None or own.origin is not None:  # none, or a compiled one
            return own is not None
        other = PathFinder.find_spec(name)
        return other is None or other.origin is None  # a bare folder yields to any real module

    def _private(self, name: str) -> str:
        if self._package not in sys.modules:
            package = sys.modules[self._package] = ModuleType(self._package)
            vars(package).update(__path__=[str(self._file.parent)], __builtins__=self.builtins)
            sys.path_importer_cache.pop(str(self._file.parent), None)  # its listing may be out of date
        if not any(isinstance(finder, _NeighborFinder) for finder in sys.meta_path):
            sys.meta_path.insert(0, _NeighborFinder())
        return f"{self._package}.{name}"


def _is_library(module: ModuleType | None) -> bool:
    if module is None:
        return False
    parts = Path(getattr(module, "__file__", None) or "").parts
    return module.__name__ in sys.stdlib_module_names or bool({"site-packages", "dist-packages"} & set(parts))


class _OwnImportlib:
    """`importlib` as a file sees it, so that `import_module` finds its neighbors too."""

    def __init__(self, import_module: Any) -> None:
        self.import_module = import_module

    def __getattr__(self, name: str) -> Any:
        return getattr(importlib, name)


class _NeighborFinder(MetaPathFinder):
    """Has the modules of the private packages loaded by `_NeighborLoader`."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: Any = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if name.startswith("orbitbench_folder_") and path else None
        if spec is not None and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _NeighborLoader(name, spec.loader.path)
        return spec


class _NeighborLoader(SourceFileLoader):
    def get_code(self, fullname: str) -> CodeType:
        """From the source: stored bytecode misses an edit of the same length within the same second."""
        return self.source_to_code(self.get_data(self.path), self.path)

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__builtins__"] = vars(sys.modules[self.name.partition(".")[0]])["__builtins__"]
        super().exec_module(module)
