"""The whole nonlinear problem of a state error, as one model."""
