"""One file per backend: a `Program` in, a point and multipliers out. Knows nothing of space."""
