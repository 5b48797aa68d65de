"""The method of `waltz`."""
