"""The refueling algorithms that have no single model, and their helpers."""
