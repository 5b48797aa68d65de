"""What the comparisons share: a process in the peers' environment, and timing in turns."""

import os
import pickle
import subprocess
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from time import process_time
from typing import Any

HERE = Path(__file__).resolve().parent
PEER_PYTHON = os.environ.get("PEER_PYTHON", HERE.parent / ".venv-peers/bin/python")

Timed = tuple[float, Any]
Row = dict[str, Any]
Peer = Callable[..., Timed]


@contextmanager
def peer_process() -> Iterator[Peer]:
    """Gives `peer("module:function", *arguments)`: the CPU seconds and the value of a call in peer_side/."""
    command, pipe = [PEER_PYTHON, "-W", "ignore", HERE / "peer_side/serve.py"], subprocess.PIPE
    with (
        TemporaryDirectory() as folder,
        subprocess.Popen(command, stdin=pipe, stdout=pipe, cwd=folder) as child,
    ):

        def call(name: str, *arguments: Any) -> Timed:
            pickle.dump((name, arguments), child.stdin)
            child.stdin.flush()
            seconds, value = pickle.load(child.stdout)
            if isinstance(value, Exception):
                raise value
            return seconds, value

        yield call


def timed(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> Timed:
    start = process_time()
    value = function(*arguments, **keywords)
    return process_time() - start, value


def in_turns(sides: Sequence[Callable[[], Timed]], rounds: int = 5) -> list[Timed]:
    """Each side's median time and last value. They take turns, after one round to warm up."""
    calls = [[side() for side in sides] for _ in range(rounds + 1)][1:]
    return [(median(seconds for seconds, _ in own), own[-1][1]) for own in zip(*calls, strict=True)]


def row(work: str, peer: str, ours_s: float, peer_s: float | None, note: str) -> Row:
    return {"work": work, "peer": peer, "ours_s": ours_s, "peer_s": peer_s, "note": note}


def require(holds: bool, claim: str) -> None:
    """A ratio is worth nothing unless both sides did the same work."""
    if not holds:
        raise SystemExit(f"The comparison is void, because this does not hold: {claim}.")
