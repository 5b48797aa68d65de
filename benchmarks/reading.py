"""How the time and the memory of a model file's run grow with its nonzeros: 100,000 against 1,000,000.

    python benchmarks/reading.py

Each file is a banded covering program with ten nonzeros in each row, and is measured in a process of its own.
"""

import json
import re
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time

import numpy as np
from scipy import sparse

import orbitbench as ob
from orbitbench.modeling.expressions.quadratic import Quadratic, QuadraticRows

NONZEROS = (100_000, 1_000_000)
ROW_LENGTH = 10


def covering(nonzeros: int) -> ob.Program:
    """Minimize c x with A x >= 1. The blocks are independent, so a solver's work grows in proportion."""
    random, size = np.random.default_rng(0), nonzeros // ROW_LENGTH
    blocks = random.uniform(0.1, 1, (size // ROW_LENGTH, ROW_LENGTH, ROW_LENGTH)).round(4)
    linear = sparse.vstack([random.uniform(1, 2, (1, size)).round(4), sparse.block_diag(blocks)])
    body = Quadratic(QuadraticRows.of_terms(linear, np.zeros(size + 1)))
    zeros, none = np.zeros(size), np.full(size, np.inf)
    return ob.Program(body, zeros, none, zeros, zeros > 0, zeros + 1, none)


def peak_memory_mb() -> float:
    """Linux's own count. That of `resource` starts from the parent's."""
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024


def measure(path: str, small: str) -> dict[str, float]:
    """In a fresh process, warmed up on a small file: CPU seconds, and the growth of the peak memory."""
    ob.solve(small)
    memory, start = peak_memory_mb(), process_time()
    model = ob.read(path)
    read_s = process_time() - start
    result = ob.solve(model)
    assert result.status == "solved", result.message
    return {"read s": read_s, "whole run s": process_time() - start, "memory MB": peak_memory_mb() - memory}


def main() -> None:
    print("| format | measure | 100,000 | 1,000,000 | ratio |\n|---|---|--:|--:|--:|")
    with TemporaryDirectory() as folder:
        for ending in (".mps", ".lp", ".nl"):
            files = [Path(folder, f"{count}{ending}") for count in (1000, *NONZEROS)]
            for file in files:
                ob.export(covering(int(file.stem)), file)
            commands = ([sys.executable, __file__, file, files[0]] for file in files[1:])
            small, large = (json.loads(subprocess.check_output(command)) for command in commands)
            for key in small:
                ratio = large[key] / small[key]
                print(f"| {ending} | {key} | {small[key]:.3g} | {large[key]:.3g} | {ratio:.1f} |")


if __name__ == "__main__":
    print(json.dumps(measure(*sys.argv[1:]))) if sys.argv[1:] else main()
