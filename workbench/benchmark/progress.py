"""Progress on standard error: a bar with the time remaining on a terminal, and plain lines in a log."""

import sys
from typing import Self

from rich import progress
from rich.console import Console

from orbitbench.benchmark.reports.markup import one_line

SPEED_WINDOW_S = 3600  # Runs differ too much for the last few to tell the time remaining.


class Progress:
    """Shown within a `with` block, unless `quiet`."""

    def __init__(self, title: str, quiet: bool) -> None:
        self.quiet = quiet
        self.done = 0
        self.total = 0
        self.bar = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            progress.TimeRemainingColumn(),
            progress.TextColumn("remaining"),
            console=Console(stderr=True, force_jupyter=False),
            speed_estimate_period=SPEED_WINDOW_S,
            refresh_per_second=4,
            transient=True,
            disable=quiet or not sys.stderr.isatty(),
        )
        self.task = self.bar.add_task(one_line(title), total=None)

    def __enter__(self) -> Self:
        self.bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if not self.bar.disable:
            self.bar.stop()

    def say(self, text: str) -> None:
        if not self.quiet:
            print(one_line(text), file=sys.stderr, flush=True)

    def warn(self, text: str) -> None:
        """Say this even if `quiet`."""
        print(f"Warning: {one_line(text)}", file=sys.stderr, flush=True)

    def expect(self, count: int) -> None:
        """Add this many runs to the total."""
        self.total += count
        self.bar.update(self.task, total=self.total)

    def advance(self, run: str, status: str) -> None:
        """Count a run as done. A log gets its name and status."""
        self.done += 1
        self.bar.advance(self.task)
        if self.bar.disable:
            self.say(f"[{self.done}/{self.total}] {run}: {status}")
