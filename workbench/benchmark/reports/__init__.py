"""From a table of runs to verdicts, summaries, figures and documents. Nothing here runs any user's code."""
