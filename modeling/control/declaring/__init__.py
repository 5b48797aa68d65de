"""From a user's declarations to the standard form, and back to equations on a page."""
