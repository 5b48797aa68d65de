"""Running a user's Python file: a model or a plug-in. This is the one place that executes users' files."""

import runpy
import sys
import traceback
from pathlib import Path
from typing import Any

from orbitbench.modeling.errors import InputError
from orbitbench.problems.reading.paths import PathLike, unreadable, user_path


def run_python_file(path: PathLike) -> dict[str, Any]:
    """The file's global names. Whatever it raises becomes an `InputError` that names its line."""
    file = user_path(path)
    try:
        file.open("rb").close()
    except (OSError, ValueError) as error:
        raise unreadable(path, error) from None
    folder = str(file.absolute().parent)
    sys.path.insert(0, folder)  # as for a script, the files beside it can be imported
    try:
        return runpy.run_path(str(file), run_name=f"orbitbench_file_{file.stem}")
    except (Exception, SystemExit) as error:
        if isinstance(error, MemoryError) or (isinstance(error, InputError) and file.name in str(error)):
            raise
        raise InputError(_at_line(file, error)) from error
    finally:
        sys.path.remove(folder)


def _at_line(file: Path, error: BaseException) -> str:
    from orbitbench.modeling.declaring.mistakes import explain

    if isinstance(error, SyntaxError):
        return f"{error.filename or file}, line {error.lineno}: {error.msg}"
    lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == str(file)]
    cause = (
        str(error) if isinstance(error, InputError) else explain(error) or f"{type(error).__name__}: {error}"
    )
    return f"{file}, line {lines[-1]}: {cause}" if lines else f"{file}: {cause}"
