"""How a problem is posed: one subpackage a problem, named like it, and one short file a formulation.

Each subpackage has `FORMULATIONS`, its table, from best to worst. Where that order depends on the instance,
it also has `preferred(instance)`, the names to try.
"""
