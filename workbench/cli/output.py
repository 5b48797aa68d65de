"""Where a command's answer goes: the terminal, a file, a figure."""

import os
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from orbitbench.modeling.errors import InputError
from orbitbench.results.files import csv_text, json_text, require_writable, write_atomically
from orbitbench.results.plotting import PLAN_ENDINGS, image_format, require_answer_ending, save_figure

Rows = Callable[[], Sequence[Mapping[str, Any]]]


def show(text: str) -> None:
    """Print an answer. Standard output may be a file on a full disk."""
    try:
        print(text.removesuffix("\n"), flush=True)
    except BrokenPipeError:
        raise  # the reader has seen enough, and Click ends quietly
    except OSError as error:
        with Path(os.devnull).open("wb") as nowhere:  # or Python tries again as it exits
            os.dup2(nowhere.fileno(), sys.stdout.fileno())
        raise InputError(f"standard output cannot be written ({error.strerror}). Make room.") from None


@contextmanager
def reserve_stdout(wanted: bool = True) -> Iterator[None]:
    """Send what Python or a native library prints to standard error, which keeps `--json` clean."""
    if not wanted:
        yield
        return
    sys.stdout.flush()
    original = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        _flush_native_streams()
        os.dup2(original, 1)
        os.close(original)


def _flush_native_streams() -> None:
    import ctypes

    sys.stdout.flush()
    with suppress(OSError, TypeError, AttributeError):
        ctypes.CDLL(None).fflush(None)


@dataclass(frozen=True)
class Destinations:
    """Checked when made, so that a bad path costs no run."""

    as_json: bool
    out: Path | None
    plot: Path | None
    figure: str | None

    def __post_init__(self) -> None:
        if self.figure and not self.plot:
            raise InputError("--figure needs --plot FILE.")
        if self.plot:
            image_format(self.plot)
        if self.out:
            require_answer_ending(self.out)
        for path in filter(None, (self.out, self.plot)):
            require_writable(path)

    def deliver(self, answer: Any, rows: Rows, drawable: bool) -> None:
        """Print and write a result or an analysis. `rows` gives its table, if a CSV file is wanted."""
        show(json_text(answer.to_data()) if self.as_json else repr(answer))
        if self.out:
            _write(answer, rows, self.out)
        if self.plot and drawable:
            save_figure(answer.plot(self.figure), self.plot)
        elif self.plot:
            _skip(self.plot, "there is nothing to plot")


def _write(answer: Any, rows: Rows, out: Path) -> None:
    """A plan, a table or JSON, by the file's ending."""
    ending = out.suffix.lower().removeprefix(".")
    if ending in PLAN_ENDINGS:
        from orbitbench.results.result import Result  # `--help` loads no library

        if not isinstance(answer, Result):
            raise InputError(f"--out {out}: only `solve` writes a plan. Use .json or .csv.")
        if answer.check.passed:
            answer.save(out)
        else:
            _skip(out, "there is no plan to fly")
    elif ending != "csv":
        write_atomically(out, json_text(answer.to_data()))
    elif table := rows():
        write_atomically(out, csv_text(table))
    else:
        _skip(out, "there is no table")


def _skip(path: Path, cause: str) -> None:
    print(f"{path} was not written: {cause}.", file=sys.stderr)
