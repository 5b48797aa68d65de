"""What a run took from outside while it solved, as the keys of `Inputs` in its result's `environment`.

A path starts at the suite's folder, so that it holds where the whole project is moved or copied. One that
the user's code gave relative to the current folder starts there, and begins with `./`.
"""

import os
from pathlib import Path
from typing import Self

from pydantic import BaseModel

from orbitbench.benchmark.hashing import digest, state_of

CURRENT_FOLDER = "./"


class Inputs(BaseModel):
    """The state of each input when the run took it.

    Attributes:
        files_read: Files and listed folders, each with its `state_of`.
        paths_tested: Other paths that were looked for, and whether each was there.
        variables_read: Those of the environment, each with a hash of its value; None for one that is not set.
    """

    files_read: dict[str, str | None] = {}
    paths_tested: dict[str, bool] = {}
    variables_read: dict[str, str | None] = {}

    def for_storing(self, suite_folder: Path) -> Self:
        """A worker's report in the command's terms. A worker's own variables differ, as for threads."""
        return type(self)(
            files_read={_name(path, suite_folder): state for path, state in sorted(self.files_read.items())},
            paths_tested={_name(path, suite_folder): was for path, was in sorted(self.paths_tested.items())},
            variables_read={name: _state_of_variable(name) for name in sorted(self.variables_read)},
        )

    def have_changed(self, suite_folder: Path) -> bool:
        """Whether any differs from what the run took, has gone, or has appeared."""
        files, paths = self.files_read.items(), self.paths_tested.items()
        return (
            any(state_of(locate(name, suite_folder)) != state for name, state in files)
            or any(os.path.exists(locate(name, suite_folder)) != was for name, was in paths)  # noqa: PTH110
            or any(_state_of_variable(name) != state for name, state in self.variables_read.items())
        )


def _state_of_variable(name: str) -> str | None:
    return digest(name, os.environ[name]) if name in os.environ else None


def _name(as_opened: str, suite_folder: Path) -> str:
    path = Path(as_opened)
    if not path.is_absolute():
        return f"{CURRENT_FOLDER}{path.as_posix()}"
    # A file that shares no folder with the suite stays where it is when the project moves.
    is_near = any(folder in suite_folder.parents or folder == suite_folder for folder in path.parents[:-1])
    return Path(os.path.relpath(path, suite_folder) if is_near else path).as_posix()


def is_from_current_folder(name: str) -> bool:
    """Whether a stored name starts at the current folder, and not at the suite's."""
    return name.startswith(CURRENT_FOLDER)


def locate(name: str, suite_folder: Path) -> Path:
    """The full path that a stored name stands for today."""
    return Path(os.path.normpath((Path.cwd() if is_from_current_folder(name) else suite_folder) / name))
