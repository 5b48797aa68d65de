"""Reading what a user declares on a model, and pointing at the user's line when it is wrong."""
