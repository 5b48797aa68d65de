"""One run: from a target to a model, an answer and a verdict."""
