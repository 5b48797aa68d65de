"""Studies that go beyond one solve. Each is `function(target, *, option=default)` and returns an `Analysis`.

Its docstring's first line is its summary. One that needs no instance leaves `target` out.
"""

ANALYSES = {
    "dispersion": "orbitbench.analyses.correction.dispersion:dispersion",
    "arrival-day": "orbitbench.analyses.correction.arrival_day:arrival_day",
    "retarget": "orbitbench.analyses.correction.retarget:retarget",
    "aiming": "orbitbench.analyses.correction.aiming:aiming",
    "front": "orbitbench.analyses.front:front",
    "full-model": "orbitbench.analyses.full_model:full_model",
    "trade-off": "orbitbench.analyses.trade_off:trade_off",
}
