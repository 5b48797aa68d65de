"""Models of other libraries as programs, and back."""
