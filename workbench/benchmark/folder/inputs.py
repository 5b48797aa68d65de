"""The user's files that a run read while it solved, as its result names them in `environment.files_read`.

A name starts at the suite's folder, so that it holds where the whole project is moved or copied. One that
the user's code gave relative to the current folder starts there, and begins with `./`.
"""

import os
from collections.abc import Mapping
from pathlib import Path

from orbitbench.benchmark.hashing import state_of

CURRENT_FOLDER = "./"
States = Mapping[str, str | None]  # by name, as `state_of` gives them


def name_from_suite(as_opened: States, suite_folder: Path) -> States:
    """The same files under the names that a result stores."""
    return {_name(Path(name), suite_folder): state for name, state in sorted(as_opened.items())}


def _name(path: Path, suite_folder: Path) -> str:
    if not path.is_absolute():
        return f"{CURRENT_FOLDER}{path.as_posix()}"
    # A file that shares no folder with the suite stays where it is when the project moves.
    is_near = any(folder in suite_folder.parents or folder == suite_folder for folder in path.parents[:-1])
    return Path(os.path.relpath(path, suite_folder) if is_near else path).as_posix()


def is_from_current_folder(name: str) -> bool:
    return name.startswith(CURRENT_FOLDER)


def locate(name: str, suite_folder: Path) -> Path:
    """The full path that a stored name stands for today."""
    return Path(os.path.normpath((Path.cwd() if is_from_current_folder(name) else suite_folder) / name))


def has_changed(files: States, suite_folder: Path) -> bool:
    """Whether any differs from what the run read, has gone, or has appeared."""
    return any(state_of(locate(name, suite_folder)) != state for name, state in files.items())
