"""A result folder, while one command writes to it."""

import re
import sys
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from orbitbench.benchmark.folder.manifest import KEY, MANIFEST, is_manifest
from orbitbench.benchmark.folder.rows import StoredRun, read_stored_run
from orbitbench.modeling.errors import InputError
from orbitbench.problems.reading.documents import read_json, require_known_format
from orbitbench.problems.reading.paths import is_file
from orbitbench.results.files import require_writable, write_atomically, writing
from orbitbench.run.targets import located

LOCK_POLL_S = 0.1


class Store:
    """`runs` holds the results of the current suite. Others wait in `earlier` until wanted again."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.runs = folder / "runs"
        self.earlier = folder / "earlier"
        require_writable(folder / MANIFEST)
        self._require_ours()

    @contextmanager
    def locked(self, on_wait: Callable[[str], None]) -> Iterator[None]:
        """Hold the folder for a block. If another command has it, tell `on_wait` so, and wait.

        The system frees the lock when its holder ends, however it ends.
        """
        with writing(self.folder):
            self.runs.mkdir(parents=True, exist_ok=True)
            lock = (self.folder / ".lock").open("ab")
        with lock:
            if not _try_to_lock(lock):
                on_wait(f"Waiting for another command that is writing to {self.folder}.")
                while not _try_to_lock(lock):
                    time.sleep(LOCK_POLL_S)
            with writing(self.folder):
                for half_written in self.runs.glob(".*.tmp"):
                    half_written.unlink()
            yield

    def find(self, key: str) -> StoredRun | None:
        """The stored result, brought back if it was set aside; None if there is none, or it is damaged."""
        path = self.runs / f"{key}.json"
        if not is_file(path):
            if not is_file(self.earlier / path.name):
                return None
            with writing(self.folder):
                (self.earlier / path.name).replace(path)
        with suppress(InputError):
            return read_stored_run(path)
        self.discard(key)
        return None

    def save(self, key: str, text: str) -> None:
        """Store a result's JSON text, whole or not at all."""
        try:
            write_atomically(self.runs / f"{key}.json", text)
        except InputError as error:
            raise InputError(f"{error} Finished runs are kept: the same command resumes.") from None

    def discard(self, key: str) -> None:
        with writing(self.folder):
            (self.runs / f"{key}.json").unlink()

    def keep_only(self, keys: Collection[str]) -> None:
        """Move the results of all other keys to `earlier`."""
        with writing(self.folder):
            for path in list(self.runs.glob("*.json")):
                if path.stem not in keys and re.match(KEY, path.stem):
                    self.earlier.mkdir(exist_ok=True)
                    path.replace(self.earlier / path.name)

    def _require_ours(self) -> None:
        try:
            data = read_json(self.folder / MANIFEST)
        except InputError:
            return
        with located(self.folder / MANIFEST):
            if not is_manifest(data):
                raise InputError("belongs to another program. Choose another folder.")
            require_known_format(data, 1)


def _try_to_lock(file: IO[bytes]) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except OSError:
        pass  # Some network file systems have no locks. Each write is still atomic.
    return True
