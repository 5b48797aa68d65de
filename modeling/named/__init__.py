"""A plain model in its standard form: its program, the names of the parts, and values by those names."""
