"""The solvers of linear and conic programs, which take matrices."""
