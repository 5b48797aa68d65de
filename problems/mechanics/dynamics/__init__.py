"""Motion under any force: the force models, ephemerides from other tools, and their epochs."""
