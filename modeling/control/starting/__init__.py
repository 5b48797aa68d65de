"""Where a solver starts: guesses, their typical sizes, warm starts, and the steps that try other starts."""
