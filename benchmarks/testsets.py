"""Solves public test files with no solver named, and holds each answer against the known optimum.

    python benchmarks/testsets.py FOLDER [--only 'lp/*'] [--out results/testsets] [--jobs 2]

FOLDER holds the files and `optima.csv`, with the columns `file`, `kind`, `sense`, `best_known` and
`confirmed_by`. `best_known` is a number, `infeasible` or `unbounded`. A run that is stopped resumes.
"""

import argparse
import csv
import sys
from collections import Counter
from decimal import Decimal
from fnmatch import fnmatch
from pathlib import Path

import orbitbench as ob

EXACT_KINDS = ("lp", "qp", "milp", "infeasible")  # their optima are proven, so nothing may beat them
EXACT, NEAR = 1e-6, 1e-5  # over the larger of 1 and the value; the table confirms nonlinear ones to NEAR
GOOD = ("right", "stationary")


def allowance(known: dict[str, str]) -> float:
    """How far from the table's value a right answer may lie: our tolerance, or half of its last digit."""
    value = Decimal(known["best_known"])
    relative = EXACT if known["kind"] in EXACT_KINDS else NEAR
    digits = len(value.as_tuple().digits)
    last_digit = 10.0 ** int(value.as_tuple().exponent) if digits >= 5 else 0.0  # 2.5 is not rounded
    return max(relative * max(1.0, abs(float(value))), last_digit / 2)


def judge(known: dict[str, str], run: dict) -> str:
    """One word for a run's answer."""
    if not known["best_known"] or known["confirmed_by"].startswith("UNCONFIRMED"):
        return "unconfirmed"
    if known["best_known"] in ("infeasible", "unbounded"):
        if run["status"] == known["best_known"]:
            return "right"
        return "false" if run["status"] in ("solved", "infeasible", "unbounded") else "missed"
    if run["status"] in ("infeasible", "unbounded"):
        return "false"
    if not run["passed"] or run["status"] == "rejected":
        return "missed"
    excess = (run["objective"] - float(known["best_known"])) * (-1 if known["sense"] == "max" else 1)
    is_exact = known["kind"] in EXACT_KINDS
    if abs(excess) <= allowance(known) or (excess < 0 and not is_exact):
        return "right"
    if is_exact:
        return "false" if run["status"] == "solved" else "missed"
    if run["optimality"] == "global":
        return "right" if excess <= 1e-4 * abs(run["objective"]) else "false"
    return "stationary" if run["optimality"] == "stationary" else "missed"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", default="*", help="a pattern of the files to solve")
    parser.add_argument("--out", default="results/testsets")
    parser.add_argument("--time-limit", type=float, default=60)
    parser.add_argument("--jobs", type=int, default=2)
    arguments = parser.parse_args()
    with (arguments.folder / "optima.csv").open(encoding="utf-8-sig") as table:
        optima = {row["file"]: row for row in csv.DictReader(table) if fnmatch(row["file"], arguments.only)}

    instances = [{"name": str(arguments.folder.absolute() / file), "label": file} for file in optima]
    suite = {"name": "testsets", "time_limit_s": arguments.time_limit, "group": [{"instances": instances}]}
    runs = ob.bench(suite, out=arguments.out, jobs=arguments.jobs).table

    counts: dict[str, Counter] = {}
    for run in runs.to_dict("records"):
        known = optima[run["instance"]]
        verdict = judge(known, run)
        counts.setdefault(known["kind"], Counter())[verdict] += 1
        if verdict != "right":
            found = f"{run['status']} at {run['objective']}, known {known['best_known']}"
            print(f"{run['instance']}: {verdict}; {found}")
            print(f"    {run['message']}")
    columns = (*GOOD, "missed", "false", "unconfirmed")
    print(f"\n| kind | files | {' | '.join(columns)} |\n|---|{'--:|' * (1 + len(columns))}")
    for kind, count in counts.items():
        print(f"| {kind} | {count.total()} | {' | '.join(str(count[column]) for column in columns)} |")
    sys.exit(any(count["false"] for count in counts.values()))


if __name__ == "__main__":
    main()
