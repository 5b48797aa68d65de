"""The steps `presolve` and `lift-norms`: the same problem in a form that solvers handle better."""
