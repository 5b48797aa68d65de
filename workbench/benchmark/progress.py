"""Progress on standard error: a bar with the time remaining on a terminal, and plain lines in a log."""

import sys
from typing import Self

from rich import progress
from rich.console import Console

from orbitbench.benchmark.reports.markup import one_line


class Progress:
    def __init__(self, title: str, quiet: bool) -> None:
        self.quiet, self.done, self.total = quiet, 0, 0
        self.bar = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            progress.TimeRemainingColumn(),
            progress.TextColumn("remaining"),
            console=Console(stderr=True, force_jupyter=False),
            speed_estimate_period=3600,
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

    def expect(self, count: int) -> None:
        self.total += count
        self.bar.update(self.task, total=self.total)

    def advance(self, run: str, status: str) -> None:
        self.done += 1
        self.bar.advance(self.task)
        if self.bar.disable:
            self.say(f"[{self.done}/{self.total}] {run}: {status}")
