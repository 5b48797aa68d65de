"""Users' own models as problems: each kind has an instance, a solution, a checker and formulations.

A kind's module has `PROBLEM`, `FORMULATIONS` and `preferred(instance)`. A class in `ADAPTERS` is wrapped by
`adapt(model, overrides, warm_start)`: it returns the instance, a snapshot that later changes to the model
leave alone. `overrides` are parameter values by name, and `warm_start` is an earlier solution or None.
"""

MODEL_KINDS = {
    "model": "orbitbench.user_models.plain",
    "optimal-control": "orbitbench.user_models.control",
}

# By the model's class or a base of it, so that no library is imported only to ask.
ADAPTERS = {
    "orbitbench.modeling.model.Model": "orbitbench.user_models.plain:adapt",
    "orbitbench.modeling.program.Program": "orbitbench.user_models.plain:adapt",
    "orbitbench.modeling.named.named_program.NamedProgram": "orbitbench.user_models.plain:adapt",
    "orbitbench.user_models.plain.instance.ModelInstance": "orbitbench.user_models.plain:adapt",
    "orbitbench.modeling.control.optimal_control.ControlModel": "orbitbench.user_models.control:adapt",
}
OTHER_LIBRARIES = "orbitbench.user_models.plain:adapt"  # for all that `modeling.interop` translates
