"""Paths as users give them. pathlib raises on `~$book.xlsx`, a closed folder or a long name; these do not."""

import os
from contextlib import suppress
from difflib import get_close_matches
from pathlib import Path

from orbitbench.modeling.errors import InputError

PathLike = str | os.PathLike[str]


def user_path(path: PathLike) -> Path:
    """With a leading `~` as the home folder."""
    with suppress(RuntimeError, ValueError):
        return Path(path).expanduser()
    return Path(path)


def is_file(path: PathLike) -> bool:
    """Whether a file is there. A path that cannot be looked at has none."""
    with suppress(OSError):
        return user_path(path).is_file()
    return False


def unreadable(path: PathLike, error: OSError | ValueError) -> InputError:
    """The error to raise for a file that could not be opened, with the cure."""
    if isinstance(error, FileNotFoundError):
        return InputError(f"{path}: no such file. {_nearest(user_path(path))}")
    cure = "Check its permissions." if isinstance(error, PermissionError) else "Name a file."
    return InputError(f"{path}: cannot be read ({getattr(error, 'strerror', error)}). {cure}")


def _nearest(absent: Path) -> str:
    with suppress(OSError):
        beside = {f.stem.casefold(): f.name for f in absent.parent.iterdir() if f.suffix == absent.suffix}
        if close := get_close_matches(absent.stem.casefold(), beside, n=1):
            return f"Did you mean '{beside[close[0]]}'?"
    return "Check the path."
