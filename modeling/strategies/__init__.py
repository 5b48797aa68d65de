"""Steps: whatever is done, besides one call of one solver, to get a better answer.

Every step and reduction has its name in the tables here, so that a result can list it and a user can
switch it off. `loop` runs the steps, and `record` keeps account of them.
"""

STEPS = {
    "screen": "Settles without a solver what theory settles: that nothing needs doing, or that nothing can",
    "informed-guess": "Starts from a cheaper method's answer, a rough solve, or a guess with its gaps filled",
    "starts": "Solves from several starts, and keeps the best",
    "split": "Solves the independent parts of a model one by one",
    "shorten": "Searches on the opening of a flight, and on the whole only if that answer does not last",
    "presolve": "Restates a model with the same solutions, in a form that solvers handle better",
    "tighten": "Lowers each big M of an integer program to what the bounds and the best answer so far allow",
    "fix-integers": "Where an integer leaked by the tolerance, solves again with it held to whole values",
    "scale": "Solves in units in which the variables, the constraints and the objective are of moderate size",
    "retry": "After a failure, solves again in other units, from another start or with other tolerances",
    "restart": "Starts a solver afresh from the point where it stopped short of an optimum",
    "accept": "Takes the point where a solver stalled as a success, if it meets the optimality conditions",
    "polish": "Finishes the point of a search with a local solver, the integers held",
    "confirm": "Tests a solver's unproven claim of no optimum, or of no better point, by a further solve",
    "refine": "Solves again on finer meshes until the estimated error is within the tolerance",
    "locate-switches": "Makes the times at which a control jumps unknowns of the mesh",
    "relinearize": "Flies the answer, and solves again about that flight until it hits",
    "calibrate": "Flies the answer, and solves again with other margins until the flight meets the needs",
    "repair": "Turns the model's answer into a better or cleaner solution of the problem",
    "certify": "Supplies what the checker needs for a bound, from the solver's account or another method",
}

REDUCTIONS = {
    "transcribe": "Turns an optimal control problem into a program on one mesh",
    "lift-norms": "Replaces each norm by a variable and a smooth row, for solvers that need derivatives",
    "switches": "States ordered sets and semi-continuous variables by binary variables",
    "stages": "Orders a sparse program as a chain of stages, for a solver that factors stage by stage",
}
