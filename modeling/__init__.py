"""Models, transcriptions and the solver-neutral `Program`. Knows nothing of space."""
