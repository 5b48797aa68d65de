"""Measures `report` on a folder of 20,000 stored runs: its process time and its peak memory.

    python benchmarks/large_report.py [--runs 20000] [--rows 50] [--keep FOLDER]

The runs are synthetic. One real result is stored again and again with random costs, endings and traces, for
five solvers, of which one has four seeds. The report is then written by a process of its own.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import orbitbench as ob
from orbitbench.benchmark.hashing import digest

SEEDS_BY_SOLVER = {"newton": 1, "quasi-newton": 1, "trust-region": 1, "simplex": 1, "evolution": 4}
FAILURES = 0.15


def make_real_run(folder: Path) -> tuple[dict, dict]:
    """The manifest and the result of a suite of one run."""
    model = ob.Model("bowl")
    x = model.variable("x", 10, bounds=(0, 9), guess=5)
    model.minimize((x - 2).T @ (x - 2) + 1)
    model.subject_to(x[0] * x[1] >= 1)
    suite = {"trace": True, "seeds": [0, 1, 2, 3], "group": [{"instances": [model], "solvers": ["ipopt"]}]}
    file = ob.bench(suite, folder, jobs=1, quiet=True).table.file[0]
    return json.loads((folder / "manifest.json").read_text()), json.loads((folder / file).read_text())


def vary(result: dict, slowness: float, rows: int, random: np.random.Generator) -> dict:
    """The result with another cost and trace, and now and then another ending."""
    evaluations = np.cumsum(1 + random.poisson(slowness * random.lognormal(), rows))
    times_s = 1e-4 * evaluations * random.lognormal(sigma=0.3)
    is_failure = random.random() < FAILURES
    objectives = 1 + np.geomspace(90, 0.1 if is_failure else 1e-9, rows)
    trace = {"evaluations": evaluations.tolist(), "time_s": times_s.tolist(), "violation": [0.0] * rows}
    return result | {
        "status": "limit" if is_failure else "solved",
        "objective": objectives[-1],
        "gap": None,
        "iterations": int(evaluations[-1] // 3),
        "evaluations": int(evaluations[-1]),
        "timing": {"build_s": 0.001, "solve_s": times_s[-1], "check_s": 0.001},
        "trace": trace | {"objective": objectives.tolist(), "start_objective": 91.0},
    }


def fill(folder: Path, runs: int, rows: int) -> None:
    manifest, result = make_real_run(folder)
    (template,) = manifest["runs"]
    manifest["runs"] = []
    random = np.random.default_rng(0)
    for number in range(runs // sum(SEEDS_BY_SOLVER.values())):
        for slowness, (solver, seeds) in enumerate(SEEDS_BY_SOLVER.items(), 1):
            for seed in range(seeds):
                key = digest(number, solver, seed)
                names = {"key": key, "instance": f"case-{number}", "solver": solver, "seed": seed}
                manifest["runs"].append(template | names)
                text = json.dumps(vary(result, slowness, rows, random), indent=1)
                (folder / "runs" / f"{key}.json").write_text(text)
    (folder / "manifest.json").write_text(json.dumps(manifest))


def measure(folder: Path) -> None:
    """In the process of its own."""
    count = len(ob.report(folder).table)
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        2**20 if sys.platform == "darwin" else 2**10
    )
    print(f"{count} runs: {time.process_time():.1f} s of process time, {peak_mb:.0f} MB at most")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--runs", type=int, default=20_000)
    parser.add_argument("--rows", type=int, default=50, help="of each trace")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="make the folder here, and keep it")
    parser.add_argument("--measure", type=Path, help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.measure:
        measure(given.measure)
        return
    with tempfile.TemporaryDirectory() as temporary:
        folder = given.keep or Path(temporary)
        fill(folder, given.runs, given.rows)
        subprocess.run([sys.executable, __file__, "--measure", folder], check=True)


if __name__ == "__main__":
    main()
