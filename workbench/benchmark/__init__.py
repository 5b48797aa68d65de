"""Benchmarks: a suite becomes a plan of runs, workers make the results, and reports read them back."""
