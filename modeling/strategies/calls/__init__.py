"""The steps around one call of a backend. Each backend declares in its `Aids` which of them it needs."""
