"""The record of a run: its fields, its file, its display, and checking it again."""
