"""A result folder: its manifest, its stored runs, and the copies that make it self-contained."""
