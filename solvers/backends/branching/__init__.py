"""Branch and bound for nonlinear programs."""
