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
def stdout_reserved(wanted: bool = True) -> Iterator[None]:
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

    def deliver(self, answer: Any, rows: Callable[[], Sequence[Mapping[str, Any]]], drawable: bool) -> None:
        """Print and write a result or an analysis."""
        show(json_text(answer.to_data()) if self.as_json else repr(answer))
        if self.out and self.out.suffix.lower().removeprefix(".") in PLAN_ENDINGS:
            from orbitbench.results.result import Result  # `--help` loads no library

            if not isinstance(answer, Result):
                raise InputError(f"--out {self.out}: only `solve` writes a plan. Use .json or .csv.")
            if answer.check.passed:
                answer.save(self.out)
            else:
                print(f"{self.out} was not written: there is no plan to fly.", file=sys.stderr)
        elif self.out and self.out.suffix.lower() != ".csv":
            write_atomically(self.out, json_text(answer.to_data()))
        elif self.out and (table := rows()):
            write_atomically(self.out, csv_text(table))
        elif self.out:
            print(f"{self.out} was not written: there is no table.", file=sys.stderr)
        if self.plot and drawable:
            save_figure(answer.plot(self.figure), self.plot)
        elif self.plot:
            print(f"{self.plot} was not written: there is nothing to plot.", file=sys.stderr)
