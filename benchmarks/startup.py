"""How long the package takes to start, against `import numpy`."""

import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from time import perf_counter

from harness import Row, Timed, in_turns, row

STARTS = {
    "import orbitbench": ["-c", "import orbitbench"],
    "orbitbench --help": ["-m", "orbitbench", "--help"],
}


def launch(arguments: list[str]) -> Timed:
    start = perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
    return perf_counter() - start, None


def measure() -> Iterator[Row]:
    for work, arguments in STARTS.items():
        (ours_s, _), (peer_s, _) = in_turns(
            [partial(launch, arguments), partial(launch, ["-c", "import numpy"])], 15
        )
        yield row(work, "import numpy", ours_s, peer_s, "wall time of a new process")


if __name__ == "__main__":
    print(*measure(), sep="\n")
