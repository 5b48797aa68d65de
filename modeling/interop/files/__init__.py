"""The model files that solvers exchange: AMPL's .nl, MPS with its quadratic sections, and CPLEX's LP."""
