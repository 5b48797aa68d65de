"""Optimal control: the model, its transcriptions into programs, and mesh refinement."""
