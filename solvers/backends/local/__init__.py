"""The solvers that descend from a guess to a local optimum, or to a root."""
