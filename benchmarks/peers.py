"""Runs the comparisons named as arguments, or all, and prints their ratios as a Markdown table.

`matrix_files` runs only if the variable TESTSETS names the folder of its files.
"""

import os
import sys
from importlib import import_module

COMPARISONS = ("startup", "legs", "corrections", "sweep", "matrix_files", "translation", "classics")

if __name__ == "__main__":
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", NUMBA_NUM_THREADS="1")
    print("| Work | Peer | Ours, ms | Peer, ms | Peer / ours | Note |\n|---|---|--:|--:|--:|---|")
    for name in sys.argv[1:] or COMPARISONS:
        for row in import_module(name).measure():
            ours, peer = row["ours_s"], row["peer_s"]
            times = f"{1e3 * ours:,.1f} | " + (f"{1e3 * peer:,.1f} | {peer / ours:,.2f}" if peer else "- | -")
            print(f"| {row['work']} | {row['peer']} | {times} | {row['note']} |", flush=True)
