"""The global searches, which only sample the functions."""
