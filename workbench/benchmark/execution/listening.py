"""In a worker: hears what a block of code takes from outside the process.

Python's audit events tell of files and folders. They miss a test for a path, a name that a library hands to
native code, and a variable of the environment, so the worker's `os` is made to tell of those too.
"""

import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache
from importlib import import_module
from importlib.util import source_from_cache
from pathlib import Path
from types import FrameType
from typing import Any, Literal
from urllib.parse import unquote, urlsplit

from orbitbench.benchmark.hashing import PACKAGE
from orbitbench.benchmark.workers import deadline
from orbitbench.run import clock

LAYERS = ("formulations", "modeling", "problems", "solvers")  # in a checkout they lie beside the package
PYTHON_PREFIXES = ("<frozen", f"{Path(os.__file__).parent}{os.sep}")
LISTINGS = ("os.listdir", "os.scandir")
COMMANDS = {"subprocess.Popen": 1, "os.system": 0}  # the place of the command among each event's arguments
EVENTS = frozenset(["open", "sqlite3.connect", "ctypes.dlopen", *LISTINGS, *COMMANDS])

Author = Literal["python", "library", "orbitbench", "user"]


@dataclass
class Heard:
    """What a block took. Paths are as the code gave them.

    Attributes:
        opened: Files and listed folders, and whether each was only ever read.
        tested: Paths that were looked for, and whether each was there at last, since code may wait.
        variables: The names of those of the environment that the user's code read.
    """

    opened: dict[str, bool] = field(default_factory=dict)
    tested: dict[str, bool] = field(default_factory=dict)
    variables: set[str] = field(default_factory=set)


_listeners: list[Heard] = []


@contextmanager
def listening() -> Iterator[Heard]:
    """Gives what the block takes, which is complete after it."""
    _install_hooks()
    heard = Heard()
    _listeners.append(heard)
    try:
        yield heard
    finally:
        _listeners.pop()


def note_opened(file: Any, is_written: bool = False) -> None:
    """Tell the listeners of a file. Bytecode that is read stands for its source."""
    name = os.fsdecode(file)
    if "__pycache__" in name and Path(name).parent.name == "__pycache__":
        if is_written or not name.endswith(".pyc"):
            return
        name = source_from_cache(name)
    for heard in _listeners:
        heard.opened[name] = heard.opened.get(name, True) and not is_written


@cache
def own_folders() -> list[Path]:
    """Where orbitbench's source lies."""
    return [PACKAGE, *(Path(import_module(f"orbitbench.{layer}").__path__[0]) for layer in LAYERS)]


@cache
def _install_hooks() -> None:
    assert deadline.is_watched(), "a hook must never be left in the user's own process"
    _own_prefixes()
    sys.addaudithook(_hear_event)
    stat = _telling_stat(os.stat)
    for abilities in (os.supports_dir_fd, os.supports_fd, os.supports_follow_symlinks):
        if os.stat in abilities:
            abilities.add(stat)
    os.stat, os.fspath = stat, _telling_fspath(os.fspath)
    os.environ.__class__ = _TellingEnvironment


def _hear_event(event: str, arguments: tuple[Any, ...]) -> None:
    if event in EVENTS and _listeners:
        with suppress(OSError, TypeError, ValueError):  # such as a descriptor in place of a name
            is_written = event == "open" and bool(arguments[2] & (os.O_WRONLY | os.O_RDWR))
            for name in _names_in(event, arguments):
                note_opened(name, is_written)


def _names_in(event: str, arguments: tuple[Any, ...]) -> Iterable[Any]:
    """The files and folders that one of the `EVENTS` reads or writes."""
    if event == "open":
        return arguments[:1]
    if event in LISTINGS:
        # Python's own search for modules and packages lists every folder of its path.
        is_search = "importlib" in sys._getframe(2).f_code.co_filename
        return [] if is_search else [arguments[0] or os.curdir]
    if event in COMMANDS:
        command = arguments[COMMANDS[event]]
        parts = map(os.fsdecode, command if isinstance(command, list | tuple) else [command])
        return filter(_is_file, (word.strip("'\"") for part in parts for word in [part, *part.split()]))
    name = os.fsdecode(arguments[0])
    return filter(_is_file, [unquote(urlsplit(name).path) if name.startswith("file:") else name])


def _is_file(name: str) -> bool:
    """Asks first in a way that `os.stat` does not hear, so that a command's other words are not noted."""
    return os.path.lexists(name) and Path(name).is_file()


def _telling_stat(system_stat: Callable[..., os.stat_result]) -> Any:
    """`os.stat`, by which `exists`, `is_file` and their like look for a path."""

    def stat(path: Any, *, dir_fd: int | None = None, follow_symlinks: bool = True) -> os.stat_result:
        is_heard = _listeners and dir_fd is None and not isinstance(path, int) and not clock.is_paused()
        try:
            status = system_stat(path, dir_fd=dir_fd, follow_symlinks=follow_symlinks)
        except FileNotFoundError:
            if is_heard and "user" in _authors(sys._getframe(1)):  # a library may look on the user's behalf
                _note_tested(path, is_there=False)
            raise
        if is_heard and _is_users_call(sys._getframe(1)):
            _note_tested(path, is_there=True)
        return status

    return stat


def _note_tested(path: Any, is_there: bool) -> None:
    for heard in _listeners:
        heard.tested[os.fsdecode(path)] = is_there


def _telling_fspath(system_fspath: Callable[[Any], Any]) -> Any:
    """`os.fspath`, by which a library such as h5py takes the name that its native code then opens."""

    def fspath(path: Any) -> Any:
        name = system_fspath(path)
        if _listeners and _author_of(sys._getframe(1).f_code.co_filename) in ("library", "user"):
            with suppress(OSError, ValueError):
                if not clock.is_paused() and not os.path.isdir(name):  # noqa: PTH112
                    note_opened(name)
        return name

    return fspath


class _TellingEnvironment(type(os.environ)):  # type: ignore[misc]
    """`os.environ`, all of whose ways to read a variable come through here."""

    def __getitem__(self, name: str) -> str:
        if _listeners and isinstance(name, str) and _is_users_call(sys._getframe(1)):
            for heard in _listeners:
                heard.variables.add(name)
        return super().__getitem__(name)


def _is_users_call(frame: FrameType) -> bool:
    """Whether the user's code makes a call, itself or through Python's own library."""
    return next((author for author in _authors(frame) if author != "python"), None) == "user"


def _authors(frame: FrameType | None) -> Iterator[Author]:
    """Of the code in a frame, and then of its callers."""
    while frame is not None:
        yield _author_of(frame.f_code.co_filename)
        frame = frame.f_back


@cache
def _author_of(code_file: str) -> Author:
    """By the text of the name alone, since `pathlib` would call the hooks that call this."""
    if code_file.startswith(_own_prefixes()):
        return "orbitbench"
    if "site-packages" in code_file or "dist-packages" in code_file:
        return "library"
    return "python" if code_file.startswith(PYTHON_PREFIXES) else "user"


@cache
def _own_prefixes() -> tuple[str, ...]:
    return tuple(f"{folder}{os.sep}" for folder in own_folders())
