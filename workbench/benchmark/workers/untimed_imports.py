"""In a worker: stops the clock while a library is imported, by a finder on `sys.meta_path`.

The clock runs on while a user's own module loads, since that may be where a model hangs.
"""

import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

from orbitbench.benchmark.hashing import is_installed
from orbitbench.run import clock


def leave_imports_untimed() -> None:
    """From now on, no library's import counts as time in this process."""
    sys.meta_path.insert(0, _UntimedFinder())


class _UntimedFinder:
    """Finds what the finders after it find, and gives a library's module an `_UntimedLoader`."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if clock.is_paused():
            return None  # what a library imports in turn needs no pause of its own
        later_finders = sys.meta_path[sys.meta_path.index(self) + 1 :]
        with clock.paused():
            specs = (
                each.find_spec(name, path, target) for each in later_finders if hasattr(each, "find_spec")
            )
            spec = next(filter(None, specs), None)
            if spec is not None and hasattr(spec.loader, "exec_module") and _is_library(spec):
                spec.loader = _UntimedLoader(spec.loader)  # type: ignore[assignment]
        return spec


class _UntimedLoader:
    """Stands in for a loader until the module runs. The module itself sees only the real one."""

    def __init__(self, loader: Any) -> None:
        self._loader = loader

    def create_module(self, spec: ModuleSpec) -> ModuleType | None:
        with clock.paused():  # native code is loaded here
            return self._loader.create_module(spec)

    def exec_module(self, module: ModuleType) -> None:
        spec = getattr(module, "__spec__", None)
        if spec is not None and spec.loader is self:
            spec.loader = module.__loader__ = self._loader
        with clock.paused():
            self._loader.exec_module(module)
            clock.notice_numba()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)


def _is_library(spec: ModuleSpec) -> bool:
    if spec.name.partition(".")[0] == "orbitbench" or not spec.has_location:
        return True
    return is_installed(Path(str(spec.origin)))
