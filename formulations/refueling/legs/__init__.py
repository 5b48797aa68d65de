"""Single legs and lists of them: their geometry, their tables of costs, their clocks and masses."""
